// What runs before main: it sets up the variables.

#include "board.h"

extern uint32_t data_in_flash[], data_start[], data_end[], bss_end[], stack_top[];

int main(void);

void on_reset(void) {
    const uint32_t *source = data_in_flash;
    for (uint32_t *word = data_start; word != bss_end; word++) {
        *word = (uintptr_t)word < (uintptr_t)data_end ? *source++ : 0;
    }
    main();
    while (1) {
    }
}

__attribute__((section(".vectors"))) const struct {
    uint32_t *stack;
    void (*handlers[24])(void);
} vectors = {stack_top, {[0] = on_reset, [15 + TIMER_INTERRUPT] = on_timer}};
