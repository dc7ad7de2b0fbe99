// Gives the sketches of tests/onboard/samples.py their inputs, and dumps them. An Uno has room for
// only some at a time, so PART chooses.

#include "board.h"

#include <math.h>

static tt_tally tally;

void on_timer(void) {
}

static inline uint32_t mixed(uint32_t i) {
    return (i * 7919 + 13) % 65521;
}

// Write a number with at least so many digits, and return its length.
static inline size_t digits(char *text, uint32_t number, size_t least) {
    size_t length = 1;
    for (uint32_t rest = number; rest > 9 || length < least; rest /= 10) {
        length++;
    }
    for (size_t i = length; i > 0; i--, number /= 10) {
        text[i - 1] = (char)('0' + number % 10);
    }
    return length;
}

static inline void add_keys(const char *name, tt_sketch *sketch) {
    tt_track(&tally, name, sketch);
    for (uint32_t i = 0; i < 2000; i++) {
        char key[16];
        size_t size = 0;
        for (uint32_t times = 0; times < i % 4; times++) {
            key[size++] = 'k';
            size += digits(key + size, i, 1);
        }
        if (i % 3 == 0) {
            tt_add_int(sketch, (int32_t)i * 40503 - 99999);
        } else {
            tt_add_key(sketch, key, i % 3 == 1 ? size : digits(key, i, 1));
        }
    }
}

static inline void add_values(tt_sketch *sketch, uint32_t count) {
    for (uint32_t i = 0; i < count; i++) {
        int32_t size = (int32_t)(mixed(i) * mixed(i) >> (9 + i % 9));
        tt_add_int(sketch, i % 31 == 0 ? 0 : i % 5 == 0 ? -size : size);
    }
}

static inline void add_events(tt_sketch *sketch, uint32_t count) {
    for (uint32_t i = 0; i < count; i++) {
        tt_increment(sketch, (int32_t)(mixed(i) % 8), 1);
    }
}

#if PART == 0

static void fill(void) {
    TT_LEGIONS(wide, 1000);
    add_keys("legions-wide", &wide);
}

#elif PART == 1

// The test passes the words that `rng_seed` gives in Python.
static void add_by_chance(const char *name, tt_sketch *sketch, int32_t a, int32_t b) {
    tt_track(&tally, name, sketch);
    ((tt_morris_words *)sketch->words)->rng_a = a;
    ((tt_morris_words *)sketch->words)->rng_b = b;
    add_events(sketch, 2000);
}

static void fill(void) {
    TT_LEGIONS(legions, 64);
    TT_SEEDED_LEGIONS(least, 16, 0xDEADBEEF);
    TT_HISTOGRAM(histogram, 64);
    TT_MORRIS(morris, 8, 8, 1000000);
    TT_MORRIS(eleven, 11, 11, 1e9);
    add_keys("legions", &legions);
    add_keys("legions-least", &least);
    tt_track(&tally, "histogram", &histogram);
    add_values(&histogram, 2000);
    tt_set_slot_names(&morris, "a\nb");
    add_by_chance("morris", &morris, SEED_1);
    add_by_chance("morris-11", &eleven, SEED_2);
    tt_dump(&tally, board_write, NULL);
    tt_increment(&morris, 1, 1000000);
}

#else

// In the golden file, some of these were merged with a copy of themselves.
static void fill(void) {
    TT_COUNTER(counter, 19, 19);
    TT_COUNTER(narrow, 3, 3);
    TT_COUNTER(wide, 32, 32);
    TT_EVEN_HISTOGRAM(even, 44, 0.5);
    TT_EVEN_HISTOGRAM(coarse, 44, 25);
    TT_SUMMARY(summary, 24, 1);
    TT_SUMMARY(least, 12, 500);
    TT_FREQUENT(frequent, 64, 6, TT_KEYS_BYTES);
    tt_set_slot_names(&counter, "a");
    tt_track(&tally, "counter", &counter);
    tt_track(&tally, "counter-3", &narrow);
    tt_track(&tally, "counter-32", &wide);
    tt_track(&tally, "histogram-even", &even);
    tt_track(&tally, "histogram-coarse", &coarse);
    tt_track(&tally, "summary", &summary);
    tt_track(&tally, "summary-least", &least);
    tt_track(&tally, "frequent-bytes", &frequent);
    for (int copy = 0; copy < 2; copy++) {
        add_events(&counter, 900);
        add_values(&even, 900);
        tt_add_float(&even, 0.75);
        tt_add_float(&even, 1e30);
        tt_add_float(&even, NAN);
        add_values(&summary, 900);
        tt_add_float(&summary, -7.75);
        tt_add_float(&summary, 0x1p70);
        tt_add_float(&summary, NAN);
    }
    add_events(&narrow, 900);
    add_events(&wide, 900);
    tt_increment(&wide, 1, INT32_MAX);
    tt_increment(&wide, 1, INT32_MAX - 398);
    add_values(&coarse, 900);
    add_values(&least, 900);
    for (uint32_t i = 0; i < 900; i++) {
        char key[6];
        tt_add_key(&frequent, key, digits(key, 300 * (mixed(i) % (2 + i % 23)), 6));
    }
}

#endif

int main(void) {
    board_start_serial();
    tt_tally_init(&tally, "golden", 3, 0);
    fill();
    return tt_dump(&tally, board_write, NULL);
}
