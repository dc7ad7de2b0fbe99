// Written by tools/make_c.py from kernels/histogram.py, kernels/runs.py, shared/tinytally/_runs.py. Do not edit.

// Return the bit at which a bin's count begins; or 0, with the runs on either side noted.
static inline int32_t kernel_find(tt_sketch *sketch, int32_t key) {
    tt_histogram_words *w = (tt_histogram_words *)sketch->words;
    uint8_t *s = sketch->state;
    int32_t at = 0;
    int32_t size = 0;
    int32_t before = 0;
    int32_t first = 0;
    int32_t length = 0;
    at = TT_FIRST_RUN;
    size = 23 - s[0];
    before = 0;
    while (at < w->used) {
        first = tt_get(sketch, at, size);
        if (key < first) {
            break;
        }
        length = tt_get(sketch, at + size, size);
        before = at;
        at += 2 * size;
        if (key < (first + length)) {
            if (length > w->hot_length) {
                w->hot_first = first;
                w->hot_length = length;
                w->hot_at = at;
            }
            return at + ((key - first) * s[1]);
        }
        at += length * s[1];
    }
    w->run_before = before;
    w->run_after = at;
    return 0;
}

// Add 1 to a key's count, and return -1.
//
// Return the key instead if its count is not there, must widen, or carries past two bytes.
static inline int32_t kernel_tick(tt_sketch *sketch, int32_t key) {
    tt_histogram_words *w = (tt_histogram_words *)sketch->words;
    uint8_t *s = sketch->state;
    int32_t width = 0;
    int32_t at = 0;
    int32_t old = 0;
    int32_t new = 0;
    if (key > 3) {
        width = s[1];
        at = (key >> s[0]) - w->hot_first;
        if ((at >= 0) && (at < w->hot_length)) {
            at = w->hot_at + (at * width);
        } else {
            at = kernel_find(sketch, key >> s[0]);
        }
    } else {
        width = 24;
        at = 0;
        if (key == 0) {
            at = TT_ZEROS;
        }
    }
    if (at) {
        width += at & 7;
        old = s[at >> 3];
        new = old + ((int32_t)1 << (at & 7));
        at >>= 3;
        if ((new >> 8) && (width > 8)) {
            old += (int32_t)s[at + 1] << 8;
            new += (int32_t)s[at + 1] << 8;
        }
        if (width > 16) {
            width = 16;
        }
        if (((new ^ old) >> width) == 0) {
            if (new >> 8) {
                s[at + 1] = (uint8_t)(new >> 8);
            }
            s[at] = (uint8_t)(new & 255);
            sketch->changed = 1;
            key = -1;
        }
    }
    return key;
}

static inline int32_t kernel_length(int32_t low, int32_t high) {
    int32_t bits = 0;
    bits = high ? 20 : 0;
    low = high ? high : low;
    while (low) {
        low >>= 1;
        bits += 1;
    }
    return bits;
}

// Shift the bits from start to end upward, a byte at a time, and clear those that they left.
static inline void kernel_move(tt_sketch *sketch, int32_t start, int32_t end, int32_t by) {
    uint8_t *s = sketch->state;
    int32_t low = 0;
    int32_t kept = 0;
    int32_t to = 0;
    int32_t source = 0;
    int32_t pair = 0;
    low = start >> 3;
    kept = s[low] & (((int32_t)1 << (start & 7)) - 1);
    s[low] ^= kept;
    to = (end + by - 1) >> 3;
    source = to - (by >> 3);
    by = 8 - (by & 7);
    while (to >= low) {
        pair = 0;
        if (source >= low) {
            pair = (int32_t)s[source] << 8;
            if (source > low) {
                pair |= s[source - 1];
            }
        }
        s[to] = (uint8_t)((pair >> by) & 255);
        to -= 1;
        source -= 1;
    }
    s[low] |= kept;
}

