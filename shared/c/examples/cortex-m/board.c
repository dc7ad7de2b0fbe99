#include "board.h"

#define REGISTER(address) (*(volatile uint32_t *)(uintptr_t)(address))

#define DEVICE_ID_LOW REGISTER(0x10000060)
#define DEVICE_ID_HIGH REGISTER(0x10000064)

#define UART_START REGISTER(0x40002008)
#define UART_IS_READY REGISTER(0x4000211C)
#define UART_ENABLE REGISTER(0x40002500)
#define UART_PIN REGISTER(0x4000250C)
#define UART_DATA REGISTER(0x4000251C)
#define UART_BAUD REGISTER(0x40002524)

#define TIMER_START REGISTER(0x40008000)
#define TIMER_HAS_FIRED REGISTER(0x40008140)
#define TIMER_SHORTCUTS REGISTER(0x40008200)
#define TIMER_INTERRUPTS REGISTER(0x40008304)
#define TIMER_WIDTH REGISTER(0x40008508)
#define TIMER_PRESCALER REGISTER(0x40008510)
#define TIMER_LIMIT REGISTER(0x40008540)

#define RANDOM_START REGISTER(0x4000D000)
#define RANDOM_IS_READY REGISTER(0x4000D100)
#define RANDOM_VALUE REGISTER(0x4000D508)

#define FLASH_IS_READY REGISTER(0x4001E400)
#define FLASH_MODE REGISTER(0x4001E504)
#define FLASH_ERASE_PAGE REGISTER(0x4001E508)

#define ENABLE_INTERRUPTS REGISTER(0xE000E100)

#define PAGE 1024
#define SAVES (254 * PAGE)

enum { FLASH_READ, FLASH_WRITE, FLASH_ERASE };

uint64_t board_chip_id(void) {
    return (uint64_t)DEVICE_ID_HIGH << 32 | DEVICE_ID_LOW;
}

uint32_t board_random(void) {
    uint32_t value = 0;
    RANDOM_START = 1;
    for (int i = 0; i < 4; i++) {
        while (!RANDOM_IS_READY) {
        }
        value = value << 8 | RANDOM_VALUE;
        RANDOM_IS_READY = 0;
    }
    return value;
}

void board_start_serial(void) {
    UART_PIN = 24;
    UART_BAUD = 0x01D7E000; // 115,200
    UART_ENABLE = 4;
    UART_START = 1;
}

void board_write(void *context, const uint8_t *data, size_t size) {
    (void)context;
    for (size_t i = 0; i < size; i++) {
        UART_IS_READY = 0;
        UART_DATA = data[i];
        while (!UART_IS_READY) {
        }
    }
}

void board_start_timer(uint32_t microseconds) {
    TIMER_WIDTH = 3;     // 32 bits
    TIMER_PRESCALER = 4; // 1 MHz
    TIMER_LIMIT = microseconds;
    TIMER_SHORTCUTS = 1; // at the limit, start again from 0
    TIMER_INTERRUPTS = 1 << 16;
    ENABLE_INTERRUPTS = 1 << TIMER_INTERRUPT;
    TIMER_START = 1;
}

void board_clear_timer(void) {
    TIMER_HAS_FIRED = 0;
}

static void set_flash_mode(uint32_t mode) {
    while (!FLASH_IS_READY) {
    }
    FLASH_MODE = mode;
}

static int read_flash(void *context, uint32_t at, uint8_t *data, size_t size) {
    (void)context;
    const volatile uint8_t *saves = (const uint8_t *)(uintptr_t)SAVES;
    for (size_t i = 0; i < size; i++) {
        data[i] = saves[at + i];
    }
    return 0;
}

static int write_flash(void *context, uint32_t at, const uint8_t *data, size_t size) {
    (void)context;
    for (size_t i = 0; i < size; i += 4) {
        uint32_t word = data[i] | data[i + 1] << 8 | data[i + 2] << 16 | (uint32_t)data[i + 3] << 24;
        set_flash_mode(FLASH_WRITE);
        REGISTER(SAVES + at + i) = word;
    }
    set_flash_mode(FLASH_READ);
    return 0;
}

static int erase_flash(void *context, uint32_t at, uint32_t size) {
    (void)context;
    for (uint32_t page = at; page < at + size; page += PAGE) {
        set_flash_mode(FLASH_ERASE);
        FLASH_ERASE_PAGE = SAVES + page;
    }
    set_flash_mode(FLASH_READ);
    return 0;
}

const tt_storage board_flash = {read_flash, write_flash, erase_flash, NULL, 2 * PAGE};
