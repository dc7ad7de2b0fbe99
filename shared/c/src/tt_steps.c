// Readings in whole steps, for summaries and even histograms. A step is digits / 10^places.

#include "tt_internal.h"

// Return the nearest whole number of steps. A tie goes up.
static int64_t steps_of(int64_t quarters, int64_t quarters_in_a_step) {
    int64_t raised = quarters + quarters_in_a_step / 2;
    if (raised < 0) {
        raised -= quarters_in_a_step - 1; // since C rounds towards zero
    }
    return quarters_in_a_step == 4 ? raised / 4 : raised / quarters_in_a_step; // the first is quick
}

int tt_add_quarters(tt_sketch *sketch, int64_t quarters) {
    int64_t quarters_in_a_step = 4 * (int64_t)sketch->params[0];
    if (quarters_in_a_step == 0) {
        return TT_ERR_ARGUMENT; // it was declared with a bad step
    }
    int64_t steps = steps_of(quarters, quarters_in_a_step);
    bool is_rounded = steps * quarters_in_a_step != quarters;

    if (sketch->kind->number == TT_KIND_SUMMARY) {
        if (steps < 4 - TT_LIFT || steps >= TT_LIFT) {
            return tt_update(sketch, TT_NOTE_DROPPED, 0, 1);
        }
        bool step_is_one = sketch->params[0] == 1 && sketch->params[1] == 0;
        return tt_update(sketch, (int32_t)steps + TT_LIFT, is_rounded && step_is_one, 1);
    }
    if (steps < -TT_EVEN_REACH || steps >= TT_EVEN_REACH) {
        return tt_update(sketch, steps > 0 ? TT_NOTE_TOO_HIGH : TT_NOTE_TOO_LOW, 0, 1);
    }
    return tt_update(sketch, (int32_t)steps + TT_MIDDLE, is_rounded, 1);
}

int tt_add_whole_reading(tt_sketch *sketch, int64_t value) {
    const int64_t far = TT_FAR_QUARTERS / 16; // no step reaches this, and ten times it still fits
    for (uint32_t places = sketch->params[1]; places > 0 && value > -far && value < far; places--) {
        value *= 10;
    }
    if (value <= -far || value >= far) {
        return tt_add_quarters(sketch, value < 0 ? -TT_FAR_QUARTERS : TT_FAR_QUARTERS);
    }
    return tt_add_quarters(sketch, 4 * value);
}
