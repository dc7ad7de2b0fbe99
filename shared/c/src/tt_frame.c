// Write a frame, as binary or as a line of text. It goes out in pieces, so it needs no buffer.

#include "tt_internal.h"

#define FIXED_BYTES 41 // of the header, up to the device's name
#define CRC_BYTES 4
#define UNIT_MARK 0xFF

void tt_emit(void *context, const uint8_t *data, size_t size) {
    tt_output *output = (tt_output *)context;
    uint32_t crc = ~output->crc;
    for (size_t i = 0; i < size; i++) {
        crc ^= data[i];
        for (uint8_t bit = 0; bit < 8; bit++) {
            crc = crc & 1 ? crc >> 1 ^ UINT32_C(0xEDB88320) : crc >> 1;
        }
    }
    output->crc = ~crc;
    output->size += (uint32_t)size;
    if (output->write && size > 0) {
        output->write(output->context, data, size);
    }
}

void tt_emit_number(tt_output *output, uint32_t value, uint8_t size) {
    uint8_t bytes[4];
    tt_to_bytes(bytes, value, size);
    tt_emit(output, bytes, size);
}

void tt_emit_text(tt_output *output, const char *text) {
    tt_emit(output, (const uint8_t *)text, tt_length(text));
}

// Emit a text, after its length in so many bytes.
static void emit_counted(tt_output *output, const char *text, uint8_t size) {
    tt_emit_number(output, (uint32_t)tt_length(text), size);
    tt_emit_text(output, text);
}

static void emit_label(tt_output *output, int32_t label) {
    char text[11];
    char *start = text + sizeof text - 1;
    *start = '\0';
    while (label != TT_NO_LABEL) {
        *--start = (char)('0' + tt_floor_mod(label, 10));
        label = label < 10 ? TT_NO_LABEL : tt_floor_div(label, 10);
    }
    emit_counted(output, start, 1);
}

void tt_emit_spec(tt_output *output, const tt_sketch *sketch) {
    tt_emit_number(output, sketch->kind->number, 1);
    tt_emit_number(output, sketch->bytes, 2);
    tt_emit_number(output, sketch->kind->params, 1);
    for (uint8_t i = 0; i < sketch->kind->params; i++) {
        tt_emit_number(output, sketch->params[i], 4);
    }
}

void tt_emit_tags_spec(tt_output *output) {
    tt_emit_number(output, 0, 1);
    tt_emit_number(output, TT_KIND_TAGS, 4); // it has no state and no parameters
}

void tt_emit_slot_names(tt_output *output, const tt_sketch *sketch) {
    tt_emit_text(output, sketch->slot_names);
    if (sketch->unit) {
        tt_emit_number(output, UNIT_MARK, 1);
        tt_emit_text(output, sketch->unit);
    }
}

static void emit_sketch(tt_output *output, const tt_sketch *sketch, bool blank) {
    size_t unit_bytes = sketch->unit ? 1 + tt_length(sketch->unit) : 0;
    emit_counted(output, sketch->name, 1);
    tt_emit_spec(output, sketch);
    tt_emit_number(output, (uint32_t)(tt_length(sketch->slot_names) + unit_bytes), 2);
    tt_emit_slot_names(output, sketch);
    tt_emit_number(output, sketch->kind->notes, 1);
    for (uint8_t i = 0; i < sketch->kind->notes; i++) {
        tt_emit_number(output, blank ? 0 : (uint32_t)sketch->notes[i], 4);
    }
    if (!output->write) {
        output->size += sketch->bytes; // it is only being measured
    } else if (!blank) {
        tt_emit(output, sketch->state, sketch->bytes);
    } else {
        for (size_t i = 0; i < sketch->bytes; i++) {
            tt_emit_number(output, 0, 1);
        }
    }
}

// Emit all that lies between the fixed part of the header and the CRC.
static void emit_body(tt_output *output, const tt_tally *tally, int32_t label, bool blank) {
    uint8_t entries = tally->tags ? 1 : 0;
    for (const tt_sketch *sketch = tally->first; sketch; sketch = sketch->next) {
        entries++;
    }
    emit_counted(output, tally->device, 1);
    emit_label(output, label);
    tt_emit_number(output, entries, 1);
    if (tally->tags) {
        tt_emit_number(output, 1, 1); // the length of their name
        tt_emit_tags_spec(output);
        emit_counted(output, tally->tags, 2);
        tt_emit_number(output, 1, 1); // one note, which is 0
        tt_emit_number(output, 0, 4);
    }
    for (const tt_sketch *sketch = tally->first; sketch; sketch = sketch->next) {
        emit_sketch(output, sketch, blank);
    }
}

