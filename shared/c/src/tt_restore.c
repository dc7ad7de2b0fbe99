// Save a tally, and go on from a save.

#include "tt_record.h"

/// Saving ///

static int save_as(tt_tally *tally, const tt_storage *storage, const tt_save_plan *plan) {
    tt_record old;
    int result = tt_find_record(storage, &old);
    if (result >= 0) {
        result = tt_write_record(tally, &old, plan);
    }
    tally->saved = result == TT_OK;
    return result;
}

static int save_reset(tt_tally *tally, const tt_period *next) {
    tt_save_plan plan = {next, false, 0};
    return save_as(tally, tally->storage, &plan);
}

static int save(tt_tally *tally, void *unused) {
    (void)unused;
    return tally->saved ? TT_OK : save_reset(tally, NULL);
}

int tt_save(tt_tally *tally) {
    if (!tally) {
        return TT_ERR_ARGUMENT;
    }
    if (!tally->storage || tally->period.flags & TT_CLOSED) {
        return TT_ERR_ORDER;
    }
    return tt_while_held(tally, save, NULL);
}

int tt_resend(const tt_storage *storage, tt_write write, void *context) {
    tt_record record;
    int result = write ? tt_find_record(storage, &record) : TT_ERR_ARGUMENT;
    if (result != TT_OK) {
        return result < 0 ? result : TT_OK;
    }
    tt_reader last_save = tt_next_frame(&record.image);
    for (bool is_last = false; !is_last && result == TT_OK;) {
        is_last = record.image.at == record.image.end;
        tt_reader frame = is_last ? last_save : tt_next_frame(&record.image);
        result = frame.result;
        if (result == TT_OK) {
            tt_line line;
            tt_line_begin(&line, write, context);
            result = tt_copy_frame(frame, TT_LATE, tt_line_write, &line);
            tt_line_end(&line);
        }
    }
    return result == TT_OK ? TT_OK : TT_ERR_STORAGE;
}

/// Comparing the parts of a saved frame with the program's ///

// A tt_write that compares what it is given with what a reader has.
typedef struct {
    tt_reader saved;
    bool differs;
    int16_t next; // the first byte that was given beyond the reader's end, or -1
} comparison;

static void compare(void *context, const uint8_t *data, size_t size) {
    comparison *with = (comparison *)context;
    for (size_t i = 0; i < size; i++) {
        if (with->saved.at < with->saved.end) {
            with->differs |= tt_read_number(&with->saved, 1) != data[i];
        } else if (with->next < 0) {
            with->next = data[i];
        }
    }
}

typedef enum { NAME, SPEC, SLOT_NAMES } part;

// Whether one part of a saved entry suits a sketch. A failure to read goes into `frame`.
static bool suits(tt_reader *frame, const tt_reader *saved, part which, const tt_sketch *sketch) {
    comparison with = {*saved, false, -1};
    tt_output own = {compare, &with, 0, 0};
    if (which == NAME) {
        tt_emit_text(&own, sketch->name);
    } else if (which == SPEC) {
        tt_emit_spec(&own, sketch);
    } else {
        tt_emit_slot_names(&own, sketch);
    }
    if (with.saved.result == TT_ERR_STORAGE) {
        frame->result = TT_ERR_STORAGE;
    }
    if (which == SLOT_NAMES && (own.size == 0 || saved->at == saved->end)) {
        return true;
    }
    // Slots may gain names, but a name that moves would take another's count.
    bool ends_well = with.next < 0 || (which == SLOT_NAMES && with.next == '\n');
    return !with.differs && with.saved.at == with.saved.end && ends_well;
}

// Return a reader of a frame's next bytes, and move the frame on past them.
static tt_reader take(tt_reader *frame, uint32_t size) {
    tt_reader taken = *frame;
    tt_skip(frame, size);
    taken.end = frame->at;
    return taken;
}

/// Restoring ///

typedef struct {
    uint8_t restored; // sketches
    bool has_skipped;
    bool has_other_tags;
} findings;

// Return a frame's label, if that is a number from 0 up.
static int32_t read_label(tt_reader *frame) {
    uint32_t length = tt_read_number(frame, 1);
    int32_t label = length > 0 ? 0 : TT_NO_LABEL;
    for (; length > 0; length--) {
        int32_t digit = (int32_t)tt_read_number(frame, 1) - '0';
        bool fits = label < INT32_MAX / 10 || (label == INT32_MAX / 10 && digit <= INT32_MAX % 10);
        label = label >= 0 && digit >= 0 && digit <= 9 && fits ? 10 * label + digit : TT_NO_LABEL;
    }
    return label;
}

static void read_header(tt_tally *tally, tt_reader *frame) {
    uint32_t fields[TT_FIELD_COUNT];
    for (uint8_t i = 0; i < TT_FIELD_COUNT; i++) {
        fields[i] = tt_read_number(frame, 4);
    }
    if (frame->result == TT_OK && fields[TT_FIELD_START] != TT_FRAME_START) {
        bool has_magic = fields[TT_FIELD_START] << 8 == TT_FRAME_START << 8;
        frame->result = has_magic ? TT_ERR_VERSION : TT_DAMAGED;
    }
    tally->boot = tt_stir(tally->boot, fields[TT_FIELD_BOOT]);
    tally->base = fields[TT_FIELD_REVISION];
    tally->period.id_low = fields[TT_FIELD_ID_LOW];
    tally->period.id_high = fields[TT_FIELD_ID_HIGH];
    tally->period.number = fields[TT_FIELD_NUMBER];
    tally->period.revision = fields[TT_FIELD_REVISION];
    tally->period.flags = (uint8_t)tt_read_number(frame, 1);
    tt_skip(frame, tt_read_number(frame, 1)); // the device
    tally->period.label = read_label(frame);
}

