#include "board.h"

#include <stdio.h>
#include <unistd.h>

#include <generated/csr.h>
#include <generated/mem.h>
#include <irq.h>
#include <system.h>

#include "network.h"

enum { LINE = 32 };

#define EMBED(symbol, file)                                                             \
    __asm__(".pushsection .rodata." #symbol "\n.balign 32\n.global " #symbol "\n" #symbol \
            ":\n.incbin \"" file "\"\n.popsection")

EMBED(board_image, "network.bin");
EMBED(board_samples, "samples.raw");
extern const uint8_t board_image[];

static struct {
    uint8_t input[DN_WHOLE_LINES(NETWORK_INPUT_BYTES, LINE)];
    uint8_t output[DN_WHOLE_LINES(NETWORK_OUTPUT_BYTES, LINE)];
    uint8_t scratch[DN_WHOLE_LINES(NETWORK_SCRATCH_BYTES, LINE)];
} buffers __attribute__((aligned(LINE)));

/* The processor's data cache writes through, so it never needs cleaning. */
#ifdef DIGITAL_NEURON_WINDOW_BASE

/* On its own port the accelerator passes by the L2 cache too, which writes back and can only be
 * flushed whole. So the buffers are reached through the window, which nothing caches. */
static int is_cached(const void *start) { return (uintptr_t)start < DIGITAL_NEURON_WINDOW_BASE; }

void *board_shared(const void *start) {
    return (void *)((uintptr_t)start - MAIN_RAM_BASE + DIGITAL_NEURON_WINDOW_BASE);
}

static uint32_t bus_address(void *context, const void *start) {
    return (uintptr_t)start - (is_cached(start) ? 0 : DIGITAL_NEURON_WINDOW_BASE - MAIN_RAM_BASE);
}

/* Reading twice a cache's size of other memory pushes out all that it held. */
static void flush_caches(void) {
    const uintptr_t end = MAIN_RAM_BASE + MAIN_RAM_SIZE;
    flush_cpu_dcache();
    for (uintptr_t at = end - 2 * CONFIG_L2_SIZE; at < end; at += LINE) *(volatile uint32_t *)at;
}

static void clean(void *context, const void *start, uint32_t bytes) {
    if (is_cached(start)) flush_caches();
}

static void invalidate(void *context, void *start, uint32_t bytes) {
    if (is_cached(start)) flush_caches();
}

static const struct dn_hooks memory_hooks = {
    .clean = clean, .invalidate = invalidate, .bus_address = bus_address, .cache_line = LINE};

#else

/* On the main bus the accelerator shares the L2 cache with the processor. */
void *board_shared(const void *start) { return (void *)start; }
static void invalidate(void *context, void *start, uint32_t bytes) { flush_cpu_dcache(); }
static const struct dn_hooks memory_hooks = {.invalidate = invalidate};

#endif

/* Interrupts stay off, so no handler runs: a pending one only ends the wait. */
static void sleep_until_interrupt(void *context) {
    while (!(irq_pending() & 1u << DIGITAL_NEURON_INTERRUPT)) __asm__ volatile("wfi");
}

struct dn_network board_network(void) {
    struct dn_network network = {
        .device = dn_mapped_device((void *)DIGITAL_NEURON_BASE),
        .hooks = memory_hooks,
        .image = board_image,
        .image_bytes = NETWORK_IMAGE_BYTES,
        .input = board_shared(buffers.input),
        .input_bytes = sizeof buffers.input,
        .output = board_shared(buffers.output),
        .output_bytes = sizeof buffers.output,
        .scratch = board_shared(buffers.scratch),
        .scratch_bytes = sizeof buffers.scratch,
    };
    network.hooks.sleep = sleep_until_interrupt;
    digital_neuron_ev_enable_write(1);
    irq_setmask(1u << DIGITAL_NEURON_INTERRUPT);
    return network;
}

uint32_t board_clocks(void) {
    timer0_uptime_latch_write(1);
    return (uint32_t)timer0_uptime_cycles_read();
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
