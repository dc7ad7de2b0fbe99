// A tally: named sketches, within one period.

#include "tt_internal.h"

#define MOST_SKETCHES 254 // a frame has 255 entries, and the tags take one
#define LONGEST_TAGS 255

static bool is_name(const char *name) {
    return tt_length(name) - 1 < TT_LONGEST_NAME; // a length of 0 wraps round
}

int tt_tally_init(tt_tally *tally, const char *device, uint64_t chip_id, uint32_t seed) {
    if (!tally || !is_name(device)) {
        return TT_ERR_ARGUMENT;
    }
    tt_zero(tally, sizeof *tally);
    tally->device = device;
    if (chip_id) {
        tally->board = tt_stir(tt_stir(0, (uint32_t)chip_id), (uint32_t)(chip_id >> 32)) | 1;
    }
    uint32_t who = tally->board;
    for (const char *letter = device; *letter; letter++) {
        who = tt_stir(who, (uint8_t)*letter);
    }
    tally->period.id_low = tt_stir(who, seed);
    tally->period.id_high = tt_stir(tally->period.id_low, who);
    tally->period.label = TT_NO_LABEL;
    tally->boot = tt_stir(tally->period.id_high, seed);
    return TT_OK;
}

// Give a Morris random numbers of its own. An interrupt that comes halfway only stirs them more.
static void seed_sketch(const tt_tally *tally, const tt_sketch *sketch, uint32_t place) {
    if (sketch->kind->number == TT_KIND_MORRIS) {
        tt_morris_words *w = (tt_morris_words *)sketch->words;
        uint32_t seed = tt_stir(tally->boot, place);
        w->rng_a = (int32_t)(seed >> 3);
        w->rng_b = (int32_t)(tt_stir(seed, place) >> 3 | 1);
    }
}

void tt_seed_all(const tt_tally *tally) {
    uint32_t place = 0;
    for (const tt_sketch *sketch = tally->first; sketch; sketch = sketch->next) {
        seed_sketch(tally, sketch, place++);
    }
}

int tt_track(tt_tally *tally, const char *name, tt_sketch *sketch) {
    if (!tally || !is_name(name) || !sketch || sketch->name) {
        return TT_ERR_ARGUMENT;
    }
    if (!tally->device || tally->storage) {
        return TT_ERR_ORDER;
    }
    if (tt_has_step(sketch) && sketch->params[0] == 0) {
        return TT_ERR_ARGUMENT;
    }
    tt_sketch **end = &tally->first;
    uint32_t place = 0;
    for (; *end; end = &(*end)->next) {
        if (tt_is_same((*end)->name, name, '\0') || ++place == MOST_SKETCHES) {
            return TT_ERR_ARGUMENT;
        }
    }
    seed_sketch(tally, sketch, place);
    sketch->name = name;
    *end = sketch;
    tally->period.revision++;
    return TT_OK;
}

// Whether the name of one tag comes before that of another. Each ends in "=".
static bool is_before(const char *a, const char *b) {
    while (*a == *b && *a != '=') {
        a++;
        b++;
    }
    return *b != '=' && (*a == '=' || (uint8_t)*a < (uint8_t)*b);
}

int tt_set_tags(tt_tally *tally, const char *tags) {
    if (!tally || !tags || tt_length(tags) > LONGEST_TAGS) {
        return TT_ERR_ARGUMENT;
    }
    if (!tally->device || tally->storage) {
        return TT_ERR_ORDER;
    }
    const char *last = NULL;
    for (const char *tag = tags; tag;) {
        size_t name_length = tt_span(tag, '=');
        size_t length = tt_span(tag, '\n');
        if (name_length == 0 || name_length >= length || (last && !is_before(last, tag))) {
            return TT_ERR_ARGUMENT;
        }
        last = tag;
        tag = tag[length] ? tag + length + 1 : NULL;
    }
    tally->tags = tags;
    tally->period.revision++;
    return TT_OK;
}

int tt_set_clock(tt_tally *tally, uint32_t (*clock)(void)) {
    if (!tally) {
        return TT_ERR_ARGUMENT;
    }
    if (!tally->device) {
        return TT_ERR_ORDER;
    }
    tally->clock = clock;
    return TT_OK;
}

int tt_set_label(tt_tally *tally, int32_t label) {
    if (!tally || label < TT_NO_LABEL) {
        return TT_ERR_ARGUMENT;
    }
    if (!tally->device) {
        return TT_ERR_ORDER;
    }
    if (label != tally->period.label) {
        tally->period.label = label;
        tally->saved = 0;
    }
    return TT_OK;
}

int32_t tt_label(const tt_tally *tally) {
    return tally && tally->device ? tally->period.label : TT_NO_LABEL;
}

int tt_while_held(tt_tally *tally, int (*action)(tt_tally *, void *), void *argument) {
    if (!tally->device) {
        return TT_ERR_ORDER;
    }
    if (tally->period.flags & TT_CLOSED) {
        return action(tally, argument); // this is the report of tt_reset, which holds them
    }
    tt_queue queue;
    queue.end = queue.events;
    tt_sketch *unheld = tally->first;
    for (; unheld && tt_hold(unheld, &queue); unheld = unheld->next) {
        if (unheld->changed) {
            unheld->changed = 0;
            tally->period.revision++;
            tally->saved = 0;
        }
    }
    int result = unheld ? TT_ERR_BUSY : action(tally, argument);
    for (tt_sketch *sketch = tally->first; sketch != unheld; sketch = sketch->next) {
        tt_release(sketch);
    }
    return result;
}

tt_period tt_next_period(const tt_tally *tally, int32_t label) {
    const tt_period *old = &tally->period;
    tt_period next;
    // The id's low 16 bits count up, since a packet has only those.
    next.id_high = tt_stir(tt_stir(old->id_high, old->id_low), tally->boot);
    next.id_low = tt_stir(next.id_high, old->id_high) << 16 | ((old->id_low + 1) & 0xFFFF);
    next.number = old->number + 1;
    next.revision = old->revision + 1;
    next.label = label;
    next.flags = 0;
    return next;
}

void tt_clear_all(tt_tally *tally) {
    for (tt_sketch *sketch = tally->first; sketch; sketch = sketch->next) {
        tt_clear(sketch);
    }
}

typedef struct {
    int32_t label;
    void (*report)(tt_tally *tally);
} reset_request;

static int reset(tt_tally *tally, void *argument) {
    const reset_request *asked = (const reset_request *)argument;
    tt_period next = tt_next_period(tally, asked->label);
    tally->period.flags |= TT_CLOSED;
    if (asked->report) {
        asked->report(tally);
    }
    int result = tally->save_reset ? tally->save_reset(tally, &next) : TT_OK;
    if (result != TT_OK) {
        tally->period.flags ^= TT_CLOSED;
        tally->period.revision++; // so that the next frame is newer than the closed one
        tally->saved = 0;
        return result;
    }
    tt_clear_all(tally);
    tally->period = next;
    return TT_OK;
}

int tt_reset(tt_tally *tally, int32_t label, void (*report)(tt_tally *tally)) {
    if (!tally || label < TT_NO_LABEL) {
        return TT_ERR_ARGUMENT;
    }
    if (tally->period.flags & TT_CLOSED) {
        return TT_ERR_ORDER;
    }
    reset_request asked = {label, report};
    return tt_while_held(tally, reset, &asked);
}
