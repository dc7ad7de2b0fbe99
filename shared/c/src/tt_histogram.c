// Both histograms. shared/tinytally/histogram.py draws their state.

#include "tt_internal.h"

#include "generated/histogram.h"

#define COARSEST 20 // the most that byte 0 may say
#define WIDEST 48   // the most that byte 1 may say

// Whether any bit of a field is set.
static bool is_set(tt_sketch *sketch, int32_t at, int32_t width) {
    for (int32_t bit = at; bit < at + width; bit++) {
        if (tt_get(sketch, bit, 1)) {
            return true;
        }
    }
    return false;
}

// The kernels check no bounds, so the runs must be in order, lie within the state, and end in a
// count. All behind them must be zeros.
static bool reload(tt_sketch *sketch) {
    tt_histogram_words *w = (tt_histogram_words *)sketch->words;
    int32_t size = 23 - sketch->state[0];
    int32_t width = sketch->state[1];
    int32_t at = TT_FIRST_RUN;
    int32_t stop = 0;
    w->room = 8 * (int32_t)sketch->bytes;
    w->hot_length = 0;
    if (sketch->state[0] > COARSEST || width > WIDEST) {
        return false;
    }
    while (at + 2 * size <= w->room && tt_get(sketch, at + size, size) > 0) {
        int32_t first = tt_get(sketch, at, size);
        int32_t length = tt_get(sketch, at + size, size);
        at += 2 * size + length * width;
        if (first < stop || first + length > INT32_C(1) << size) {
            return false;
        }
        if (at > w->room || !is_set(sketch, at - width, width)) {
            return false;
        }
        stop = first + length;
    }
    w->used = at;
    return !is_set(sketch, at, w->room - at);
}

// The key of an event is the finest key or a note; and whether the value was rounded to a step.
static void apply(tt_sketch *sketch, const tt_event *event) {
    int32_t key = event->key.words[0];
    if (event->key.words[1] && !sketch->state[TT_ZEROS / 8]) {
        kernel_count(sketch, 0, 1, 0); // among even bins, the count of zeros is the mark for that
    }
    if (key >= TT_NOTE_NAN && key <= TT_NOTE_TOO_LOW) {
        tt_note(sketch, key, event->count);
    } else if (event->count > 1 || kernel_tick(sketch, key) >= 0) {
        kernel_count(sketch, key, event->count & 0xFFFFF, event->count >> 20);
    }
}

static int add_int(tt_sketch *sketch, int64_t value) {
    uint64_t size = value < 0 ? 0 - (uint64_t)value : (uint64_t)value;
    int32_t shift = 0;
    while (size > TT_MOST) {
        size = size >> 1 | (size & 1); // the lowest bit keeps it from becoming a power of two
        shift++;
    }
    return tt_update(sketch, tt_key_of((int32_t)size, shift, value < 0), 0, 1);
}

const tt_kind tt_histogram_kind = {TT_KIND_HISTOGRAM, 0, 4, reload, apply, add_int, NULL};

const tt_kind tt_even_histogram_kind = {
    TT_KIND_HISTOGRAM, 2, 4, reload, apply, tt_add_whole_reading, NULL};
