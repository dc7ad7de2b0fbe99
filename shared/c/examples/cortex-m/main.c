// Counts made-up visitors and how long they stay, on a bare Cortex-M0. It reports each second, and
// closes a period each day.

#include "board.h"

#define TICKS_A_SECOND 100
#define SECONDS_A_SAVE (3 * 3600) // this flash lasts for 20,000 erases, and so for over ten years
#define SECONDS_A_DAY (24 * 3600)

TT_LEGIONS(visitors, 256);
TT_HISTOGRAM(stay, 128);
TT_COUNTER(ticks, 4, 32);
static tt_tally tally;

static volatile uint32_t ticks_since_boot;

void on_timer(void) {
    board_clear_timer();
    ticks_since_boot++;
    tt_increment(&ticks, 0, 1);
}

static void check(int result) {
    static const uint8_t message[] = "tinytally: a call failed\n";
    if (result < 0) {
        board_write(NULL, message, sizeof message - 1);
    }
}

static void report(tt_tally *reported) {
    check(tt_dump(reported, board_write, NULL));
}

int main(void) {
    board_start_serial();
    check(tt_tally_init(&tally, "gate-7", board_chip_id(), board_random()));
    check(tt_set_tags(&tally, "fw=1.0"));
    check(tt_track(&tally, "visitors", &visitors));
    check(tt_track(&tally, "stay", &stay));
    check(tt_track(&tally, "ticks", &ticks));
    check(tt_set_unit(&stay, "s"));

    check(tt_resend(&board_flash, board_write, NULL));
    check(tt_restore(&tally, &board_flash));
    report(&tally);
    board_start_timer(1000000 / TICKS_A_SECOND);

    for (uint32_t second = 1;; second++) {
        for (int i = 0; i < 20; i++) {
            tt_add_int(&visitors, board_random() % 1000);
            tt_add_int(&stay, 5 + board_random() % 300);
        }
        while ((int32_t)(ticks_since_boot - second * TICKS_A_SECOND) < 0) {
            __asm__ volatile("wfi");
        }
        report(&tally);
        if (second % SECONDS_A_DAY == 0) {
            check(tt_reset(&tally, TT_NO_LABEL, report));
        } else if (second % SECONDS_A_SAVE == 0) {
            check(tt_save(&tally));
        }
    }
}
