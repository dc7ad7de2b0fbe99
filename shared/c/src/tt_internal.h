// What the files of the library share. docs/format.md has every byte that they write.
//
// The update loops are in generated/. They come from the same source as MicroPython's, so both
// give the same bytes.

#ifndef TT_INTERNAL_H
#define TT_INTERNAL_H

#include "tinytally.h"

#include <stdbool.h>

#include "generated/shared.h"

/// Numbers, bytes and texts ///

// An AVR would copy a constant table into its RAM, unless it is told otherwise.
#ifdef __AVR__
#include <avr/pgmspace.h>
#define TT_IN_FLASH PROGMEM
#define tt_knot(i) ((int32_t)pgm_read_dword(&tt_knots[i]))
#else
#define TT_IN_FLASH
#define tt_knot(i) tt_knots[i]
#endif

extern const int32_t tt_knots[] TT_IN_FLASH;

// Python's // and %, for a positive divisor.
int32_t tt_floor_div(int32_t value, int32_t divisor);
int32_t tt_floor_mod(int32_t value, int32_t divisor);

// These stand in for <string.h>, whose functions would take 700 bytes of a Cortex-M0's flash.
// tt_copy may move bytes down over themselves. For tt_length, NULL is an empty text.
void tt_copy(void *to, const void *from, size_t size);
void tt_zero(void *to, size_t size);
size_t tt_length(const char *text);

// Return how many characters come before the first `stop`, or before the text's end.
size_t tt_span(const char *text, char stop);

// Whether two texts are the same, as far as their first `stop` or their end.
bool tt_is_same(const char *a, const char *b, char stop);

// Read and write a little-endian number of up to 4 bytes.
uint32_t tt_from_bytes(const uint8_t *bytes, uint8_t size);
void tt_to_bytes(uint8_t *bytes, uint32_t value, uint8_t size);

/// Sketches ///

// One update, or several that are the same.
typedef struct {
    tt_sketch *sketch;
    int32_t count;
    union {
        int32_t words[2];
        uint8_t bytes[8];
        const uint8_t *pointer; // such an event cannot wait in a queue
    } key;
} tt_event;

#define TT_QUEUE_LENGTH 8

typedef struct tt_queue {
    tt_event *end; // of the events that wait
    tt_event events[TT_QUEUE_LENGTH];
} tt_queue;

// What tells one kind of sketch from another. Only the kinds that a program declares are linked.
typedef struct tt_kind {
    uint8_t number; // in a frame
    uint8_t params; // how many go into a frame
    uint8_t notes;

    // Bring the words up to date with the state. False if the state is malformed.
    bool (*reload)(tt_sketch *sketch);

    // Change the state. The sketch is held.
    void (*apply)(tt_sketch *sketch, const tt_event *event);

    // These are NULL where the kind takes no such update. Legions' keys have a quicker way.
    int (*add_int)(tt_sketch *sketch, int64_t value);
    int (*add_key)(tt_sketch *sketch, const uint8_t *key, size_t size);
} tt_kind;

// Hold a sketch, so that updates go into this queue. False if it is held already.
bool tt_hold(tt_sketch *sketch, tt_queue *queue);

// Apply the updates that have waited for a sketch, and let it go.
void tt_release(tt_sketch *sketch);

// Apply an event. If its sketch is held, queue it if it can wait, and else count it as dropped.
void tt_offer(tt_event *event, bool can_wait);

// The same, for an event of two words.
int tt_update(tt_sketch *sketch, int32_t first, int32_t second, int32_t count);

// Add to one of a held sketch's notes.
void tt_note(tt_sketch *sketch, int32_t note, int32_t count);

// Empty a held sketch.
void tt_clear(tt_sketch *sketch);

// Whether a sketch is a Counter or a Morris; and whether it rounds its readings to steps.
bool tt_is_bank(const tt_sketch *sketch);
bool tt_has_step(const tt_sketch *sketch);

