// Written by tools/make_c.py from kernels/summary.py. Do not edit.

// Take a reading into the count, the sum and the last. The count must not be full.
static inline void kernel_fold(tt_sketch *sketch, int32_t lifted) {
    tt_summary_words *w = (tt_summary_words *)sketch->words;
    uint8_t *s = sketch->state;
    int32_t at = 0;
    int32_t end = 0;
    int32_t carry = 0;
    sketch->changed = 1;
    at = 0;
    while (s[at] == 255) {
        s[at] = 0;
        at += 1;
    }
    s[at] = (uint8_t)(s[at] + 1);
    at = w->count_bytes;
    end = at + at + w->value_bytes;
    carry = lifted - TT_LIFT;
    while (carry && (at < end)) {
        carry += s[at];
        s[at] = (uint8_t)(carry & 255);
        carry >>= 8;
        at += 1;
    }
    at = end;
    end += w->value_bytes;
    carry = lifted - TT_LIFT;
    while (at < end) {
        s[at] = (uint8_t)(carry & 255);
        carry >>= 8;
        at += 1;
    }
}
