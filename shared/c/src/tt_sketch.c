// What sketches of every kind share.

#include "tt_internal.h"

#define LONGEST_UNIT 16
#define LONGEST_SLOT_NAMES 32000 // so that a 16-bit length holds them, with the unit

bool tt_is_bank(const tt_sketch *sketch) {
    return sketch->kind->number == TT_KIND_COUNTER || sketch->kind->number == TT_KIND_MORRIS;
}

bool tt_has_step(const tt_sketch *sketch) {
    return sketch->kind->params == 2 && sketch->kind->number != TT_KIND_FREQUENT;
}

static bool has_slot(const tt_sketch *bank, int32_t slot) {
    int32_t all_bits = 8 * (int32_t)bank->bytes;
    return slot >= 0 && slot < all_bits && (slot + 1) * (int32_t)bank->params[0] <= all_bits;
}

void tt_clear(tt_sketch *sketch) {
    tt_zero(sketch->state, sketch->bytes);
    tt_zero(sketch->notes, sketch->kind->notes * sizeof(int32_t));
    sketch->kind->reload(sketch);
}

// The brackets keep the macro of the same name away.
int(tt_add_int)(tt_sketch *sketch, int64_t value) {
    if (!sketch) {
        return TT_ERR_ARGUMENT;
    }
    if (!sketch->kind->add_int) {
        return TT_ERR_KIND;
    }
    return sketch->kind->add_int(sketch, value);
}

int(tt_increment)(tt_sketch *sketch, int32_t slot, int32_t count) {
    if (!sketch) {
        return TT_ERR_ARGUMENT;
    }
    if (!tt_is_bank(sketch)) {
        return TT_ERR_KIND;
    }
    if (!has_slot(sketch, slot) || count < 0) {
        return TT_ERR_ARGUMENT;
    }
    return count == 0 ? TT_OK : tt_update(sketch, slot, 0, count);
}

int tt_set_unit(tt_sketch *sketch, const char *unit) {
    if (!sketch || !unit || !*unit || tt_length(unit) > LONGEST_UNIT) {
        return TT_ERR_ARGUMENT;
    }
    sketch->unit = unit;
    return TT_OK;
}

// Whether a line of a text is the same as an earlier one.
static bool is_repeat(const char *text, const char *line) {
    for (; text < line; text += tt_span(text, '\n') + 1) {
        if (tt_is_same(text, line, '\n')) {
            return true;
        }
    }
    return false;
}

int tt_set_slot_names(tt_sketch *sketch, const char *names) {
    if (!sketch || !names || tt_length(names) > LONGEST_SLOT_NAMES) {
        return TT_ERR_ARGUMENT;
    }
    if (!tt_is_bank(sketch)) {
        return TT_ERR_KIND;
    }
    const char *line = names;
    for (int32_t slot = 0; has_slot(sketch, slot); slot++) {
        size_t length = tt_span(line, '\n');
        if (length == 0 || is_repeat(names, line)) {
            break;
        }
        if (!line[length]) {
            sketch->slot_names = names;
            return TT_OK;
        }
        line += length + 1;
    }
    return TT_ERR_ARGUMENT;
}
