// Written by tools/make_c.py from kernels/frequent.py. Do not edit.

// Return byte i of a key that is padded with zeros. With size -1, it is a small integer.
static inline int32_t kernel_byte(const uint8_t *data, int32_t at, int32_t size, int32_t i) {
    int32_t byte = 0;
    byte = 0;
    if (i < size) {
        byte = data[at + i];
    }
    return byte;
}

// Take one off every count, and close up the cells that this leaves.
static inline void kernel_thin(tt_sketch *sketch, int32_t stride) {
    tt_frequent_words *w = (tt_frequent_words *)sketch->words;
    uint8_t *s = sketch->state;
    int32_t cell = 0;
    int32_t out = 0;
    int32_t at = 0;
    cell = 4;
    out = 4;
    while (cell < w->limit) {
        cell += stride;
        at = cell - 3;
        while (s[at] == 0) {
            s[at] = 255;
            at += 1;
        }
        s[at] = (uint8_t)(s[at] - 1);
        if (s[cell - 3] | s[cell - 2] | s[cell - 1]) {
            at = cell - stride;
            if (at == out) {
                at = cell;
                out = at;
            }
            while (at < cell) {
                s[out] = (uint8_t)s[at];
                out += 1;
                at += 1;
            }
        }
    }
    w->end = out;
    while (out < cell) {
        s[out] = 0;
        out += 1;
    }
}

// Count the key that lies at `start` in a buffer. With size -1 it is a small integer.
static inline void kernel_count(tt_sketch *sketch, const uint8_t *key, int32_t start, int32_t size) {
    tt_frequent_words *w = (tt_frequent_words *)sketch->words;
    uint8_t *s = sketch->state;
    const uint8_t *data = 0;
    int32_t width = 0;
    int32_t cell = 0;
    int32_t end = 0;
    int32_t first = 0;
    int32_t i = 0;
    int32_t byte = 0;
    int32_t at = 0;
    data = key;
    width = w->key_bytes;
    cell = 4;
    end = w->end;
    first = kernel_byte(data, start, size, 0);
    while (cell < end) {
        if (s[cell] == first) {
            i = 1;
            while (i < width) {
                byte = kernel_byte(data, start, size, i);
                if (s[cell + i] != byte) {
                    break;
                }
                i += 1;
            }
            if (i == width) {
                break;
            }
        }
        cell += width + 3;
    }
    sketch->changed = 1;
    at = cell + width;
    if (cell == w->limit) {
        at = 0;
    } else if (cell == end) {
        i = 0;
        while (i < width) {
            byte = kernel_byte(data, start, size, i);
            s[cell + i] = (uint8_t)byte;
            i += 1;
        }
        w->end = at + 3;
    }
    if (((s[at] & s[at + 1] & s[at + 2]) == 255) && (at || (s[3] == 255))) {
        if (sketch->notes[0] < TT_MOST) {
            sketch->notes[0] += 1;
        }
        return;
    }
    if (at == 0) {
        kernel_thin(sketch, width + 3);
    }
    while (s[at] == 255) {
        s[at] = 0;
        at += 1;
    }
    s[at] = (uint8_t)(s[at] + 1);
}
