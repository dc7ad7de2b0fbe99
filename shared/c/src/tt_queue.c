// Holding a sketch, and the queue in which updates wait meanwhile.
//
// Only `take` and `take_next` run under the guard. So interrupts stay on while a state is changed
// or written out, however long that takes.

#include "tt_internal.h"

typedef struct {
    tt_event *event; // with a count of 0 if there is none
    bool can_wait;
    tt_queue *queue; // the caller's own; NULL afterwards, if another holds the sketch
} request;

static void add_capped(int32_t *sum, int32_t count) {
    *sum = count > TT_MOST - *sum ? TT_MOST : *sum + count;
}

static void remove_event(tt_queue *queue, tt_event *event) {
    queue->end--;
    tt_copy(event, event + 1, (size_t)(queue->end - event) * sizeof *event);
}

// Put an event at the end of a queue. False if there is no room.
static bool enqueue(tt_queue *queue, tt_event *event) {
    for (tt_event *earlier = queue->events; earlier != queue->end; earlier++) {
        bool is_same = earlier->sketch == event->sketch &&
                       earlier->key.words[0] == event->key.words[0] &&
                       earlier->key.words[1] == event->key.words[1];
        // The earlier one joins the new one, so that a summary's last reading stays the last.
        if (is_same && earlier->count <= INT32_MAX - event->count) {
            event->count += earlier->count;
            remove_event(queue, earlier);
            break;
        }
    }
    if (queue->end == queue->events + TT_QUEUE_LENGTH) {
        return false;
    }
    tt_copy(queue->end++, event, sizeof *event);
    return true;
}

// Take the sketch, or else leave the event with its holder.
static void take(void *argument) {
    request *asked = (request *)argument;
    tt_sketch *sketch = asked->event->sketch;
    if (!sketch->queue) {
        sketch->queue = asked->queue;
        return;
    }
    asked->queue = NULL;
    if (!asked->can_wait || !enqueue(sketch->queue, asked->event)) {
        add_capped(&sketch->refused, asked->event->count);
    }
}

// Take the sketch's next event from the queue. If there is none, let the sketch go.
static void take_next(void *argument) {
    tt_event *next = (tt_event *)argument;
    tt_sketch *sketch = next->sketch;
    tt_queue *queue = sketch->queue;
    for (tt_event *event = queue->events; event != queue->end; event++) {
        if (event->sketch == sketch) {
            tt_copy(next, event, sizeof *event);
            remove_event(queue, event);
            return;
        }
    }
    next->count = 0;
    tt_note(sketch, TT_NOTE_DROPPED, sketch->refused);
    sketch->refused = 0;
    sketch->queue = NULL;
}

static bool ask(tt_event *event, bool can_wait, tt_queue *queue) {
    tt_sketch *sketch = event->sketch;
    request asked = {event, can_wait, queue};
    sketch->guard(take, &asked);
    if (!asked.queue) {
        return false;
    }
    if (!sketch->ready) {
        sketch->kind->reload(sketch);
        sketch->ready = 1;
    }
    return true;
}

bool tt_hold(tt_sketch *sketch, tt_queue *queue) {
    tt_event none;
    none.sketch = sketch;
    none.count = 0;
    return ask(&none, false, queue);
}

void tt_release(tt_sketch *sketch) {
    tt_event event;
    event.sketch = sketch;
    while (true) {
        sketch->guard(take_next, &event);
        if (event.count == 0) {
            return;
        }
        sketch->kind->apply(sketch, &event);
    }
}

void tt_offer(tt_event *event, bool can_wait) {
    tt_queue queue;
    queue.end = queue.events;
    if (ask(event, can_wait, &queue)) {
        event->sketch->kind->apply(event->sketch, event);
        tt_release(event->sketch);
    }
}

int tt_update(tt_sketch *sketch, int32_t first, int32_t second, int32_t count) {
    tt_event event;
    event.sketch = sketch;
    event.count = count;
    event.key.words[0] = first;
    event.key.words[1] = second;
    tt_offer(&event, true);
    return TT_OK;
}

void tt_note(tt_sketch *sketch, int32_t note, int32_t count) {
    if (count > 0) {
        add_capped(&sketch->notes[note], count);
        sketch->changed = 1;
    }
}
