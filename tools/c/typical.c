// The small program, with a histogram, a counter and a store.

#include "board.h"

TT_LEGIONS(visitors, 256);
TT_HISTOGRAM(latency, 128);
TT_COUNTER(events, 12, 24);
static tt_tally tally;

void on_timer(void) {
}

int main(void) {
    board_start_serial();
    tt_tally_init(&tally, "gate-7", board_chip_id(), board_random());
    tt_track(&tally, "visitors", &visitors);
    tt_track(&tally, "latency", &latency);
    tt_track(&tally, "events", &events);
    tt_restore(&tally, &board_flash);
    for (uint32_t key = 0; key < 10000; key++) {
        tt_add_key(&visitors, &key, sizeof key);
        tt_add_int(&latency, key);
        tt_increment(&events, 0, 1);
    }
    tt_save(&tally);
    return tt_dump(&tally, board_write, NULL);
}