static inline int32_t kernel_take(tt_sketch *sketch, int32_t at, int32_t size, int32_t clear) {
    uint8_t *s = sketch->state;
    int32_t byte = 0;
    int32_t mask = 0;
    int32_t value = 0;
    int32_t done = 0;
    int32_t bits = 0;
    byte = at >> 3;
    mask = (((int32_t)1 << size) - 1) << (at & 7);
    value = 0;
    done = 0;
    while (1) {
        bits = s[byte] & mask;
        s[byte] ^= bits & clear;
        value |= bits << done;
        mask >>= 8;
        if (mask == 0) {
            break;
        }
        done += 8;
        byte += 1;
    }
    return value >> (at & 7);
}

// How many lie between `at` and the first set bit from `bit` on. A run ends in one.
static inline int32_t kernel_bins_before(tt_sketch *sketch, int32_t at, int32_t bit, int32_t width) {
    uint8_t *s = sketch->state;
    int32_t byte = 0;
    byte = (int32_t)s[bit >> 3] >> (bit & 7);
    while (byte == 0) {
        bit = (bit | 7) + 1;
        byte = s[bit >> 3];
    }
    while ((byte & 1) == 0) {
        byte >>= 1;
        bit += 1;
    }
    bit -= at;
    if (bit < width) {
        bit = 0;
    } else if (width > 1) {
        bit = tt_floor_div(bit, width);
    }
    return bit;
}

// (at, key, left) from there on; and the next bin's key, or -1, and its count.
//
// `left` is the run's bins that remain: 0 before its header, and -1 in the middle of that.
static inline void kernel_read(tt_sketch *sketch, int32_t at, int32_t end, int32_t key, int32_t left, int32_t held, int32_t key_size, int32_t width, int32_t clear, int32_t mode, int32_t *result_0, int32_t *result_1, int32_t *result_2, int32_t *result_3, int32_t *result_4, int32_t *result_5) {
    uint8_t *s = sketch->state;
    int32_t found = 0;
    int32_t low = 0;
    int32_t high = 0;
    int32_t size = 0;
    int32_t skip = 0;
    found = -1;
    low = 0;
    high = 0;
    while (at < end) {
        size = key_size;
        if (left > 0) {
            size = width;
            if (size > 20) {
                high = tt_get(sketch, at + 20, size - 20);
                if (clear) {
                    tt_put(sketch, at + 20, size - 20, 0);
                }
                size = 20;
            }
        }
        low = kernel_take(sketch, at, size, clear);
        if (left > 0) {
            skip = at;
            if (low | high) {
                if (((mode & TT_SKIM) == 0) || (key != (held + 1)) || high) {
                    at += width;
                    found = key;
                    key += 1;
                    left -= 1;
                    break;
                }
                high = 1;
                while ((((skip | 7) + 9) <= (at + (left * width))) && s[(skip >> 3) + 1]) {
                    skip = (skip | 7) + 1;
                }
            }
            skip = kernel_bins_before(sketch, at, skip, width);
            at += skip * width;
            key += skip;
            left -= skip;
        } else {
            at += size;
            if (left) {
                left = low;
            } else {
                key = low;
                left = -1;
            }
        }
    }
    *result_0 = at;
    *result_1 = key;
    *result_2 = left;
    *result_3 = found;
    *result_4 = low;
    *result_5 = high;
}

static inline void kernel_flip(tt_sketch *sketch, int32_t at, int32_t value) {
    uint8_t *s = sketch->state;
    value <<= at & 7;
    at >>= 3;
    while (value) {
        s[at] ^= value & 255;
        value >>= 8;
        at += 1;
    }
}

// Write the first key of a new run, and the length of the last. Before the first that is 0.
static inline void kernel_head(tt_sketch *sketch, int32_t at, int32_t value, int32_t last, int32_t length) {
    while (1) {
        kernel_flip(sketch, at, value);
        if (at == last) {
            break;
        }
        at = last;
        value = length;
    }
}

