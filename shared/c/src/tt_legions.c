// Legions: the count of distinct keys. shared/tinytally/legions.py draws its state.

#include "tt_internal.h"

#include "generated/legions.h"

// Only below this does the first word of a hash have too few bits, so that the second is needed.
#define SHORT_HASH INT32_C(0x100000)

static bool reload(tt_sketch *sketch) {
    tt_legions_words *w = (tt_legions_words *)sketch->words;
    int32_t bytes = sketch->bytes;
    w->skipped = 0;
    w->bar = TT_MOST;
    w->scale = tt_floor_div(bytes * 217 + 90, 180);
    w->top_bytes = bytes <= 905 ? 2 : 3;
    w->steps = tt_floor_div(bytes * 23 + 50, 100);
    w->ring = 8 * (bytes - w->top_bytes - w->steps);
    w->anchor = TT_ANCHOR_LIFT - 1 + (int32_t)tt_from_bytes(sketch->state, (uint8_t)w->top_bytes);
    for (int32_t i = w->top_bytes; i < w->top_bytes + w->steps; i++) {
        w->anchor -= sketch->state[i] ? sketch->state[i] : 255;
    }
    return true;
}

// The key of an event is the two words of a hash.
static void apply(tt_sketch *sketch, const tt_event *event) {
    tt_legions_words *w = (tt_legions_words *)sketch->words;
    int32_t first = event->key.words[0];
    kernel_insert(sketch, kernel_index_of(sketch, first, event->key.words[1]), first);
    w->skipped = (uint8_t)(255 - (w->bar >> 22));
}

static inline int32_t hash_word(const tt_sketch *sketch, const uint8_t *key, size_t size,
                                uint32_t word) {
    uint32_t seed = sketch->params[0] + (word + 1) * UINT32_C(0x9E370000);
    return kernel_murmur(key, (int32_t)size, (int32_t)seed);
}

// This is here, and not behind the kind's pointer, so that the usual key costs only one call.
int tt_add_key(tt_sketch *sketch, const void *key, size_t size) {
    bool is_negative = size > SIZE_MAX / 2; // as a failed read would give
    if (!sketch || (!key && size > 0) || is_negative) {
        return TT_ERR_ARGUMENT;
    }
    if (sketch->kind->number != TT_KIND_LEGIONS) {
        return sketch->kind->add_key ? sketch->kind->add_key(sketch, key, size) : TT_ERR_KIND;
    }
    const tt_legions_words *w = (const tt_legions_words *)sketch->words;
    int32_t first = hash_word(sketch, key, size, 0);
    if ((first >> 22) + w->skipped > 255) {
        return TT_OK; // in a sketch that has seen many keys, nearly all end here
    }
    return tt_update(sketch, first, first < SHORT_HASH ? hash_word(sketch, key, size, 1) : 0, 1);
}

static int add_int(tt_sketch *sketch, int64_t value) {
    uint8_t key[8];
    tt_to_bytes(key, (uint32_t)value, 4);
    tt_to_bytes(key + 4, (uint32_t)((uint64_t)value >> 32), 4);
    return tt_add_key(sketch, key, sizeof key);
}

const tt_kind tt_legions_kind = {TT_KIND_LEGIONS, 1, 1, reload, apply, add_int, NULL};
