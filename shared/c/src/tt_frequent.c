// Frequent: the commonest keys. shared/tinytally/frequent.py draws its state.

#include "tt_internal.h"

#include "generated/frequent.h"

enum { KEY_BYTES, KEYS }; // its parameters

#define FIRST_CELL 4
#define COUNT_BYTES 3
#define LONGEST_KEY 32

// The kernel checks no bounds, so all beyond the cells in use must be zeros.
static bool reload(tt_sketch *sketch) {
    tt_frequent_words *w = (tt_frequent_words *)sketch->words;
    w->key_bytes = (int32_t)sketch->params[KEY_BYTES];
    int32_t stride = w->key_bytes + COUNT_BYTES;
    w->limit = sketch->bytes - tt_floor_mod(sketch->bytes - FIRST_CELL, stride);
    w->end = FIRST_CELL;
    while (w->end < w->limit && tt_from_bytes(sketch->state + w->end + w->key_bytes, COUNT_BYTES)) {
        w->end += stride;
    }
    for (int32_t i = w->end; i < sketch->bytes; i++) {
        if (sketch->state[i]) {
            return false;
        }
    }
    return true;
}

// Whether an event holds a key itself, padded with zeros. Otherwise it points to that.
static bool is_short(const tt_sketch *sketch) {
    return sketch->params[KEY_BYTES] <= 8;
}

static void apply(tt_sketch *sketch, const tt_event *event) {
    const uint8_t *key = is_short(sketch) ? event->key.bytes : event->key.pointer;
    for (int32_t i = 0; i < event->count; i++) {
        kernel_count(sketch, key, 0, (int32_t)sketch->params[KEY_BYTES]);
    }
}

static int offer(tt_sketch *sketch, const uint8_t *key, size_t size) {
    uint8_t padded[LONGEST_KEY];
    tt_event event;
    tt_zero(padded, sizeof padded);
    tt_copy(padded, key, size);
    event.sketch = sketch;
    event.count = 1;
    if (is_short(sketch)) {
        tt_copy(event.key.bytes, padded, sizeof event.key.bytes);
    } else {
        event.key.pointer = padded;
    }
    tt_offer(&event, is_short(sketch));
    return TT_OK;
}

static bool has_zero(const uint8_t *key, size_t size) {
    for (size_t i = 0; i < size; i++) {
        if (key[i] == 0) {
            return true;
        }
    }
    return false;
}

static int add_key(tt_sketch *sketch, const uint8_t *key, size_t size) {
    uint32_t room = sketch->params[KEY_BYTES];
    switch (sketch->params[KEYS]) {
    case TT_KEYS_BYTES:
        return size == room ? offer(sketch, key, size) : TT_ERR_ARGUMENT;
    case TT_KEYS_TEXT:
        return size <= room && !has_zero(key, size) ? offer(sketch, key, size) : TT_ERR_ARGUMENT;
    default:
        return TT_ERR_KIND;
    }
}

static int add_int(tt_sketch *sketch, int64_t value) {
    uint32_t room = sketch->params[KEY_BYTES];
    uint8_t key[8];
    if (sketch->params[KEYS] != TT_KEYS_INT) {
        return TT_ERR_KIND;
    }
    if (value < 0 || (room < 8 && value >> (8 * room) != 0)) {
        return TT_ERR_ARGUMENT;
    }
    tt_to_bytes(key, (uint32_t)value, 4);
    tt_to_bytes(key + 4, (uint32_t)(value >> 32), 4);
    return offer(sketch, key, sizeof key);
}

const tt_kind tt_frequent_kind = {TT_KIND_FREQUENT, 2, 1, reload, apply, add_int, add_key};