// Lay the bins out anew, their keys shifted and their counts so wide. Returns the bits used.
//
// Mode 0 only measures that. `_SKIM` does so sooner, for widths at which no
// gap of 14 bits can end a run. `_WRITE` first pushes the old runs to the end of the buffer, so
// that the new ones never overtake them, and clears what it reads, so they only have bits to set.
static inline int32_t kernel_rewrite(tt_sketch *sketch, int32_t shift, int32_t width, int32_t mode) {
    tt_histogram_words *w = (tt_histogram_words *)sketch->words;
    uint8_t *s = sketch->state;
    int32_t old_size = 0;
    int32_t old_width = 0;
    int32_t size = 0;
    int32_t at = 0;
    int32_t out = 0;
    int32_t end = 0;
    int32_t clear = 0;
    int32_t seen = 0;
    int32_t key = 0;
    int32_t left = 0;
    int32_t held = 0;
    int32_t low = 0;
    int32_t high = 0;
    int32_t header = 0;
    int32_t first = 0;
    int32_t stop = 0;
    int32_t found = 0;
    int32_t more_low = 0;
    int32_t more_high = 0;
    int32_t gap = 0;
    old_size = 23 - s[0];
    old_width = s[1];
    size = old_size - shift;
    at = TT_FIRST_RUN;
    out = at;
    end = w->used;
    clear = 0 - (mode & TT_WRITE);
    if (clear) {
        kernel_move(sketch, at, end, w->room - end);
        at += w->room - end;
        end = w->room;
    }
    w->any_high = 0;
    seen = 0;
    key = 0;
    left = 0;
    held = 0;
    low = 0;
    high = 0;
    header = 0;
    first = 0;
    stop = 0;
    while (1) {
        kernel_read(sketch, at, end, key, left, held, old_size, old_width, clear, mode, &at, &key, &left, &found, &more_low, &more_high);
        found >>= shift;
        if (found == held) {
            more_low += low;
            more_high += high + (more_low >> 20);
            more_low &= INT32_C(0xFFFFF);
        } else if (low | high) {
            seen |= low;
            gap = (held - stop) * width;
            if (((gap > (size + size)) && !(high & (mode >> 1))) || (header == 0)) {
                if (clear) {
                    kernel_head(sketch, out, held, header + size, stop - first);
                }
                header = out;
                first = held;
                gap = size + size;
            }
            out += gap;
            if (clear) {
                kernel_flip(sketch, out, low);
            }
            if (high) {
                w->any_high |= high;
                if (clear) {
                    tt_put(sketch, out + 20, width - 20, high);
                }
            }
            out += width;
            stop = held + 1;
        }
        if (found < 0) {
            break;
        }
        held = found;
        low = more_low;
        high = more_high;
    }
    w->any_low = seen;
    if (clear) {
        if (header) {
            tt_put(sketch, header + size, size, stop - first);
        }
        s[0] += shift;
        s[1] = (uint8_t)width;
        w->used = out;
        w->hot_length = 0;
    }
    return out;
}

static inline void kernel_store(tt_sketch *sketch, int32_t at, int32_t width, int32_t low, int32_t high, int32_t torn) {
    int32_t size = 0;
    (void)torn;
    size = (width < 20) ? width : 20;
    tt_put(sketch, at, size, low);
    tt_put(sketch, at + 20, width - size, high);
}

