// tinytally: count events, distinct keys and distributions in a fixed number of bytes.
//
// A *sketch* is a small buffer that sums up a stream of any length. A *tally* holds a board's
// sketches under their names. It writes them out as a *frame*, and `tinytally decode` on the host
// turns frames into answers. Each frame holds everything since its *period* began. So a frame may
// be lost, as long as a later one of the same period arrives.
//
//     TT_LEGIONS(visitors, 256);
//     static tt_tally tally;
//
//     tt_tally_init(&tally, "gate-7", chip_id, random_seed);
//     tt_track(&tally, "visitors", &visitors);
//     tt_add_key(&visitors, mac, 6);
//     tt_dump(&tally, write, NULL);
//
// An interrupt may update a sketch at any moment. Every other function belongs in the main loop.
// The library keeps the texts that you give it, and does not copy them. They are UTF-8.

#ifndef TINYTALLY_H
#define TINYTALLY_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/// Results ///

// Every function but tt_label returns one of these. An error is negative. Unless a function says
// otherwise, nothing has changed after an error.
enum tt_result {
    TT_OK = 0,
    TT_FIRST_BOOT = 1,    // tt_restore found no save
    TT_DAMAGED = 2,       // tt_restore found only a damaged save, and began afresh
    TT_OTHER_PROGRAM = 3, // tt_restore found other tags, or a sketch that this program lacks

    TT_ERR_ARGUMENT = -1, // an argument is missing or out of range
    TT_ERR_KIND = -2,     // this kind of sketch does not take such an update
    TT_ERR_ORDER = -3,    // the call came too early or too late
    TT_ERR_STORAGE = -4,  // the storage failed, or did not keep what was written
    TT_ERR_NO_ROOM = -5,  // the tally is too large for the storage, or for packets
    TT_ERR_VERSION = -6,  // a newer tinytally wrote the storage
    TT_ERR_BUSY = -7      // another thread, or the code that was interrupted, holds a sketch
};

/// Declaring sketches ///

// Each of these macros declares a static `tt_sketch` of that name, with a state of so many bytes.
// All their arguments are constants, and a size that is out of range does not compile.
// `tinytally plan --c` prints the line that suits your data.

// Counts distinct keys, in 16 to 4,096 bytes. The host combines those of equal size and seed.
#define TT_LEGIONS(name, bytes) TT_LEGIONS_(name, bytes, 0)
#define TT_SEEDED_LEGIONS(name, bytes, seed) TT_LEGIONS_(name, bytes, seed)

// The distribution of values of any size, in 16 to 4,096 bytes. Its error is relative.
#define TT_HISTOGRAM(name, bytes) TT_HISTOGRAM_(name, bytes)

// The same with bins of even width, for values such as temperatures. Each value is rounded to the
// step. That is a positive number of up to 5 digits, such as 0.1 or 25. The compiler works it out,
// so it brings in no floating point. With any other step, tt_track gives TT_ERR_ARGUMENT.
#define TT_EVEN_HISTOGRAM(name, bytes, step) TT_EVEN_HISTOGRAM_(name, bytes, step)

// The count, least, greatest, mean and last of some readings, each rounded to the step. It takes
// 6 to 64 bytes: 12 hold 65,535 readings of 16 bits, and 24 hold 4 billion of 30 bits.
#define TT_SUMMARY(name, bytes, step) TT_SUMMARY_(name, bytes, step)

// 8 * bytes / bits exact counters, called slots, of 1 to 32 bits. One that fills up stays full.
#define TT_COUNTER(name, bytes, bits) TT_COUNTER_(name, bytes, bits)

// As many approximate counters, of 3 to 16 bits. Each reaches `max_count`, which is at most 10^12.
#define TT_MORRIS(name, bytes, bits, max_count) TT_MORRIS_(name, bytes, bits, max_count)

// The commonest keys. It needs 4 bytes, and key_bytes + 3 for each key that it is to hold.
// `key_bytes` is from 1 to 32, and `keys` is one of the three below.
#define TT_FREQUENT(name, bytes, key_bytes, keys) TT_FREQUENT_(name, bytes, key_bytes, keys)

enum tt_keys {
    TT_KEYS_INT = 0,  // for tt_add_int: from 0 up, as far as fits
    TT_KEYS_TEXT = 1, // for tt_add_key: up to key_bytes, without the 0 at its end
    TT_KEYS_BYTES = 2 // for tt_add_key: exactly key_bytes
};

typedef struct tt_sketch tt_sketch;

// Give a sketch a unit of up to 16 bytes, such as "us".
int tt_set_unit(tt_sketch *sketch, const char *unit);

// Name a counter's slots from slot 0 on, with a line for each: "ok\ntimeout\ncrc".
int tt_set_slot_names(tt_sketch *sketch, const char *names);

/// Updating sketches ///

// Add a key to a Legions or a Frequent.
int tt_add_key(tt_sketch *sketch, const void *key, size_t size);

// Add a value to a histogram or a summary, or a key to a Legions or a Frequent.
// The macro keeps a float from compiling, since C would silently cut its fraction off.
int tt_add_int(tt_sketch *sketch, int64_t value);
#define tt_add_int(sketch, value) tt_add_int(sketch, (value) | 0)

// Add a value to a histogram or a summary. NaN and the infinities are counted apart.
// It only reads the value's bits, and does no floating-point arithmetic.
int tt_add_float(tt_sketch *sketch, double value);

