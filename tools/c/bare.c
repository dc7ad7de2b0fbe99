// What the other programs for a Cortex-M0 need of their board, without tinytally.

#include "board.h"

void on_timer(void) {
}

int main(void) {
    uint8_t byte = (uint8_t)(board_chip_id() + board_random());
    board_start_serial();
    board_write(NULL, &byte, 1);
#ifdef WITH_STORAGE
    board_write((void *)&board_flash, &byte, 1);
#endif
    return 0;
}
