// Written by tools/make_c.py from kernels/murmur.py, kernels/legions.py. Do not edit.

// Return the low 30 bits of the hash. The arithmetic is unsigned, and wraps at 32 bits.
static inline int32_t kernel_murmur(const uint8_t *data, int32_t size, int32_t seed) {
    uint32_t h = 0;
    uint32_t k = 0;
    uint32_t left = 0;
    h = (uint32_t)seed;
    k = (uint32_t)0;
    left = (uint32_t)size;
    while (left > 3) {
        k = data[0] | ((uint32_t)data[1] << 8) | ((uint32_t)data[2] << 16) | ((uint32_t)data[3] << 24);
        k *= -INT32_C(0x3361D2AF);
        h ^= ((k << 15) | (k >> 17)) * INT32_C(0x1B873593);
        h = (((h << 13) | (h >> 19)) * 5) - INT32_C(0x19AB949C);
        data = &data[4];
        left -= 4;
    }
    if (left) {
        k = 0;
        while (left) {
            left -= 1;
            k = (k << 8) | data[left];
        }
        k *= -INT32_C(0x3361D2AF);
        h ^= ((k << 15) | (k >> 17)) * INT32_C(0x1B873593);
    }
    h ^= size;
    h = (h ^ (h >> 16)) * -INT32_C(0x7A143595);
    h = (h ^ (h >> 13)) * -INT32_C(0x3D4D51CB);
    return (int32_t)((h ^ (h >> 16)) & INT32_C(0x3FFFFFFF));
}

// Turn a hash into an index: -log2(u) * scale, with u taken to 20 bits or more.
static inline int32_t kernel_index_of(tt_sketch *sketch, int32_t x, int32_t second) {
    tt_legions_words *w = (tt_legions_words *)sketch->words;
    int32_t bits = 0;
    bits = 30;
    while (((x >> 20) == 0) && (bits < 60)) {
        x = (x << 10) | ((second >> (50 - bits)) & 1023);
        bits += 10;
    }
    x = tt_log2(x | 1);
    x = (bits << 20) - 1 - x;
    return (((x >> 10) * w->scale) + (((x & 1023) * w->scale) >> 10)) >> 10;
}

// The byte whose step passes the index, where that step ends, and the byte's value.
//
// The top counts as byte start - 1. A gap of 0 stands for 255: `gap | gap - 1 >> 8 & 255`.
static inline void kernel_passing(tt_sketch *sketch, int32_t start, int32_t index, int32_t *result_0, int32_t *result_1, int32_t *result_2) {
    uint8_t *s = sketch->state;
    int32_t top = 0;
    int32_t at = 0;
    int32_t gap = 0;
    top = s[0] + ((int32_t)s[1] << 8) + ((s[2] * (start & 1)) << 16) - 1;
    at = start - 1;
    gap = 1;
    while (top > index) {
        at += 1;
        gap = s[at];
        top -= gap | (((gap - 1) >> 8) & 255);
    }
    *result_0 = at;
    *result_1 = top;
    *result_2 = gap;
}

// Raise the anchor from i, clearing the ring's bits that come into view.
static inline void kernel_lift(tt_sketch *sketch, int32_t ring, int32_t i, int32_t anchor) {
    tt_legions_words *w = (tt_legions_words *)sketch->words;
    uint8_t *s = sketch->state;
    int32_t bit = 0;
    w->anchor = anchor + TT_ANCHOR_LIFT;
    if (i < (anchor - w->ring)) {
        i = anchor - w->ring;
    }
    bit = tt_floor_mod(i, w->ring);
    while (i < anchor) {
        s[ring + (bit >> 3)] &= 255 ^ ((int32_t)1 << (bit & 7));
        i += 1;
        bit += 1;
        if (bit == w->ring) {
            bit = 0;
        }
    }
}

// End the step of byte `at` on the index. The steps from the next set index on move right.
static inline void kernel_enter(tt_sketch *sketch, int32_t start, int32_t end, int32_t place, int32_t at, int32_t below, int32_t gap, int32_t index) {
    tt_legions_words *w = (tt_legions_words *)sketch->words;
    uint8_t *s = sketch->state;
    int32_t step = 0;
    int32_t last = 0;
    int32_t anchor = 0;
    int32_t zeros = 0;
    int32_t grow = 0;
    int32_t i = 0;
    int32_t reach = 0;
    int32_t bit = 0;
    step = (gap | (((gap - 1) >> 8) & 255)) + below - index;
    last = at;
    while ((gap == 0) && ((last + 1) < end)) {
        last += 1;
        gap = s[last];
        below -= gap | (((gap - 1) >> 8) & 255);
    }
    anchor = index - (255 * (end - 1 - at));
    zeros = tt_floor_div(index - below - 1, 255);
    grow = at + 1 + zeros - last;
    if ((gap == 0) || (below < 0)) {
        last = end;
    } else if ((last + grow) < end) {
        anchor = place;
        i = end - grow;
        while (i < end) {
            anchor += s[i] | (((int32_t)(s[i] - 1) >> 8) & 255);
            i += 1;
        }
    }
    kernel_lift(sketch, end, place, anchor);
    i = end - 1;
    while (i >= last) {
        gap = 1;
        if (i >= start) {
            gap = s[i];
            s[i] = 0;
        }
        reach = gap | (((gap - 1) >> 8) & 255);
        if (i == last) {
            gap = index - below - (255 * zeros);
        }
        if ((i + grow) < end) {
            s[i + grow] = (uint8_t)gap;
        } else if (gap && (place >= (anchor - w->ring))) {
            bit = tt_floor_mod(place, w->ring);
            s[end + (bit >> 3)] |= (int32_t)1 << (bit & 7);
        }
        place += reach;
        i -= 1;
    }
    if (at >= start) {
        s[at] = (uint8_t)step;
    } else {
        while (at >= 0) {
            s[at] = (uint8_t)(((index + 1) >> (8 * at)) & 255);
            at -= 1;
        }
    }
}

// Set the bit of this index. `first` is the first word of the hash that gave it.
static inline void kernel_insert(tt_sketch *sketch, int32_t index, int32_t first) {
    tt_legions_words *w = (tt_legions_words *)sketch->words;
    uint8_t *s = sketch->state;
    int32_t start = 0;
    int32_t end = 0;
    int32_t anchor = 0;
    int32_t bit = 0;
    int32_t at = 0;
    int32_t below = 0;
    int32_t gap = 0;
    start = w->top_bytes;
    end = start + w->steps;
    anchor = w->anchor - TT_ANCHOR_LIFT;
    if (index < (anchor - w->ring)) {
        if (first < w->bar) {
            w->bar = first;
        }
        return;
    }
    bit = 0;
    if (index < anchor) {
        at = tt_floor_mod(index, w->ring);
        bit = (int32_t)1 << (at & 7);
        at = end + (at >> 3);
        if (s[at] & bit) {
            return;
        }
    } else {
        kernel_passing(sketch, start, index, &at, &below, &gap);
        if ((below == index) && gap) {
            return;
        }
    }
    sketch->changed = 1;
    if (bit) {
        s[at] |= bit;
        return;
    }
    kernel_enter(sketch, start, end, anchor, at, below, gap, index);
}
