// Written by tools/make_c.py from kernels/dice.py, kernels/counters.py. Do not edit.

// Return 29 random bits: xorshift+ on two 29-bit words, with period 2**58 - 1.
static inline int32_t kernel_draw(tt_sketch *sketch) {
    tt_morris_words *w = (tt_morris_words *)sketch->words;
    int32_t a = 0;
    int32_t b = 0;
    a = w->rng_a;
    b = w->rng_b;
    a ^= (a & INT32_C(0x3FFFF)) << 11;
    a ^= b ^ (a >> 15) ^ (b >> 9);
    w->rng_a = b;
    w->rng_b = a;
    return (a + b) & INT32_C(0x1FFFFFFF);
}

static inline int32_t kernel_exponent(tt_sketch *sketch, int32_t level) {
    tt_morris_words *w = (tt_morris_words *)sketch->words;
    int32_t x = 0;
    x = (level * w->step) + w->offset - TT_OFFSET_LIFT;
    if (x < 0) {
        x = 0;
    }
    return x;
}

// Return the chance of an advance, as zeros << 16 | mantissa. A cubic stands for 2**-f.
static inline int32_t kernel_odds(tt_sketch *sketch, int32_t level) {
    int32_t x = 0;
    int32_t f = 0;
    x = kernel_exponent(sketch, level);
    f = (x >> 7) & 8191;
    return ((x >> 20) << 16) | (INT32_C(0x8000) - ((f * (INT32_C(0x5885) - ((f * (7573 - ((f * 1296) >> 13))) >> 13))) >> 13));
}

// Return 1 with probability mantissa / 2**(15 + zeros), and else 0.
static inline int32_t kernel_chance(tt_sketch *sketch, int32_t zeros, int32_t mantissa) {
    int32_t x = 0;
    while (zeros >= 0) {
        x = kernel_draw(sketch);
        if (zeros > 14) {
            if (x >> 14) {
                return 0;
            }
        } else if ((x >> (14 - zeros)) >= mantissa) {
            return 0;
        }
        zeros -= 15;
    }
    return 1;
}

// Finish a trial whose first `passed` random bits were all 0. Return 1 if it advanced.
static inline int32_t kernel_trial(tt_sketch *sketch, int32_t field, int32_t level, int32_t passed) {
    tt_morris_words *w = (tt_morris_words *)sketch->words;
    int32_t x = 0;
    x = kernel_odds(sketch, level);
    if ((level >= w->top) || (kernel_chance(sketch, (x >> 16) - passed, x & INT32_C(0xFFFF)) == 0)) {
        return 0;
    }
    tt_put(sketch, field * w->bits, w->bits, level + 1);
    sketch->changed = 1;
    return 1;
}

// Count one event, and return 1 if its field advanced. Most end at one random number.
static inline int32_t kernel_event(tt_sketch *sketch, int32_t field) {
    tt_morris_words *w = (tt_morris_words *)sketch->words;
    uint8_t *s = sketch->state;
    int32_t x = 0;
    int32_t y = 0;
    int32_t level = 0;
    int32_t moved = 0;
    x = kernel_draw(sketch);
    y = x;
    if (w->bits == 8) {
        level = s[field];
    } else {
        level = tt_get(sketch, field * w->bits, w->bits);
    }
    y = kernel_exponent(sketch, level);
    y >>= 20;
    if (y > 15) {
        y = 15;
    }
    moved = 0;
    if ((x >> (29 - y)) == 0) {
        moved = kernel_trial(sketch, field, level, y);
    }
    return moved;
}
