// What the macros of tinytally.h expand to, and the types that they need. None of it is public.

#ifndef TT_LAYOUT_H
#define TT_LAYOUT_H

/// The guard ///

#ifndef TT_GUARD
#if defined(__AVR__)
#define TT_GUARD(code)                                                             \
    do {                                                                           \
        uint8_t before;                                                            \
        __asm__ volatile("in %0, __SREG__\n cli" : "=r"(before) : : "memory");     \
        code;                                                                      \
        __asm__ volatile("out __SREG__, %0" : : "r"(before) : "memory");           \
    } while (0)
#elif defined(__ARM_ARCH_PROFILE) && __ARM_ARCH_PROFILE == 'M'
#define TT_GUARD(code)                                                             \
    do {                                                                           \
        uint32_t before;                                                           \
        __asm__ volatile("mrs %0, primask\n cpsid i" : "=r"(before) : : "memory"); \
        code;                                                                      \
        __asm__ volatile("msr primask, %0" : : "r"(before) : "memory");            \
    } while (0)
#else
#define TT_GUARD(code) code
#endif
#endif

// Each sketch points to this. It is compiled with the program and not with the library, so the
// program's own TT_GUARD works even where it cannot pass flags, as in the Arduino IDE.
static inline void tt_guard_(void (*action)(void *), void *argument) {
    TT_GUARD(action(argument));
}

/// The working words beside each kind's state. kernels/words.py explains them. ///

typedef struct {
    int32_t bar, scale, top_bytes, steps, ring, anchor;
    volatile uint8_t skipped; // the bar in one byte, which is safe to read at any moment
} tt_legions_words;

typedef struct {
    int32_t room, used, hot_first, hot_length, hot_at, run_before, run_after, any_low, any_high;
} tt_histogram_words;

typedef struct {
    int32_t count_bytes, value_bytes, lowest, highest;
} tt_summary_words;

typedef struct {
    uint8_t unused;
} tt_counter_words;

typedef struct {
    int32_t rng_a, rng_b, bits, top, step, offset;
} tt_morris_words;

typedef struct {
    int32_t key_bytes, end, limit;
} tt_frequent_words;

/// Sketches and tallies ///

struct tt_sketch {
    const struct tt_kind *kind;
    void (*guard)(void (*action)(void *), void *argument);
    uint8_t *state;
    void *words;
    uint32_t *params; // as in a frame
    int32_t *notes;   // as in a frame: the first counts the dropped events
    uint16_t bytes;
    uint8_t ready;          // whether the words have been set up
    uint8_t changed;        // since the last frame
    struct tt_queue *queue; // that of whoever holds the sketch, or NULL
    int32_t refused;        // events that the queue turned away, and that are not yet noted
    const char *name;
    const char *slot_names;
    const char *unit;
    tt_sketch *next; // in its tally
};

typedef struct {
    uint32_t id_low, id_high;
    uint32_t number;
    uint32_t revision;
    int32_t label;
    uint8_t flags;
} tt_period;

struct tt_tally {
    const char *device;
    const char *tags;
    uint32_t (*clock)(void);
    tt_sketch *first;
    tt_period period;
    uint32_t board, boot, base;
    uint8_t saved; // whether the storage has the tally as it was when last held
    const tt_storage *storage;

    // tt_restore sets this, so that a program with no storage links none of that code.
    int (*save_reset)(tt_tally *tally, const tt_period *next);
};

extern const struct tt_kind tt_legions_kind, tt_histogram_kind, tt_even_histogram_kind,
    tt_summary_kind, tt_counter_kind, tt_morris_kind, tt_frequent_kind;

/// Declarations ///

// If `sound` is false the array's size is negative, and the compiler's error names the `rule`.
#define TT_SKETCH_(name, kind, words, notes, bytes, sound, rule, ...)                         \
    typedef uint8_t name##_##rule[(sound) ? (long)(bytes) : -1];                              \
    static name##_##rule name##_state_;                                                       \
    static words name##_words_;                                                               \
    static uint32_t name##_params_[] = {__VA_ARGS__};                                         \
    static int32_t name##_notes_[notes];                                                      \
    static tt_sketch name = {&kind,         tt_guard_, name##_state_, &name##_words_,         \
                             name##_params_, name##_notes_, (uint16_t)(bytes), 0, 0, NULL, 0, \
                             NULL, NULL, NULL, NULL}

