// Records in a storage. Each half of the storage holds one, and the higher serial is the newer:
//
//     "TTS" 1     serial u32     size u32     image     CRC-32 of all before it
//
// The image is the frame of the open period, and then the kept frames, oldest first.

#ifndef TT_RECORD_H
#define TT_RECORD_H

#include "tt_internal.h"

// Reads a stretch of a storage, in order. After an error it gives only zeros.
typedef struct {
    const tt_storage *storage;
    uint32_t at;
    uint32_t end;
    int result; // TT_OK; TT_ERR_STORAGE; or TT_DAMAGED after a read beyond the end
} tt_reader;

void tt_read(tt_reader *reader, uint8_t *data, size_t size);
uint32_t tt_read_number(tt_reader *reader, uint8_t size);
void tt_skip(tt_reader *reader, uint32_t size);

// Return a reader of an image's next frame, and move the image on past it.
tt_reader tt_next_frame(tt_reader *image);

// Copy a frame with these flags added. Returns TT_OK, or what went wrong in reading.
int tt_copy_frame(tt_reader frame, uint8_t flags, tt_write write, void *context);

typedef struct {
    uint32_t serial;
    tt_reader image; // empty if the storage has no whole record
} tt_record;

// Find the newest whole record. Returns TT_OK, TT_FIRST_BOOT, TT_DAMAGED or an error.
int tt_find_record(const tt_storage *storage, tt_record *record);

// What a save is to hold, beside the kept frames that the old record has.
typedef struct {
    const tt_period *next; // or NULL. It is saved blank, and the tally's own frame is kept.
    bool keeps_old_save;
    uint8_t old_save_flags; // added to that
} tt_save_plan;

// Save a held tally, in the half that does not have the old record.
int tt_write_record(const tt_tally *tally, const tt_record *old, const tt_save_plan *plan);

#endif