// Fill a sketch from the notes and the state that come next in a frame.
static void fill(tt_sketch *sketch, tt_reader *frame) {
    uint32_t notes = tt_read_number(frame, 1);
    for (uint32_t i = 0; i < notes; i++) {
        uint32_t note = tt_read_number(frame, 4);
        if (i < sketch->kind->notes) {
            sketch->notes[i] = note < TT_MOST ? (int32_t)note : TT_MOST;
        }
    }
    tt_read(frame, sketch->state, sketch->bytes);
    if (!sketch->kind->reload(sketch) && frame->result == TT_OK) {
        frame->result = TT_DAMAGED;
    }
}

static void read_entry(tt_tally *tally, tt_reader *frame, findings *found) {
    tt_reader name = take(frame, tt_read_number(frame, 1));
    tt_reader spec = take(frame, 0);
    uint32_t kind = tt_read_number(frame, 1);
    uint32_t bytes = tt_read_number(frame, 2);
    tt_skip(frame, 4 * tt_read_number(frame, 1));
    spec.end = frame->at;
    tt_reader slot_names = take(frame, tt_read_number(frame, 2));

    if (kind == TT_KIND_TAGS) {
        tt_sketch tags; // stands in for the program's, which are compared as a name is
        tags.name = tally->tags;
        found->has_other_tags = !suits(frame, &slot_names, NAME, &tags);
    }
    bool has_exact_steps = tally->period.flags & TT_EXACT_STEPS;
    for (tt_sketch *sketch = tally->first; sketch; sketch = sketch->next) {
        if (suits(frame, &name, NAME, sketch) && suits(frame, &spec, SPEC, sketch) &&
            suits(frame, &slot_names, SLOT_NAMES, sketch) &&
            (has_exact_steps || !tt_has_step(sketch))) {
            fill(sketch, frame);
            found->restored++;
            return;
        }
    }
    found->has_skipped |= kind != TT_KIND_TAGS;
    tt_skip(frame, 4 * tt_read_number(frame, 1) + bytes);
}

// Fill a tally from a saved frame, and say how the next save is to keep that.
static int load(tt_tally *tally, tt_reader *frame, tt_save_plan *plan) {
    findings found = {0, false, tally->tags != NULL};
    read_header(tally, frame);
    for (uint32_t entries = tt_read_number(frame, 1); entries > 0; entries--) {
        read_entry(tally, frame, &found);
    }
    if (frame->result != TT_OK) {
        return frame->result;
    }

    tally->period.flags &= TT_AFTER_DAMAGE;
    uint8_t tracked = 0;
    for (const tt_sketch *sketch = tally->first; sketch; sketch = sketch->next) {
        tracked++;
    }
    if (found.has_skipped || found.has_other_tags || found.restored != tracked) {
        tally->period.revision++; // so the host does not take the next frame for the save itself
    }
    if (found.has_other_tags) {
        tally->period = tt_next_period(tally, tally->period.label);
        tt_clear_all(tally);
        plan->old_save_flags = TT_CLOSED;
    }
    plan->keeps_old_save = found.has_skipped || found.has_other_tags;
    return plan->keeps_old_save ? TT_OTHER_PROGRAM : TT_OK;
}

// Empty a tally whose save cannot be used. What the storage holds is stirred into its ids, so that
// they differ from those of its first boot even if its seed does not.
static void begin_afresh(tt_tally *tally, const tt_tally *fresh, const tt_storage *storage) {
    tt_copy(tally, fresh, sizeof *tally);
    tt_clear_all(tally);
    tt_reader all = {storage, 0, storage->size, TT_OK};
    while (all.at < all.end) {
        tally->boot = tt_stir(tally->boot, tt_read_number(&all, 4));
    }
    tally->period.id_low = tt_stir(tally->period.id_low, tally->boot);
    tally->period.id_high = tt_stir(tally->period.id_high, tally->boot);
}

static int restore(tt_tally *tally, void *argument) {
    const tt_storage *storage = *(const tt_storage **)argument;
    tt_tally fresh;
    tt_copy(&fresh, tally, sizeof fresh);
    tt_save_plan plan = {NULL, false, 0};
    tt_record record;
    tt_clear_all(tally);
    int result = tt_find_record(storage, &record);
    bool was_blank = result == TT_FIRST_BOOT || result == TT_DAMAGED;
    if (result == TT_OK) {
        tt_reader frame = tt_next_frame(&record.image);
        result = load(tally, &frame, &plan);
    }
    if (result == TT_DAMAGED) {
        begin_afresh(tally, &fresh, storage);
        tally->period.flags |= TT_AFTER_DAMAGE;
    }
    // A blank storage gets both halves written, so that damage can be told from a first boot.
    for (uint8_t saves = was_blank ? 2 : 1; saves > 0 && result >= 0; saves--) {
        int saved = save_as(tally, storage, &plan);
        result = saved == TT_OK ? result : saved;
    }
    if (result < 0) {
        begin_afresh(tally, &fresh, storage);
        return result;
    }
    tt_seed_all(tally);
    tally->storage = storage;
    tally->save_reset = save_reset;
    return result;
}

int tt_restore(tt_tally *tally, const tt_storage *storage) {
    if (!tally || !storage || !storage->read || !storage->write) {
        return TT_ERR_ARGUMENT;
    }
    if (!tally->first || tally->storage || tally->period.flags & TT_CLOSED) {
        return TT_ERR_ORDER;
    }
    return tt_while_held(tally, restore, &storage);
}