#define TT_WITHIN_(value, low, high) ((value) >= (low) && (value) <= (high))
#define TT_BANK_(bytes, bits) TT_WITHIN_((long)(bytes), ((bits) + 7) / 8, 32767)

// A step is digits / 10^places, as in tinytally._steps. A bad one gets no digits.
#define TT_ROUNDED_(x) ((long long)((x) + 0.5))
#define TT_WHOLE_(x) TT_WITHIN_((x) - TT_ROUNDED_(x), -(x) * 2.5e-6, (x) * 2.5e-6)
#define TT_TRY_(step, scale) ((step) * (scale) < 1e5 && TT_WHOLE_((step) * (scale)))
#define TT_BY_PLACES_(step, result)                                             \
    (uint32_t)(!((step) > 0 && (step) <= 1e8) ? 0                               \
               : TT_WHOLE_((step) * 1e0)      ? result((step) * 1e0, 0)         \
               : TT_TRY_(step, 1e1)           ? result((step) * 1e1, 1)         \
               : TT_TRY_(step, 1e2)           ? result((step) * 1e2, 2)         \
               : TT_TRY_(step, 1e3)           ? result((step) * 1e3, 3)         \
               : TT_TRY_(step, 1e4)           ? result((step) * 1e4, 4)         \
               : TT_TRY_(step, 1e5)           ? result((step) * 1e5, 5)         \
               : TT_TRY_(step, 1e6)           ? result((step) * 1e6, 6)         \
               : TT_TRY_(step, 1e7)           ? result((step) * 1e7, 7)         \
               : TT_TRY_(step, 1e8)           ? result((step) * 1e8, 8)         \
                                              : 0)
#define TT_DIGITS_(scaled, places) TT_ROUNDED_(scaled)
#define TT_PLACES_(scaled, places) places
#define TT_STEP_(step) TT_BY_PLACES_(step, TT_DIGITS_), TT_BY_PLACES_(step, TT_PLACES_)

#define TT_LEGIONS_(name, bytes, seed)                                                         \
    TT_SKETCH_(name, tt_legions_kind, tt_legions_words, 1, bytes, TT_WITHIN_(bytes, 16, 4096), \
               needs_16_to_4096_bytes, seed)

#define TT_HISTOGRAM_(name, bytes)                                    \
    TT_SKETCH_(name, tt_histogram_kind, tt_histogram_words, 4, bytes, \
               TT_WITHIN_(bytes, 16, 4096), needs_16_to_4096_bytes, 0)

#define TT_EVEN_HISTOGRAM_(name, bytes, step)                              \
    TT_SKETCH_(name, tt_even_histogram_kind, tt_histogram_words, 4, bytes, \
               TT_WITHIN_(bytes, 16, 4096), needs_16_to_4096_bytes, TT_STEP_(step))

#define TT_SUMMARY_(name, bytes, step)                                                      \
    TT_SKETCH_(name, tt_summary_kind, tt_summary_words, 3, bytes, TT_WITHIN_(bytes, 6, 64), \
               needs_6_to_64_bytes, TT_STEP_(step))

#define TT_COUNTER_(name, bytes, bits)                                                          \
    TT_SKETCH_(name, tt_counter_kind, tt_counter_words, 1, bytes,                               \
               TT_WITHIN_(bits, 1, 32) && TT_BANK_(bytes, bits), needs_a_slot_of_1_to_32_bits, \
               bits)

// The last two parameters are in no frame. From them, tt_morris.c works out the two before.
#define TT_MORRIS_(name, bytes, bits, max_count)                                     \
    TT_SKETCH_(name, tt_morris_kind, tt_morris_words, 1, bytes,                      \
               TT_WITHIN_(bits, 3, 16) && TT_BANK_(bytes, bits) &&                   \
                   TT_WITHIN_((long long)(max_count), 1, 1000000000000),             \
               needs_a_slot_of_3_to_16_bits_and_a_max_count_up_to_1e12, bits, 1, 1, 0, 0, \
               (uint32_t)(long long)(max_count), (uint32_t)((long long)(max_count) >> 32))

#define TT_FREQUENT_(name, bytes, key_bytes, keys)                                     \
    TT_SKETCH_(name, tt_frequent_kind, tt_frequent_words, 1, bytes,                    \
               TT_WITHIN_(key_bytes, 1, 32) && TT_WITHIN_(bytes, (key_bytes) + 7, 4096) && \
                   TT_WITHIN_((int)(keys), 0, 2),                                      \
               needs_keys_of_1_to_32_bytes_and_room_for_one, key_bytes, keys)

#endif
