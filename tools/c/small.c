// The smallest useful program for a Cortex-M0: Legions(256), and a dump.

#include "board.h"

TT_LEGIONS(visitors, 256);
static tt_tally tally;

void on_timer(void) {
}

int main(void) {
    board_start_serial();
    tt_tally_init(&tally, "gate-7", board_chip_id(), board_random());
    tt_track(&tally, "visitors", &visitors);
    for (uint32_t key = 0; key < 10000; key++) {
        tt_add_key(&visitors, &key, sizeof key);
    }
    return tt_dump(&tally, board_write, NULL);
}
