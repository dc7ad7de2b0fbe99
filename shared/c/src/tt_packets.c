// Cut a tally into plain radio packets: the states alone, behind a header of 7 bytes.

#include "tt_internal.h"

#define HEADER_BYTES 7
#define LABEL_BYTES 2
#define MOST_STATE_BYTES 8192 // an offset has 13 bits

typedef struct {
    uint8_t *buffer;
    uint32_t room; // in a packet, behind its header
    tt_write send;
    void *context;
    uint32_t used; // of that room, by whole sketches that have yet to be sent
    uint32_t layout;
    uint32_t id;
    uint32_t label; // the label field
    bool is_lossy;
} sender;

static uint32_t layout_of(const tt_tally *tally) {
    tt_output sum = {NULL, NULL, 0, 0};
    if (tally->tags) {
        tt_emit_number(&sum, 0, 1);
        tt_emit_tags_spec(&sum);
        tt_emit_text(&sum, tally->tags);
    }
    for (const tt_sketch *sketch = tally->first; sketch; sketch = sketch->next) {
        tt_emit_text(&sum, sketch->name);
        tt_emit_number(&sum, 0, 1);
        tt_emit_spec(&sum, sketch);
        tt_emit_slot_names(&sum, sketch);
    }
    return sum.crc & 0x7FFF;
}

static void begin(const sender *to, uint32_t offset, uint32_t check) {
    tt_to_bytes(to->buffer, (uint32_t)to->is_lossy << 2 | to->layout << 3 | to->id << 18, 4);
    tt_to_bytes(to->buffer + 4, to->id >> 14 | offset << 1 | check << 14, 3);
}

static void append(sender *to, const uint8_t *data, uint32_t size) {
    tt_copy(to->buffer + HEADER_BYTES + to->used, data, (size_t)size);
    to->used += size;
}

static void flush(sender *to) {
    if (to->used > 0) {
        to->send(to->context, to->buffer, (size_t)(HEADER_BYTES + to->used));
        to->used = 0;
    }
}

// Return the bytes between the places where a state is best cut: in a bank, between slots.
static uint32_t unit_of(const tt_sketch *sketch, uint32_t room) {
    uint32_t unit = tt_is_bank(sketch) ? sketch->params[0] : 1;
    for (uint8_t halvings = 0; halvings < 3 && unit % 2 == 0; halvings++) {
        unit /= 2;
    }
    return unit <= room ? unit : 1;
}

// Send a sketch that needs several packets. Its label field follows the state, if that can be.
static void send_in_parts(sender *to, const tt_sketch *sketch, uint32_t offset) {
    uint32_t size = sketch->bytes;
    uint32_t unit = unit_of(sketch, to->room);
    uint32_t stride = to->room - to->room % unit;
    uint32_t last_cut = (size - 1) / unit * unit;
    bool has_label = to->label && size - last_cut + LABEL_BYTES <= to->room;
    tt_output sum = {NULL, NULL, 0, 0};
    tt_emit(&sum, sketch->state, sketch->bytes);

    for (uint32_t start = 0; start < size;) {
        uint32_t end = start + stride < size ? start + stride : size;
        if (end == size && has_label && size - start + LABEL_BYTES > to->room) {
            end = last_cut;
        }
        begin(to, offset + start, sum.crc & 1023);
        append(to, sketch->state + start, end - start);
        if (end == size && has_label) {
            uint8_t label[LABEL_BYTES];
            tt_to_bytes(label, to->label, LABEL_BYTES);
            append(to, label, LABEL_BYTES);
        }
        flush(to);
        start = end;
    }
}

static int send_all(tt_tally *tally, void *argument) {
    sender *to = (sender *)argument;
    uint32_t state_bytes = 0;
    for (const tt_sketch *sketch = tally->first; sketch; sketch = sketch->next) {
        state_bytes += sketch->bytes;
        for (uint8_t i = 0; i < sketch->kind->notes; i++) {
            to->is_lossy = to->is_lossy || sketch->notes[i] != 0;
        }
    }
    if (state_bytes > MOST_STATE_BYTES) {
        return TT_ERR_NO_ROOM;
    }
    to->layout = layout_of(tally);
    to->id = tally->period.id_low & 0x7FFF;
    if (tally->period.label != TT_NO_LABEL) {
        to->label = 1 + (uint32_t)tally->period.label % 1023;
    }

    uint32_t offset = 0;
    for (const tt_sketch *sketch = tally->first; sketch; sketch = sketch->next) {
        if (to->used + sketch->bytes > to->room) {
            flush(to);
        }
        if (sketch->bytes > to->room) {
            send_in_parts(to, sketch, offset);
        } else {
            if (to->used == 0) {
                begin(to, offset, to->label);
            }
            append(to, sketch->state, sketch->bytes);
        }
        offset += sketch->bytes;
    }
    flush(to);
    return TT_OK;
}

int tt_packets(tt_tally *tally, uint8_t *buffer, size_t size, tt_write send, void *context) {
    if (!tally || !buffer || size <= HEADER_BYTES || !send) {
        return TT_ERR_ARGUMENT;
    }
    sender to = {buffer, (uint32_t)(size - HEADER_BYTES), send, context, 0, 0, 0, 0, false};
    return tt_while_held(tally, send_all, &to);
}
