// Calls the library as the lines of its input say, and prints a line for each. See c_driver.py.
//
// Each buffer has a block of the heap to itself, so that the sanitizer sees any access beyond it.

static void maybe_interrupt(void);

#define TT_GUARD(code)     \
    do {                   \
        maybe_interrupt(); \
        code;              \
        maybe_interrupt(); \
    } while (0)

#include "tinytally.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define LONGEST_LINE (1 << 18)

static tt_tally tally;
static tt_sketch *sketches[300];
static int sketch_count;
static void *blocks[4096]; // of this boot
static int block_count;
static uint32_t clock_value;

static tt_storage storage;
static uint8_t *medium;
static long bytes_until_cut = -1;
static long reads_until_failure = -1;
static long stuck_at = -1;

static char *interrupts[64]; // a line for each
static int interrupt_count;
static long chances_until_interrupt;
static int interrupt_result; // of the last one

static int run(char *line);

static void *block(size_t size) {
    return blocks[block_count++] = calloc(size, 1);
}

/// Arguments ///

static char *word(char **line) {
    char *start = *line + strspn(*line, " ");
    char *end = start + strcspn(start, " \n");
    *line = *end ? end + 1 : end;
    *end = '\0';
    return start;
}

static long long number(char **line) {
    return strtoll(word(line), NULL, 10);
}

static tt_sketch *sketch(char **line) {
    long long index = number(line);
    return index < 0 ? NULL : sketches[index];
}

static int nibble(char digit) {
    return digit <= '9' ? digit - '0' : digit - 'a' + 10;
}

// Bytes come in hex behind an "x". They are given `spare` zeros at their end.
static uint8_t *bytes(char **line, size_t *size, size_t spare) {
    const char *hex = word(line) + 1;
    *size = strlen(hex) / 2;
    uint8_t *data = calloc(*size + spare, 1);
    for (size_t i = 0; i < *size; i++) {
        data[i] = (uint8_t)(nibble(hex[2 * i]) << 4 | nibble(hex[2 * i + 1]));
    }
    return data;
}

static const char *text(char **line) {
    size_t size;
    return blocks[block_count++] = bytes(line, &size, 1);
}

/// What the library calls ///

static void maybe_interrupt(void) {
    static int is_inside;
    if (interrupt_count > 0 && !is_inside && chances_until_interrupt-- <= 0) {
        is_inside = 1;
        for (int i = 0; i < interrupt_count; i++) {
            interrupt_result = run(interrupts[i]);
            free(interrupts[i]);
        }
        interrupt_count = 0;
        is_inside = 0;
    }
}

static void print(void *context, const uint8_t *data, size_t size) {
    maybe_interrupt();
    for (size_t i = 0; i < size; i++) {
        putchar("0123456789abcdef"[data[i] >> 4]);
        putchar("0123456789abcdef"[data[i] & 15]);
    }
    fputs(context, stdout);
}

static void report(tt_tally *closed) {
    tt_dump(closed, print, "");
}

static uint32_t read_clock(void) {
    return clock_value;
}

static int read_medium(void *context, uint32_t at, uint8_t *data, size_t size) {
    (void)context;
    memcpy(data, medium + at, size);
    return reads_until_failure-- == 0;
}

// The byte at which the power fails is left half written. After that, nothing is written.
static int put_byte(uint32_t at, uint8_t byte) {
    if (bytes_until_cut == 0) {
        return 1;
    }
    if (at != stuck_at) {
        medium[at] = --bytes_until_cut == 0 ? byte ^ 0x24 : byte;
    }
    return bytes_until_cut == 0;
}

static int write_medium(void *context, uint32_t at, const uint8_t *data, size_t size) {
    int has_failed = at % 16 != 0 || size != 16;
    (void)context;
    maybe_interrupt();
    for (size_t i = 0; i < size; i++) {
        // Flash can only clear bits.
        has_failed |= put_byte(at + i, storage.erase ? medium[at + i] & data[i] : data[i]);
    }
    return has_failed;
}

static int erase_medium(void *context, uint32_t at, uint32_t size) {
    int has_failed = 0;
    (void)context;
    for (uint32_t i = 0; i < size; i++) {
        has_failed |= put_byte(at + i, 0xFF);
    }
    return has_failed;
}

/// Commands ///

static int declare(char *line) {
    static const struct {
        const struct tt_kind *kind;
        size_t words;
        size_t notes;
    } kinds[] = {
        {&tt_legions_kind, sizeof(tt_legions_words), 1},
        {&tt_histogram_kind, sizeof(tt_histogram_words), 4},
        {&tt_even_histogram_kind, sizeof(tt_histogram_words), 4},
        {&tt_summary_kind, sizeof(tt_summary_words), 3},
        {&tt_counter_kind, sizeof(tt_counter_words), 1},
        {&tt_morris_kind, sizeof(tt_morris_words), 1},
        {&tt_frequent_kind, sizeof(tt_frequent_words), 1},
    };
    tt_sketch *made = sketches[sketch_count] = block(sizeof(tt_sketch));
    long long which = number(&line);
    made->kind = kinds[which].kind;
    made->guard = tt_guard_;
    made->bytes = (uint16_t)number(&line);
    made->state = block(made->bytes);
    made->words = block(kinds[which].words);
    made->notes = block(4 * kinds[which].notes);
    made->params = block(4 * 7);
    for (int i = 0; *line; i++) {
        made->params[i] = (uint32_t)number(&line);
    }
    return sketch_count++;
}

