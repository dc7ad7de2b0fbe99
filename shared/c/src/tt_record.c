// Find, read and write the records in a storage. tt_record.h draws them.

#include "tt_record.h"

#define RECORD_MAGIC UINT32_C(0x535454)
#define RECORD_VERSION 1
#define RECORD_OVERHEAD 16
#define CRC_BYTES 4
#define SHORTEST_FRAME 48
#define PIECE 16 // the bytes in each write
#define MOST_KEPT 8

/// Reading ///

void tt_skip(tt_reader *reader, uint32_t size) {
    if (reader->result == TT_OK && size > reader->end - reader->at) {
        reader->result = TT_DAMAGED;
    }
    reader->at = reader->result == TT_OK ? reader->at + size : reader->end;
}

void tt_read(tt_reader *reader, uint8_t *data, size_t size) {
    const tt_storage *storage = reader->storage;
    uint32_t at = reader->at;
    tt_skip(reader, (uint32_t)size);
    if (reader->result == TT_OK && storage->read(storage->context, at, data, size) != 0) {
        reader->result = TT_ERR_STORAGE;
        reader->at = reader->end;
    }
    if (reader->result != TT_OK) {
        tt_zero(data, size);
    }
}

uint32_t tt_read_number(tt_reader *reader, uint8_t size) {
    uint8_t bytes[4];
    tt_read(reader, bytes, size);
    return tt_from_bytes(bytes, size);
}

static uint32_t left_in(const tt_reader *reader) {
    return reader->end - reader->at;
}

static void copy(tt_reader *reader, uint32_t size, tt_output *output) {
    uint8_t piece[PIECE];
    while (size > 0 && reader->result == TT_OK) {
        size_t part = size < PIECE ? (size_t)size : PIECE;
        tt_read(reader, piece, part);
        tt_emit(output, piece, part);
        size -= (uint32_t)part;
    }
}

tt_reader tt_next_frame(tt_reader *image) {
    tt_reader frame = *image;
    tt_skip(image, 4);
    uint32_t size = tt_read_number(image, 4);
    tt_skip(image, size < SHORTEST_FRAME ? UINT32_MAX : size - 8);
    frame.end = image->at;
    frame.result = image->result;
    return frame;
}

int tt_copy_frame(tt_reader frame, uint8_t flags, tt_write write, void *context) {
    tt_output output = {write, context, 0, 0};
    copy(&frame, TT_FLAGS_AT, &output);
    tt_emit_number(&output, tt_read_number(&frame, 1) | flags, 1);
    copy(&frame, left_in(&frame) - CRC_BYTES, &output);
    if (frame.result == TT_OK) {
        tt_emit_number(&output, output.crc, CRC_BYTES);
    }
    return frame.result;
}

// Read the record in one half. Returns TT_FIRST_BOOT if it has not even the magic.
static int read_half(const tt_storage *storage, uint32_t start, tt_record *record) {
    tt_reader half = {storage, start, start + storage->size / 2, TT_OK};
    tt_reader whole = {storage, start, half.end, TT_OK};
    tt_output sum;
    tt_zero(&sum, sizeof sum);
    bool has_magic = tt_read_number(&half, 3) == RECORD_MAGIC;
    uint32_t version = tt_read_number(&half, 1);
    record->serial = tt_read_number(&half, 4);
    uint32_t size = tt_read_number(&half, 4);
    if (half.result == TT_OK && !has_magic) {
        return TT_FIRST_BOOT;
    }
    record->image = half;
    tt_skip(&half, size);
    record->image.end = half.at;
    uint32_t crc = tt_read_number(&half, CRC_BYTES);
    if (half.result != TT_OK) {
        return half.result;
    }
    copy(&whole, record->image.end - start, &sum);
    if (whole.result != TT_OK) {
        return whole.result;
    }
    if (sum.crc != crc) {
        return TT_DAMAGED;
    }
    return version == RECORD_VERSION ? TT_OK : TT_ERR_VERSION;
}

