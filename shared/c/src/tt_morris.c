// Morris: a bank of approximate counters. shared/tinytally/counters.py explains their levels.
//
// It draws the same random numbers as the Python does, in the same order. So equal seeds give
// equal bytes.

#include "tt_internal.h"

#include "generated/morris.h"

enum { BITS, FIELDS, GROUP, STEP, OFFSET, MAX_COUNT_LOW, MAX_COUNT_HIGH }; // its parameters

#define DRAWS INT32_C(0x20000000) // how many values kernel_draw has

// Return the events that a counter with this step counts one by one: 1 / ln(base).
static int32_t exact_events(int32_t step) {
    int32_t events = INT32_C(1512775) / step;
    return events > 1 ? events : 1;
}

// Whether 2^goal events, in units of 2^-20, fill such a counter less than once in 10,000 times.
static bool reaches(int32_t step, int32_t top, int32_t goal) {
    int32_t exact = exact_events(step);
    if (exact >= top) {
        return false;
    }
    // log2 of the events that reach the top. The constant is 2^20 * log2(2^20 / ln 2).
    int64_t reach = (int64_t)step * (2 * (top - exact) + 1) / 2 + 21526008 - tt_log2(step);
    int64_t spare = reach - goal - step; // must cover 3.9 deviations, of sqrt(step * 0.72) each
    return spare > INT32_MAX || (spare > 0 && spare * spare >= 11 * TT_ONE * (int64_t)step);
}

// Choose the finest step that reaches the greatest count, and the offset that goes with it.
static void fit(uint32_t *params, int32_t top) {
    uint64_t max_count = (uint64_t)params[MAX_COUNT_HIGH] << 32 | params[MAX_COUNT_LOW];
    if (max_count < (uint64_t)top) {
        params[OFFSET] = TT_OFFSET_LIFT; // every event is counted
        return;
    }
    int32_t goal = 0;
    while (max_count > TT_MOST) {
        max_count >>= 1;
        goal += TT_ONE;
    }
    goal += tt_log2((int32_t)max_count);
    int32_t low = 24;
    int32_t high = 48 * TT_ONE;
    while (low < high) {
        int32_t step = (low + high) / 2;
        if (reaches(step, top, goal)) {
            high = step;
        } else {
            low = step + 1;
        }
    }
    params[STEP] = (uint32_t)low;
    params[OFFSET] = (uint32_t)(TT_OFFSET_LIFT - (exact_events(low) - 1) * low);
}

static bool reload(tt_sketch *sketch) {
    tt_morris_words *w = (tt_morris_words *)sketch->words;
    w->bits = (int32_t)sketch->params[BITS];
    w->top = (INT32_C(1) << w->bits) - 1;
    if (!sketch->ready) {
        fit(sketch->params, w->top);
        w->rng_b |= 1; // the generator must not be all zeros
    }
    w->step = (int32_t)sketch->params[STEP];
    w->offset = (int32_t)sketch->params[OFFSET];
    // No level is needed whose advance is rarer than 2^-60.
    int32_t needed = (TT_OFFSET_LIFT + 60 * TT_ONE - w->offset) / (w->step ? w->step : 1) + 1;
    if (needed < w->top) {
        w->top = needed;
    }
    return true;
}

// Return a random number from 0 to bound - 1.
static int32_t below(tt_sketch *sketch, int32_t bound) {
    while (true) {
        int32_t x = kernel_draw(sketch);
        if (x - x % bound <= DRAWS - bound) {
            return x % bound;
        }
    }
}

// The chance of an advance is mantissa / 2^(15 + zeros). Trials go in blocks of 2^block.
typedef struct {
    int32_t zeros, mantissa, block;
} odds;

// True with the probability that so many trials all fail, by von Neumann's walk down its series.
static bool all_fail(tt_sketch *sketch, const odds *chance, int32_t trials) {
    int32_t j = 0;
    while (kernel_draw(sketch) >> (29 - chance->block) < trials - j &&
           kernel_chance(sketch, chance->zeros - chance->block, chance->mantissa) &&
           kernel_draw(sketch) % (j + 1) == 0) {
        j++;
    }
    return j % 2 == 0;
}

// Return the failures before the next advance, up to `most`. It takes constant time on average.
static int32_t failures(tt_sketch *sketch, const odds *chance, int32_t most) {
    int32_t block_size = INT32_C(1) << chance->block;
    int32_t failed = 0;
    while (all_fail(sketch, chance, block_size)) {
        failed += block_size;
        if (failed >= most) {
            return most;
        }
    }
    while (true) {
        int32_t more = kernel_draw(sketch) >> (29 - chance->block);
        if (all_fail(sketch, chance, more)) {
            return more >= most - failed ? most : failed + more;
        }
    }
}

// Count up to 2^29 events, by skipping from one advance to the next.
static void count_many(tt_sketch *sketch, int32_t slot, int32_t events) {
    const tt_morris_words *w = (const tt_morris_words *)sketch->words;
    for (int32_t level = tt_get(sketch, slot * w->bits, w->bits); level < w->top; level++) {
        int32_t both = kernel_odds(sketch, level);
        odds chance = {both >> 16, both & 0xFFFF, both >> 16 < 29 ? both >> 16 : 29};
        events -= failures(sketch, &chance, events) + 1;
        if (events < 0) {
            return;
        }
        // With these three draws the Python chooses among a slot's fields. Here there is one.
        kernel_draw(sketch);
        kernel_draw(sketch);
        below(sketch, chance.mantissa);
        tt_put(sketch, slot * w->bits, w->bits, level + 1);
        sketch->changed = 1;
    }
}

// The key of an event is a slot.
static void apply(tt_sketch *sketch, const tt_event *event) {
    if (event->count == 1) {
        kernel_event(sketch, event->key.words[0]);
        return;
    }
    for (int32_t left = event->count; left > 0; left -= DRAWS) {
        count_many(sketch, event->key.words[0], left < DRAWS ? left : DRAWS);
    }
}

const tt_kind tt_morris_kind = {TT_KIND_MORRIS, 5, 1, reload, apply, NULL, NULL};
