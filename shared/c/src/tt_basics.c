// Numbers, bytes and texts.

#include "tt_internal.h"

// Divide a number that is not negative.
static int32_t divide(int32_t value, int32_t divisor) {
#ifdef __ARM_ARCH_6M__
    // A Cortex-M0 has no divider, and the compiler's own routine takes ten times the flash.
    int32_t quotient = 0;
    for (int bit = 30; bit >= 0; bit--) {
        if (value >> bit >= divisor) {
            value -= divisor << bit;
            quotient += INT32_C(1) << bit;
        }
    }
    return quotient;
#else
    return value / divisor;
#endif
}

int32_t tt_floor_div(int32_t value, int32_t divisor) {
    int32_t flip = value < 0 ? -1 : 0;
    return divide(value ^ flip, divisor) ^ flip;
}

int32_t tt_floor_mod(int32_t value, int32_t divisor) {
    return value - tt_floor_div(value, divisor) * divisor;
}

// The pointers below are volatile, or the compiler would call <string.h> after all.

void tt_copy(void *to, const void *from, size_t size) {
    for (size_t i = 0; i < size; i++) {
        ((volatile uint8_t *)to)[i] = ((const uint8_t *)from)[i];
    }
}

void tt_zero(void *to, size_t size) {
    for (size_t i = 0; i < size; i++) {
        ((volatile uint8_t *)to)[i] = 0;
    }
}

size_t tt_span(const char *text, char stop) {
    size_t length = 0;
    while (text && text[length] && text[length] != stop) {
        length++;
    }
    return length;
}

size_t tt_length(const char *text) {
    return tt_span(text, '\0');
}

bool tt_is_same(const char *a, const char *b, char stop) {
    size_t length = tt_span(a, stop);
    for (size_t i = 0; i < length; i++) {
        if (a[i] != b[i]) {
            return false;
        }
    }
    return length == tt_span(b, stop);
}

uint32_t tt_from_bytes(const uint8_t *bytes, uint8_t size) {
    uint32_t value = 0;
    while (size > 0) {
        size--;
        value = value << 8 | bytes[size];
    }
    return value;
}

void tt_to_bytes(uint8_t *bytes, uint32_t value, uint8_t size) {
    for (uint8_t i = 0; i < size; i++) {
        bytes[i] = (uint8_t)value;
        value >>= 8;
    }
}

int32_t tt_key_of(int32_t size, int32_t shift, bool is_negative) {
    if (size == 0) {
        return 0;
    }
    int32_t key = INT32_C(0x600000) + shift * 1024 + (tt_log2(size) >> 10);
    if ((size & (size - 1)) == 0) {
        key--; // a power of two closes the bin beneath it
    }
    return is_negative ? key ^ INT32_C(0x7FFFFF) : key;
}

uint32_t tt_stir(uint32_t hash, uint32_t value) {
    hash ^= value;
    for (uint8_t round = 0; round < 3; round++) {
        hash = (hash + 1) * UINT32_C(0x9E3779B1);
        hash ^= hash >> 16;
    }
    return hash;
}