int tt_find_record(const tt_storage *storage, tt_record *record) {
    if (!storage || !storage->read || storage->size == 0 || storage->size % (2 * PIECE) != 0) {
        return TT_ERR_ARGUMENT;
    }
    tt_record other;
    int first = read_half(storage, 0, record);
    int second = read_half(storage, storage->size / 2, &other);
    if (first < 0 || second < 0) {
        return first < 0 ? first : second;
    }
    // Serials are compared by their difference, so that they may wrap round.
    if (second == TT_OK && (first != TT_OK || other.serial - record->serial <= INT32_MAX)) {
        *record = other;
    }
    if (first == TT_OK || second == TT_OK) {
        return TT_OK;
    }
    // The first save writes both halves, in order. So a cut in the first half is no damage.
    tt_reader nothing = {storage, storage->size, storage->size, TT_OK};
    record->serial = 0;
    record->image = nothing;
    return second;
}

/// Writing ///

typedef struct {
    const tt_storage *storage;
    uint32_t at;
    bool has_failed;
    uint8_t length;
    uint8_t piece[PIECE];
} writer;

static void write_pieces(void *context, const uint8_t *data, size_t size) {
    writer *to = (writer *)context;
    for (size_t i = 0; i < size; i++) {
        to->piece[to->length++] = data[i];
        if (to->length == PIECE) {
            if (!to->has_failed) {
                to->has_failed = to->storage->write(to->storage->context, to->at, to->piece, PIECE);
            }
            to->at += PIECE;
            to->length = 0;
        }
    }
}

// Drop the oldest of some frames, until the rest are at most so many and so long.
static void drop_oldest(tt_reader *frames, uint32_t most_frames, uint32_t most_bytes) {
    tt_reader all = *frames;
    uint32_t count = 0;
    while (left_in(&all) > 0) {
        tt_next_frame(&all);
        count++;
    }
    if (all.result != TT_OK) {
        *frames = all; // none is left
    }
    while (left_in(frames) > most_bytes || (left_in(frames) > 0 && count > most_frames)) {
        tt_next_frame(frames);
        count--;
    }
}

int tt_write_record(const tt_tally *tally, const tt_record *old, const tt_save_plan *plan) {
    const tt_storage *storage = old->image.storage;
    const tt_period *open = plan->next ? plan->next : &tally->period;
    uint32_t half = storage->size / 2;
    uint32_t size = tt_frame_size(tally, open);
    if (size + RECORD_OVERHEAD > half) {
        return TT_ERR_NO_ROOM;
    }

    // The newest frame to keep has the first claim to the room that is left.
    tt_reader kept = old->image;
    tt_reader old_save = tt_next_frame(&kept);
    uint32_t newest_size = plan->keeps_old_save ? left_in(&old_save) : 0;
    if (plan->next) {
        newest_size = tt_frame_size(tally, &tally->period);
    }
    if (size + newest_size + RECORD_OVERHEAD > half) {
        newest_size = 0;
    }
    size += newest_size;
    drop_oldest(&kept, newest_size ? MOST_KEPT - 1 : MOST_KEPT, half - RECORD_OVERHEAD - size);
    if (kept.result == TT_ERR_STORAGE) {
        return TT_ERR_STORAGE;
    }
    size += left_in(&kept);

    uint32_t start = old->image.at < half ? half : 0;
    if (storage->erase && storage->erase(storage->context, start, half) != 0) {
        return TT_ERR_STORAGE;
    }
    writer to;
    to.storage = storage;
    to.at = start;
    to.has_failed = false;
    to.length = 0;
    tt_output output = {write_pieces, &to, 0, 0};
    tt_emit_number(&output, RECORD_MAGIC, 3);
    tt_emit_number(&output, RECORD_VERSION, 1);
    tt_emit_number(&output, old->serial + 1, 4);
    tt_emit_number(&output, size, 4);
    tt_write_frame(tally, open, plan->next != NULL, tt_emit, &output);
    copy(&kept, left_in(&kept), &output);
    if (newest_size && plan->next) {
        tt_write_frame(tally, &tally->period, false, tt_emit, &output);
    } else if (newest_size) {
        to.has_failed |= tt_copy_frame(old_save, plan->old_save_flags, tt_emit, &output) != TT_OK;
    }
    to.has_failed |= kept.result == TT_ERR_STORAGE; // so that the record is never finished
    tt_emit_number(&output, output.crc, CRC_BYTES);
    while (to.length > 0) {
        tt_emit_number(&output, 0xFF, 1);
    }

    // A worn cell fails without a word, so the record is read back.
    tt_record written;
    bool is_whole = !to.has_failed && read_half(storage, start, &written) == TT_OK;
    return is_whole && written.serial == old->serial + 1 ? TT_OK : TT_ERR_STORAGE;
}
