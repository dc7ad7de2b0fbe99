// The part of the example's board.h that the tests need, for an Uno.

#include "board.h"

#include <avr/interrupt.h>
#include <avr/io.h>

void board_start_serial(void) {
    UBRR0 = 0;
    UCSR0B = 1 << TXEN0;
}

void board_write(void *context, const uint8_t *data, size_t size) {
    (void)context;
    for (size_t i = 0; i < size; i++) {
        loop_until_bit_is_set(UCSR0A, UDRE0);
        UDR0 = data[i];
    }
}

void board_start_timer(uint32_t microseconds) {
    TCCR1B = 1 << WGM12 | 1 << CS10;
    OCR1A = (uint16_t)(16 * microseconds);
    TIMSK1 = 1 << OCIE1A;
    sei();
}

void board_clear_timer(void) {
}

ISR(TIMER1_COMPA_vect) {
    on_timer();
}