static int lose_power(void) {
    while (block_count > 0) {
        free(blocks[--block_count]);
    }
    while (interrupt_count > 0) {
        free(interrupts[--interrupt_count]);
    }
    memset(&tally, 0, sizeof tally);
    sketch_count = 0;
    bytes_until_cut = reads_until_failure = stuck_at = -1;
    return 0;
}

static int set_medium(char *line) {
    size_t size;
    free(medium);
    storage.read = read_medium;
    storage.write = write_medium;
    storage.erase = number(&line) ? erase_medium : NULL;
    medium = bytes(&line, &size, 0);
    storage.size = (uint32_t)size;
    return 0;
}

static int send_packets(size_t size) {
    uint8_t *buffer = malloc(size);
    int result = tt_packets(&tally, buffer, size, print, ",");
    free(buffer);
    return result;
}

#define IS(name) (strcmp(command, name) == 0)

static int run_on_sketch(const char *command, char *line) {
    tt_sketch *chosen = sketch(&line);
    if (IS("key")) {
        size_t size;
        uint8_t *key = bytes(&line, &size, 0);
        int result = tt_add_key(chosen, key, size);
        free(key);
        return result;
    }
    if (IS("int")) {
        return tt_add_int(chosen, number(&line));
    }
    if (IS("float")) {
        return tt_add_float(chosen, strtod(line, NULL));
    }
    if (IS("increment")) {
        int32_t slot = (int32_t)number(&line);
        return tt_increment(chosen, slot, (int32_t)number(&line));
    }
    if (IS("track")) {
        return tt_track(&tally, text(&line), chosen);
    }
    if (IS("unit")) {
        return tt_set_unit(chosen, text(&line));
    }
    if (IS("names")) {
        return tt_set_slot_names(chosen, text(&line));
    }
    if (IS("generator")) {
        tt_morris_words *w = chosen->words;
        w->rng_a = (int32_t)number(&line);
        w->rng_b = (int32_t)number(&line);
        return 0;
    }
    abort();
}

static int run(char *line) {
    const char *command = word(&line);
    if (IS("declare")) {
        return declare(line);
    }
    if (IS("init")) {
        const char *device = text(&line);
        uint64_t chip = (uint64_t)number(&line);
        return tt_tally_init(&tally, device, chip, (uint32_t)number(&line));
    }
    if (IS("tags")) {
        return tt_set_tags(&tally, text(&line));
    }
    if (IS("label")) {
        return tt_set_label(&tally, (int32_t)number(&line));
    }
    if (IS("present-label")) {
        return tt_label(&tally);
    }
    if (IS("clock")) {
        clock_value = (uint32_t)number(&line);
        return tt_set_clock(&tally, read_clock);
    }
    if (IS("dump")) {
        return tt_dump(&tally, print, "");
    }
    if (IS("binary")) {
        return tt_dump_binary(&tally, print, "");
    }
    if (IS("packets")) {
        return send_packets((size_t)number(&line));
    }
    if (IS("reset")) {
        int32_t label = (int32_t)number(&line);
        return tt_reset(&tally, label, number(&line) ? report : NULL);
    }
    if (IS("restore")) {
        return tt_restore(&tally, &storage);
    }
    if (IS("save")) {
        return tt_save(&tally);
    }
    if (IS("resend")) {
        return tt_resend(&storage, print, "");
    }
    if (IS("off")) {
        return lose_power();
    }
    if (IS("medium")) {
        return set_medium(line);
    }
    if (IS("image")) {
        print("", medium, storage.size);
        return 0;
    }
    if (IS("faults")) {
        bytes_until_cut = (long)number(&line);
        reads_until_failure = (long)number(&line);
        stuck_at = (long)number(&line);
        return 0;
    }
    if (IS("interrupt")) {
        chances_until_interrupt = (long)number(&line);
        interrupts[interrupt_count] = strcpy(malloc(strlen(line) + 1), line);
        return interrupt_count++;
    }
    if (IS("interrupt-result")) {
        return interrupt_result;
    }
    if (IS("waiting")) {
        return interrupt_count;
    }
    return run_on_sketch(command, line);
}

int main(void) {
    static char line[LONGEST_LINE];
    while (fgets(line, sizeof line, stdin)) {
        if (line[0] == '\n') {
            fflush(stdout);
        } else {
            printf(" %d\n", run(line));
        }
    }
    return 0;
}
