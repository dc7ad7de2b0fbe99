// Written by tools/make_c.py from kernels/bits.py, shared/tinytally/_log2.py. Do not edit.

#include "../tt_internal.h"

const int32_t tt_knots[] TT_IN_FLASH = {
    0, 23454, 46551, 69300, 91711, 113796, 135563, 157021, 178179, 199045,
    219628, 239934, 259971, 279746, 299266, 318537, 337566, 356359, 374920, 393257,
    411375, 429278, 446971, 464460, 481749, 498843, 515745, 532461, 548995, 565349,
    581529, 597537, 613378, 629054, 644570, 659928, 675132, 690185, 705089, 719848,
    734464, 748941, 763280, 777484, 791557, 805500, 819315, 833005, 846573, 860020,
    873348, 886561, 899658, 912644, 925518, 938284, 950944, 963498, 975949, 988298,
    1000547, 1012698, 1024752, 1036711, 1048576
};

// Return the field of `size` bits, at least 1, that begins at bit `at`.
int32_t tt_get(tt_sketch *sketch, int32_t at, int32_t size) {
    uint8_t *s = sketch->state;
    int32_t done = 0;
    int32_t value = 0;
    done = 8 - (at & 7);
    at >>= 3;
    value = (int32_t)s[at] >> (8 - done);
    while (done < size) {
        at += 1;
        value |= (int32_t)s[at] << done;
        done += 8;
    }
    return value & (((int32_t)1 << size) - 1);
}

// Write a field, in such a way that it can be finished after an exception.
void tt_put(tt_sketch *sketch, int32_t at, int32_t size, int32_t value) {
    uint8_t *s = sketch->state;
    int32_t take = 0;
    int32_t byte = 0;
    while (size > 0) {
        take = 8 - (at & 7);
        if (take > size) {
            take = size;
        }
        byte = s[at >> 3];
        s[at >> 3] = (uint8_t)(byte ^ ((((byte >> (at & 7)) ^ value) & (((int32_t)1 << take) - 1)) << (at & 7)));
        value >>= take;
        size -= take;
        at += take;
    }
}

// 2**20 * log2(x) for 1 <= x < 2**30, within 4 units. Never falls as x rises.
//
// Exact at powers of two. Between knots it follows a parabola.
int32_t tt_log2(int32_t x) {
    int32_t whole = 0;
    int32_t step = 0;
    int32_t i = 0;
    int32_t base = 0;
    int32_t rise = 0;
    int32_t bend = 0;
    whole = 29;
    if (!(x >> 14)) {
        x <<= 16;
        whole = 13;
    }
    step = 8;
    while (step) {
        i = (((x >> (30 - step)) - 1) >> 16) & step;
        x <<= i;
        whole -= i;
        step >>= 1;
    }
    i = (x >> 23) & 63;
    x = (x >> 9) & 16383;
    base = tt_knot(i);
    rise = tt_knot(i + 1) - base;
    bend = ((rise * ((rise * 11) >> 5)) >> 20) * ((x * (INT32_C(0x4000) - x)) >> 14);
    return (whole << 20) + base + (((rise * x) + bend) >> 14);
}