uint32_t tt_frame_size(const tt_tally *tally, const tt_period *period) {
    tt_output measure = {NULL, NULL, 0, FIXED_BYTES + CRC_BYTES};
    emit_body(&measure, tally, period->label, false);
    return measure.size;
}

void tt_write_frame(const tt_tally *tally, const tt_period *period, bool blank, tt_write write,
                    void *context) {
    tt_output output = {write, context, 0, 0};
    uint8_t flags = period->flags;
    for (const tt_sketch *sketch = tally->first; sketch; sketch = sketch->next) {
        if (tt_has_step(sketch)) {
            flags |= TT_EXACT_STEPS;
        }
    }
    const uint32_t fields[TT_FIELD_COUNT] = {
        [TT_FIELD_START] = TT_FRAME_START,
        [TT_FIELD_LENGTH] = tt_frame_size(tally, period),
        [TT_FIELD_ID_LOW] = period->id_low,
        [TT_FIELD_ID_HIGH] = period->id_high,
        [TT_FIELD_NUMBER] = period->number,
        [TT_FIELD_BOARD] = tally->board,
        [TT_FIELD_BOOT] = tally->boot,
        [TT_FIELD_BASE] = tally->base,
        [TT_FIELD_REVISION] = period->revision,
        [TT_FIELD_TIME] = tally->clock ? tally->clock() : 0,
    };
    for (uint8_t i = 0; i < TT_FIELD_COUNT; i++) {
        tt_emit_number(&output, fields[i], 4);
    }
    tt_emit_number(&output, flags, 1);
    emit_body(&output, tally, period->label, blank);
    tt_emit_number(&output, output.crc, CRC_BYTES);
}

/// As text: "@TT:", and the frame in URL-safe base64 without padding ///

static void add_character(tt_line *line, uint8_t character) {
    line->text[line->length++] = character;
    if (line->length == sizeof line->text || character == '\n') {
        line->write(line->context, line->text, line->length);
        line->length = 0;
    }
}

// Return the character for six bits. A table would take 64 bytes of an AVR's RAM.
static uint8_t base64(uint8_t bits) {
    if (bits < 26) {
        return (uint8_t)('A' + bits);
    }
    if (bits < 52) {
        return (uint8_t)('a' + bits - 26);
    }
    if (bits < 62) {
        return (uint8_t)('0' + bits - 52);
    }
    return bits == 62 ? '-' : '_';
}

void tt_line_begin(tt_line *line, tt_write write, void *context) {
    line->write = write;
    line->context = context;
    line->bits = 0;
    line->bit_count = 0;
    line->length = 4;
    tt_copy(line->text, "@TT:", 4);
}

void tt_line_write(void *context, const uint8_t *data, size_t size) {
    tt_line *line = (tt_line *)context;
    for (size_t i = 0; i < size; i++) {
        line->bits = (uint16_t)(line->bits << 8 | data[i]);
        line->bit_count += 8;
        while (line->bit_count >= 6) {
            line->bit_count -= 6;
            add_character(line, base64(line->bits >> line->bit_count & 63));
        }
    }
}

void tt_line_end(tt_line *line) {
    if (line->bit_count > 0) {
        add_character(line, base64(line->bits << (6 - line->bit_count) & 63));
    }
    add_character(line, '\n');
}

static int dump(tt_tally *tally, void *argument) {
    const tt_output *output = (const tt_output *)argument;
    tt_write_frame(tally, &tally->period, false, output->write, output->context);
    return TT_OK;
}

int tt_dump_binary(tt_tally *tally, tt_write write, void *context) {
    if (!tally || !write) {
        return TT_ERR_ARGUMENT;
    }
    tt_output output = {write, context, 0, 0};
    return tt_while_held(tally, dump, &output);
}

int tt_dump(tt_tally *tally, tt_write write, void *context) {
    if (!write) {
        return TT_ERR_ARGUMENT;
    }
    tt_line line;
    tt_line_begin(&line, write, context);
    int result = tt_dump_binary(tally, tt_line_write, &line);
    if (result == TT_OK) {
        tt_line_end(&line);
    }
    return result;
}
