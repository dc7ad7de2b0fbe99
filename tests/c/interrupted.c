// A timer updates the same sketches as the main loop does, while that also dumps them.

#include "board.h"

TT_COUNTER(events, 6, 24);
TT_SUMMARY(level, 18, 1);
static tt_tally tally;
static volatile uint16_t ticks;
static volatile uint8_t is_over;

static void count(int32_t slot) {
    tt_increment(&events, 0, 1);
    tt_increment(&events, 1, slot);
    tt_add_int(&level, 200);
}

void on_timer(void) {
    board_clear_timer();
    if (!is_over) {
        count(1);
        is_over = ++ticks == TICKS;
    }
}

static void discard(void *context, const uint8_t *data, size_t size) {
    (void)context;
    (void)data;
    (void)size;
}

int main(void) {
    TT_COUNTER(own, 4, 32);
    int32_t passes = 0;
    board_start_serial();
    tt_tally_init(&tally, "busy", 0, 0);
    tt_track(&tally, "events", &events);
    tt_track(&tally, "level", &level);
    tt_track(&tally, "passes", &own);
    board_start_timer(997);
    while (!is_over) {
        count(0);
        if (++passes % 64 == 0) {
            tt_dump(&tally, discard, NULL);
        }
    }
    tt_increment(&own, 0, passes);
    return tt_dump(&tally, board_write, NULL);
}