/// Readings ///

// Return the finest key of size * 2^shift among exponential bins. The size is under 2^30.
int32_t tt_key_of(int32_t size, int32_t shift, bool is_negative);

// A reading is passed in *quarters* of 10^-places, as in tinytally._steps. This is beyond any.
#define TT_FAR_QUARTERS (INT64_C(1) << 60)

// The notes of a histogram, which are also the keys that stand for them.
enum { TT_NOTE_NAN = 1, TT_NOTE_TOO_HIGH = 2, TT_NOTE_TOO_LOW = 3 };

// The notes of a summary. The first two are also keys.
enum { TT_NOTE_DROPPED = 0, TT_NOTE_NOT_FINITE = 1, TT_NOTE_ROUNDED = 2 };

// Add a reading to a summary or an even histogram.
int tt_add_quarters(tt_sketch *sketch, int64_t quarters);
int tt_add_whole_reading(tt_sketch *sketch, int64_t value);

/// Tallies ///

#define TT_AFTER_DAMAGE 4 // a frame's flag
#define TT_LONGEST_NAME 64

// Mix a value into a hash.
uint32_t tt_stir(uint32_t hash, uint32_t value);

// Return what the action does, while every sketch of the tally is held.
int tt_while_held(tt_tally *tally, int (*action)(tt_tally *, void *), void *argument);

// Return the period that would follow the present one.
tt_period tt_next_period(const tt_tally *tally, int32_t label);

// Empty every sketch of a held tally.
void tt_clear_all(tt_tally *tally);

// Seed each Morris from the boot's id.
void tt_seed_all(const tt_tally *tally);

/// Output ///

// Passes bytes on to `write`, and keeps their count and their CRC-32. `write` may be NULL.
typedef struct {
    tt_write write;
    void *context;
    uint32_t crc;
    uint32_t size;
} tt_output;

// This is itself a tt_write, whose context is a tt_output.
void tt_emit(void *output, const uint8_t *data, size_t size);
void tt_emit_number(tt_output *output, uint32_t value, uint8_t size);

// Emit a text without its length or its end. NULL is empty.
void tt_emit_text(tt_output *output, const char *text);

// Emit a sketch's kind, size and parameters; and its slot names with its unit.
void tt_emit_spec(tt_output *output, const tt_sketch *sketch);
void tt_emit_slot_names(tt_output *output, const tt_sketch *sketch);

// Emit the name of the entry that holds the tags, which is one 0 byte, and then its spec.
void tt_emit_tags_spec(tt_output *output);

// A frame begins with these fields, of 4 bytes each.
enum {
    TT_FIELD_START,
    TT_FIELD_LENGTH,
    TT_FIELD_ID_LOW,
    TT_FIELD_ID_HIGH,
    TT_FIELD_NUMBER,
    TT_FIELD_BOARD,
    TT_FIELD_BOOT,
    TT_FIELD_BASE,
    TT_FIELD_REVISION,
    TT_FIELD_TIME,
    TT_FIELD_COUNT
};

#define TT_FRAME_START UINT32_C(0x01545489) // the magic, and in the last byte the version

// Write a held tally's frame, as of this period. A blank frame has empty sketches.
void tt_write_frame(const tt_tally *tally, const tt_period *period, bool blank, tt_write write,
                    void *context);
uint32_t tt_frame_size(const tt_tally *tally, const tt_period *period);

// Turns a binary frame into a line of text. tt_line_write is a tt_write whose context is the line.
typedef struct {
    tt_write write;
    void *context;
    uint16_t bits; // that are not yet a character, at its low end
    uint8_t bit_count;
    uint8_t length;
    uint8_t text[16];
} tt_line;

void tt_line_begin(tt_line *line, tt_write write, void *context);
void tt_line_write(void *line, const uint8_t *data, size_t size);
void tt_line_end(tt_line *line);

#endif