// Count events in one slot of a Counter or a Morris. Here too, a float does not compile.
int tt_increment(tt_sketch *sketch, int32_t slot, int32_t count);
#define tt_increment(sketch, slot, count) tt_increment(sketch, (slot) | 0, (count) | 0)

/// Interrupts ///

// Whoever reads or changes a sketch *holds* it, with interrupts still on. An update that comes
// meanwhile waits in a queue on the holder's stack. The queue has room for 8 different updates,
// and a repeat takes no room. One that does not fit is counted as dropped, and the host widens
// its bounds for that. A Frequent with keys of over 8 bytes cannot queue them.
//
// TT_GUARD(code) runs the few lines that take a sketch or touch its queue. On AVR and Cortex-M it
// turns interrupts off around them, and then puts back what it found. Elsewhere it does nothing.
// For another chip, or for threads on two cores, define it before you include this header, in
// each file that declares a sketch:
//
//     #define TT_GUARD(code) do { lock(); code; unlock(); } while (0)
//
// A dump, save or reset never waits for another thread's update. It gives TT_ERR_BUSY, and does
// nothing. Call it again until it succeeds.

/// The tally ///

typedef struct tt_tally tt_tally;

// Takes the next piece of some output. `context` is whatever you passed beside the function.
typedef void (*tt_write)(void *context, const uint8_t *data, size_t size);

// Start a tally. `device` names the board, in up to 64 bytes. `chip_id` tells two boards of one
// name apart; give 0 if the chip has none.
//
// `seed` must be random, since the host tells one boot from another by it. If two boots begin
// afresh with the same seed, the host takes them for one, and counts too few. The example for an
// Uno shows how to get a seed on a chip that has no random numbers.
int tt_tally_init(tt_tally *tally, const char *device, uint64_t chip_id, uint32_t seed);

// Take a sketch in, under a name of up to 64 bytes. A sketch belongs to one tally, for good.
int tt_track(tt_tally *tally, const char *name, tt_sketch *sketch);

// Give the board tags, by which the host can group boards: "fw=1.3\nsite=north". Each is a line,
// their names must be in alphabetical order, and all take at most 255 bytes.
int tt_set_tags(tt_tally *tally, const char *tags);

// Put the time in each frame. The clock returns the seconds since 1970, or 0 if it is not set.
int tt_set_clock(tt_tally *tally, uint32_t (*clock)(void));

// Write the frame as one line of text, which may stand among any other output.
int tt_dump(tt_tally *tally, tt_write write, void *context);

// Write the frame in binary, which is a quarter shorter.
int tt_dump_binary(tt_tally *tally, tt_write write, void *context);

// Cut the tally into radio packets, and call `send` once for each. They are built in your buffer,
// so its size, 8 or more, is their largest. The host needs one dump of the program to read them.
int tt_packets(tt_tally *tally, uint8_t *buffer, size_t size, tt_write send, void *context);

/// Periods ///

// A period may have a label, which boards can share. That is a number from 0 up, such as the days
// since 1970. A packet has it only modulo 1,023, so for radio let it rise by one each period.
#define TT_NO_LABEL (-1)

// Label a period that has no label yet. The host keeps the first label that it hears of a period.
// tt_restore replaces the label with that of the save, if it finds one.
int tt_set_label(tt_tally *tally, int32_t label);

// Return the present period's label. After tt_restore, this tells whether the saved period is over.
int32_t tt_label(const tt_tally *tally);

// Close the period, clear every sketch, and begin the next period under this label.
//
// `report`, unless it is NULL, is called first. It may dump the closed period, or send its packets.
// The sketches are held throughout, so no event falls between the two periods.
//
// After tt_restore, one save then opens the new period and keeps the closed one, if that fits. If
// the save fails, the old period goes on.
int tt_reset(tt_tally *tally, int32_t label, void (*report)(tt_tally *tally));

/// Storage ///

// Bytes that outlast a power cut, such as an EEPROM or two pages of flash. Saves go to its two
// halves in turn. So a power cut at any moment leaves either the old save or the new one.
//
// A half needs room for a binary frame and 16 bytes. Any further room keeps up to 8 closed periods.
// Each function returns 0 for success. `at` counts bytes from the start of the storage.
typedef struct tt_storage {
    int (*read)(void *context, uint32_t at, uint8_t *data, size_t size);

    // Writes 16 bytes, at a multiple of 16. A half is written in order, from its start.
    int (*write)(void *context, uint32_t at, const uint8_t *data, size_t size);

    // Erases one half, before that is written. For an EEPROM or a file, give NULL.
    int (*erase)(void *context, uint32_t at, uint32_t size);

    void *context;
    uint32_t size; // of both halves together: a multiple of 32
} tt_storage;

// Go on from the last save, and use this storage from now on. Call it once: after tracking the
// sketches and setting their names and tags, and before updating them. After an error the sketches
// are empty and count on without a storage, and you may call it again.
//
// It saves at once, so that the next boot differs from this one whatever the seed. A sketch that
// has another name, size or form than in the save starts empty. Other tags begin a new period.
// What was not restored is kept like a closed period.
int tt_restore(tt_tally *tally, const tt_storage *storage);

// Save, if anything has changed. Each save wears the storage, so leave minutes between them.
int tt_save(tt_tally *tally);

// Dump the closed periods that a storage keeps, and then its save. The host counts nothing twice.
// Call it before tt_restore, which may have no room to keep what it cannot restore.
int tt_resend(const tt_storage *storage, tt_write write, void *context);

// The rest is not for you to use, and may change.
#include "tt_layout.h"

#ifdef __cplusplus
}
#endif

#endif
