#include "platform.h"

#include <stdio.h>
#include <unistd.h>

#include <generated/csr.h>
#include <irq.h>

enum { FRACTION_BITS = 20 };

uint32_t board_clocks(void) {
    const uint64_t ratio =
        ((uint64_t)DIGITAL_NEURON_CLOCK_FREQUENCY << FRACTION_BITS) / CONFIG_CLOCK_FREQUENCY;
    timer0_uptime_latch_write(1);
    return (uint32_t)(timer0_uptime_cycles_read() * ratio >> FRACTION_BITS);
}

static int put(char letter, FILE *file) {
    while (uart_txfull_read()) continue;
    uart_rxtx_write((uint8_t)letter);
    return (uint8_t)letter;
}

static FILE uart = FDEV_SETUP_STREAM(put, NULL, NULL, _FDEV_SETUP_WRITE);
__attribute__((used)) FILE *const stdin = &uart, *const stdout = &uart, *const stderr = &uart;

__attribute__((used)) void _exit(int status) {
    while (!uart_txempty_read()) continue;
    ctrl_scratch_write((uint32_t)status);
    for (;;) continue;
}

static void __attribute__((aligned(4))) trapped(void) {
    printf("trap %lu at %#lx\n", csrr(mcause), csrr(mepc));
    _exit(1);
}

static void __attribute__((constructor)) catch_traps(void) {
    irq_setie(0);
    csrw(mtvec, (uintptr_t)trapped);
}
