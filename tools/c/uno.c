// Runs a program on an Uno in simavr, and prints what it sends on its serial port:
//
//     uno PROGRAM.elf EEPROM_FILE LINES [PULSES]
//
// It stops after so many lines. If there are PULSES, it gives them on pin 2 after the first dump,
// 20 ms apart, and then asks for another dump. At the end it writes the EEPROM back to its file, and
// prints the cycles until the first byte and the deepest stack to stderr.

#include <stdio.h>
#include <stdlib.h>

#include <avr_eeprom.h>
#include <avr_ioport.h>
#include <avr_uart.h>
#include <sim_avr.h>
#include <sim_elf.h>

#define HERTZ 16000000
#define HALF_A_PULSE (HERTZ / 100)
#define MOST_SECONDS 60

static avr_t *avr;
static long lines_left;
static long edges_left;
static unsigned long first_byte_at;

static avr_irq_t *uart(int which) {
    return avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), which);
}

static void on_byte(avr_irq_t *irq, uint32_t byte, void *unused) {
    (void)irq;
    (void)unused;
    if (!first_byte_at) {
        first_byte_at = avr->cycle;
    }
    putchar((int)byte);
    if (byte == '\n') {
        lines_left--;
    }
}

static avr_cycle_count_t on_edge(avr_t *unused, avr_cycle_count_t now, void *argument) {
    (void)unused;
    (void)argument;
    if (lines_left == 1 && edges_left == 0) {
        avr_raise_irq(uart(UART_IRQ_INPUT), '?');
        return 0;
    }
    if (lines_left == 1) {
        edges_left--;
        avr_raise_irq(avr_io_getirq(avr, AVR_IOCTL_IOPORT_GETIRQ('D'), 2), edges_left % 2 == 0);
    }
    return now + HALF_A_PULSE;
}

static void on_message(avr_t *unused, const int level, const char *format, va_list arguments) {
    (void)unused;
    if (level <= LOG_ERROR) {
        vfprintf(stderr, format, arguments);
    }
}

static void start(const char *program) {
    static elf_firmware_t firmware;
    uint32_t flags = 0; // so that simavr neither prints the serial port itself, nor waits for it
    avr_global_logger_set(on_message);
    avr = avr_make_mcu_by_name("atmega328p");
    if (elf_read_firmware(program, &firmware) != 0) {
        exit(1);
    }
    firmware.frequency = HERTZ;
    avr_init(avr);
    avr_load_firmware(avr, &firmware);
    avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &flags);
    avr_irq_register_notify(uart(UART_IRQ_OUTPUT), on_byte, NULL);
}

int main(int count, char **arguments) {
    static uint8_t bytes[1024];
    avr_eeprom_desc_t eeprom = {bytes, 0, sizeof bytes};
    FILE *file = count >= 4 ? fopen(arguments[2], "r+b") : NULL;
    if (!file) {
        return 2;
    }
    start(arguments[1]);
    if (fread(bytes, sizeof bytes, 1, file) == 1) {
        avr_ioctl(avr, AVR_IOCTL_EEPROM_SET, &eeprom);
    }
    lines_left = atol(arguments[3]);
    if (count > 4) {
        edges_left = 2 * atol(arguments[4]);
        avr_cycle_timer_register(avr, HALF_A_PULSE, on_edge, NULL);
    }

    // The stack pointer is set a byte at a time, so only its value after a call or a push counts.
    unsigned lowest = avr->ramend;
    unsigned before = avr->ramend;
    while (lines_left > 0 && avr->cycle < (avr_cycle_count_t)MOST_SECONDS * HERTZ) {
        if (avr_run(avr) == cpu_Crashed) {
            break;
        }
        unsigned pointer = avr->data[R_SPL] | avr->data[R_SPH] << 8;
        if (before - pointer - 1 < 2 && pointer < lowest) {
            lowest = pointer;
        }
        before = pointer;
    }
    avr_ioctl(avr, AVR_IOCTL_EEPROM_GET, &eeprom);
    rewind(file);
    fwrite(eeprom.ee, sizeof bytes, 1, file);
    fclose(file);
    fprintf(stderr, "%lu %u\n", first_byte_at, avr->ramend - lowest);
    return lines_left > 0;
}
