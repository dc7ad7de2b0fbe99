// Summary: the count, sum, last, least and greatest. shared/tinytally/summary.py draws its state.
//
// The words `lowest` and `highest` are in steps, plus TT_LIFT to keep them positive.

#include "tt_internal.h"

#include "generated/summary.h"

static uint8_t *ends_of(tt_sketch *sketch) {
    const tt_summary_words *w = (const tt_summary_words *)sketch->words;
    return sketch->state + 2 * (w->count_bytes + w->value_bytes);
}

// Whether every byte of the count has this value.
static bool count_is_all(const tt_sketch *sketch, uint8_t byte) {
    const tt_summary_words *w = (const tt_summary_words *)sketch->words;
    for (int32_t i = 0; i < w->count_bytes; i++) {
        if (sketch->state[i] != byte) {
            return false;
        }
    }
    return true;
}

// Whether the stored sum is the count times this reading.
static bool sum_is_count_times(const tt_sketch *sketch, uint32_t reading) {
    const tt_summary_words *w = (const tt_summary_words *)sketch->words;
    uint64_t carry = 0;
    for (int32_t i = 0; i < w->count_bytes + w->value_bytes; i++) {
        if (i < w->count_bytes) {
            carry += (uint64_t)sketch->state[i] * reading;
        }
        if ((uint8_t)carry != sketch->state[w->count_bytes + i]) {
            return false;
        }
        carry >>= 8;
    }
    return true;
}

static int64_t with_sign(int64_t end, int32_t value_bytes) {
    int64_t span = INT64_C(1) << (8 * value_bytes);
    return 2 * end >= span ? end - span : end;
}

static bool reload(tt_sketch *sketch) {
    tt_summary_words *w = (tt_summary_words *)sketch->words;
    w->value_bytes = sketch->bytes < 24 ? sketch->bytes / 6 : 4;
    w->count_bytes = sketch->bytes / 2 - 2 * w->value_bytes;
    if (w->count_bytes > 6) {
        w->count_bytes = 6;
    }
    int64_t a = tt_from_bytes(ends_of(sketch), (uint8_t)w->value_bytes);
    int64_t b = tt_from_bytes(ends_of(sketch) + w->value_bytes, (uint8_t)w->value_bytes);
    if (a > b || (a == b && !sum_is_count_times(sketch, (uint32_t)a))) {
        a = with_sign(a, w->value_bytes);
        b = with_sign(b, w->value_bytes);
    }
    int64_t low = a < b ? a : b;
    int64_t high = a < b ? b : a;
    if (low < 4 - TT_LIFT || high >= TT_LIFT) {
        return false;
    }
    bool is_empty = count_is_all(sketch, 0);
    w->lowest = is_empty ? TT_MOST : (int32_t)low + TT_LIFT;
    w->highest = is_empty ? 0 : (int32_t)high + TT_LIFT;
    return true;
}

// Make the ends reach a reading. False if they would no longer fit, with a sign or without.
static bool stretch(tt_sketch *sketch, int32_t lifted) {
    tt_summary_words *w = (tt_summary_words *)sketch->words;
    int32_t low = (lifted < w->lowest ? lifted : w->lowest) - TT_LIFT;
    int32_t high = (lifted > w->highest ? lifted : w->highest) - TT_LIFT;
    int32_t half = w->value_bytes < 4 ? INT32_C(1) << (8 * w->value_bytes - 1) : TT_LIFT;
    if (low < -half || high >= (low < 0 ? half : 2 * half)) {
        return false;
    }
    w->lowest = low + TT_LIFT;
    w->highest = high + TT_LIFT;
    uint8_t size = (uint8_t)w->value_bytes;
    tt_to_bytes(ends_of(sketch), (uint32_t)(high < 0 ? high : low), size);
    tt_to_bytes(ends_of(sketch) + size, (uint32_t)(high < 0 ? low : high), size);
    return true;
}

// The key of an event is the lifted reading or a note; and whether its rounding is to be noted.
static void apply(tt_sketch *sketch, const tt_event *event) {
    int32_t lifted = event->key.words[0];
    int32_t left = event->count;
    if (lifted <= TT_NOTE_NOT_FINITE) {
        tt_note(sketch, lifted, left);
        return;
    }
    if (event->key.words[1]) {
        tt_note(sketch, TT_NOTE_ROUNDED, left);
    }
    while (left > 0 && !count_is_all(sketch, 255) && stretch(sketch, lifted)) {
        kernel_fold(sketch, lifted);
        left--;
    }
    tt_note(sketch, TT_NOTE_DROPPED, left);
}

const tt_kind tt_summary_kind = {TT_KIND_SUMMARY, 2, 3, reload, apply, tt_add_whole_reading, NULL};
