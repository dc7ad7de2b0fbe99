// The few parts of an nRF51 that the example needs. For another chip, replace board.c.

#ifndef BOARD_H
#define BOARD_H

#include "tinytally.h"

#define TIMER_INTERRUPT 8

// Two pages of flash.
extern const tt_storage board_flash;

uint64_t board_chip_id(void);
uint32_t board_random(void);

void board_start_serial(void);
void board_write(void *context, const uint8_t *data, size_t size);

// Interrupt at this interval. The program defines on_timer, which must call board_clear_timer.
void board_start_timer(uint32_t microseconds);
void board_clear_timer(void);
void on_timer(void);

#endif