// A new bin, joined to each neighbouring run that is near enough. False if there is no room.
static inline int32_t kernel_open(tt_sketch *sketch, int32_t key, int32_t low, int32_t high) {
    tt_histogram_words *w = (tt_histogram_words *)sketch->words;
    uint8_t *s = sketch->state;
    int32_t size = 0;
    int32_t width = 0;
    int32_t before = 0;
    int32_t at = 0;
    int32_t header = 0;
    int32_t start = 0;
    int32_t stop = 0;
    int32_t grow = 0;
    int32_t gone = 0;
    int32_t first = 0;
    int32_t gap = 0;
    size = 23 - s[0];
    width = s[1];
    before = w->run_before;
    at = w->run_after;
    header = at;
    start = key;
    stop = key + 1;
    grow = width + (2 * size);
    gone = 0;
    if (before) {
        first = tt_get(sketch, before, size);
        gap = (key - first - tt_get(sketch, before + size, size)) * width;
        if (gap <= (2 * size)) {
            header = before;
            start = first;
            grow = gap + width;
        }
    }
    if (at < w->used) {
        first = tt_get(sketch, at, size);
        gap = (first - stop) * width;
        if (gap <= (2 * size)) {
            stop = first + tt_get(sketch, at + size, size);
            gone = size;
            grow += gap - (2 * size);
        }
    }
    if ((w->used + grow) > w->room) {
        return 0;
    }
    tt_put(sketch, at, gone, 0);
    tt_put(sketch, at + gone, gone, 0);
    kernel_move(sketch, at, w->used, grow);
    tt_put(sketch, header, size, start);
    tt_put(sketch, header + size, size, stop - start);
    w->used += grow;
    w->hot_length = 0;
    kernel_store(sketch, header + (2 * size) + ((key - start) * width), width, low, high, 1);
    return 1;
}

// Lower the scale by one. Returns the widest count: the width may have a bit to spare.
static inline int32_t kernel_coarsen(tt_sketch *sketch, int32_t widest) {
    tt_histogram_words *w = (tt_histogram_words *)sketch->words;
    kernel_rewrite(sketch, 1, widest + 1, TT_WRITE);
    return kernel_length(w->any_low, w->any_high);
}

// Make the width what the largest count needs.
static inline void kernel_tighten(tt_sketch *sketch) {
    tt_histogram_words *w = (tt_histogram_words *)sketch->words;
    uint8_t *s = sketch->state;
    int32_t width = 0;
    kernel_rewrite(sketch, 0, s[1], 0);
    width = kernel_length(w->any_low, w->any_high);
    if (width != s[1]) {
        kernel_rewrite(sketch, 0, width, TT_WRITE);
    }
}

// Add to the zeros, for a key of 0, or to the bin of a key at scale 10.
static inline void kernel_count(tt_sketch *sketch, int32_t key, int32_t low, int32_t high) {
    tt_histogram_words *w = (tt_histogram_words *)sketch->words;
    uint8_t *s = sketch->state;
    int32_t widest = 0;
    int32_t events = 0;
    int32_t at = 0;
    int32_t width = 0;
    int32_t before = 0;
    int32_t new_low = 0;
    int32_t new_high = 0;
    int32_t need = 0;
    int32_t skim = 0;
    widest = s[1];
    events = (((high < 1023) ? high : 1023) << 20) | low;
    sketch->changed = 1;
    while (1) {
        at = key ? kernel_find(sketch, key >> s[0]) : TT_ZEROS;
        width = key ? s[1] : 40;
        before = (at && (width > 20)) ? tt_get(sketch, at + 20, width - 20) : 0;
        new_low = low + (at ? tt_get(sketch, at, (width < 20) ? width : 20) : 0);
        new_high = high + before + (new_low >> 20);
        need = key ? widest : 40;
        if ((need > 20) ? (new_high >> (need - 20)) : (new_high ? new_high : (new_low >> need))) {
            need = kernel_length(new_low & INT32_C(0xFFFFF), new_high);
            if (need > 40) {
                break;
            }
        }
        if (need != width) {
            skim = ((need <= 20) && ((7 * need) <= ((23 - s[0]) * width))) ? TT_SKIM : 0;
            if ((need < width) || (kernel_rewrite(sketch, 0, need, skim) <= w->room)) {
                kernel_rewrite(sketch, 0, need, TT_WRITE);
                continue;
            }
        } else if (at) {
            kernel_store(sketch, at, width, new_low, new_high, new_high != before);
            return;
        } else if (kernel_open(sketch, key >> s[0], low, high)) {
            return;
        }
        if ((s[0] == 20) || (widest == 48)) {
            break;
        }
        widest = kernel_coarsen(sketch, widest);
    }
    kernel_tighten(sketch);
    tt_note(sketch, 0, events);
}
