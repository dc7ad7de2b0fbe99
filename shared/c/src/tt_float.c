// Floats, by their own bits. So a number gives the same bytes as it does on any other board.

#include "tt_internal.h"

#include <float.h>

// A finite float is mantissa * 2^exponent. The mantissa has exactly 53 bits, or is 0.
typedef struct {
    uint64_t mantissa;
    int32_t exponent;
    bool is_negative;
    bool is_finite; // if not, the mantissa is 0 for an infinity and else it is NaN
} parts;

#define LEADING_BIT (UINT64_C(1) << 52)

// A double has only 32 bits on an AVR.
#if DBL_MANT_DIG == 24
typedef uint32_t double_bits;
#else
typedef uint64_t double_bits;
#endif

static parts parts_of(double value) {
    const int fraction_bits = DBL_MANT_DIG - 1;
    const int32_t top_exponent = 2 * DBL_MAX_EXP - 1;
    double_bits bits;
    parts found;
    tt_copy(&bits, &value, sizeof bits);
    int32_t stored = (int32_t)(bits >> fraction_bits) & top_exponent;

    found.is_negative = bits >> (8 * sizeof bits - 1);
    found.is_finite = stored != top_exponent;
    found.mantissa = bits & (((double_bits)1 << fraction_bits) - 1);
    found.mantissa <<= 52 - fraction_bits;
    found.exponent = (stored ? stored : 1) - (DBL_MAX_EXP - 1) - 52;
    if (stored && found.is_finite) {
        found.mantissa |= LEADING_BIT;
    }
    while (found.mantissa && found.mantissa < LEADING_BIT) {
        found.mantissa <<= 1;
        found.exponent--;
    }
    return found;
}

// Return a float's size in quarters of 10^-places, as tinytally._steps.quarters does: an even
// number if the float is the nearest double to that, and else the nearest odd number.
static int64_t quarters_of(const parts *value, uint32_t places) {
    uint32_t fives = 1;
    for (uint32_t i = 0; i < places; i++) {
        fives *= 5;
    }
    // mantissa * fives + fives / 2 has up to 72 bits, so it is in two parts.
    uint64_t low = (value->mantissa & UINT32_MAX) * fives + fives / 2;
    uint64_t high = (value->mantissa >> 32) * fives + (low >> 32);
    low &= UINT32_MAX;

    int32_t shift = -1 - value->exponent - (int32_t)places; // the bits that lie beneath a half
    if (shift >= 32) {
        shift = shift > 90 ? 58 : shift - 32;
        uint64_t halves = high >> shift;
        return (int64_t)(2 * halves) + (halves << shift != high || low >= fives);
    }
    if (shift < -26 || high >> (27 + shift)) {
        return TT_FAR_QUARTERS;
    }
    if (shift < 0) {
        return (int64_t)((high << 32 | low) << (1 - shift));
    }
    uint64_t halves = high << (32 - shift) | low >> shift;
    return (int64_t)(2 * halves) + (low - (low >> shift << shift) >= fives);
}

// Return the finest key among exponential bins.
static int32_t key_of(const parts *value) {
    // The logarithm takes 21 bits. One more says whether any of the others is set.
    int32_t size = (int32_t)(value->mantissa >> 32) << 1 | ((uint32_t)value->mantissa != 0);
    return tt_key_of(size, value->exponent + 31, value->is_negative);
}

int tt_add_float(tt_sketch *sketch, double value) {
    if (!sketch) {
        return TT_ERR_ARGUMENT;
    }
    bool is_summary = sketch->kind->number == TT_KIND_SUMMARY;
    if (!is_summary && sketch->kind->number != TT_KIND_HISTOGRAM) {
        return TT_ERR_KIND;
    }
    parts found = parts_of(value);
    if (!found.is_finite) {
        int32_t infinity = found.is_negative ? TT_NOTE_TOO_LOW : TT_NOTE_TOO_HIGH;
        int32_t note = found.mantissa ? TT_NOTE_NAN : infinity;
        return tt_update(sketch, is_summary ? TT_NOTE_NOT_FINITE : note, 0, 1);
    }
    if (!tt_has_step(sketch)) {
        return tt_update(sketch, key_of(&found), 0, 1);
    }
    int64_t quarters = found.mantissa ? quarters_of(&found, sketch->params[1]) : 0;
    return tt_add_quarters(sketch, found.is_negative ? -quarters : quarters);
}
