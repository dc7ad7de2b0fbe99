// Counter: a bank of exact counters, packed from the lowest bit.

#include "tt_internal.h"

static bool reload(tt_sketch *sketch) {
    (void)sketch; // it has no words, and any state is sound
    return true;
}

// The key of an event is a slot. That is read and written in two parts, since it may have 32 bits.
static void apply(tt_sketch *sketch, const tt_event *event) {
    int32_t bits = (int32_t)sketch->params[0];
    int32_t low_bits = bits < 16 ? bits : 16;
    int32_t at = event->key.words[0] * bits;
    uint32_t top = UINT32_MAX >> (32 - bits);
    uint32_t value = (uint32_t)tt_get(sketch, at, low_bits);
    if (bits > 16) {
        value |= (uint32_t)tt_get(sketch, at + 16, bits - 16) << 16;
    }
    if (value == top) {
        return;
    }
    value = (uint32_t)event->count < top - value ? value + (uint32_t)event->count : top;
    tt_put(sketch, at, low_bits, (int32_t)(value & 0xFFFF));
    tt_put(sketch, at + 16, bits - low_bits, (int32_t)(value >> 16));
    sketch->changed = 1;
}

const tt_kind tt_counter_kind = {TT_KIND_COUNTER, 1, 1, reload, apply, NULL, NULL};
