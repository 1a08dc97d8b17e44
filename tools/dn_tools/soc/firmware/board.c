#include "board.h"

#include <generated/csr.h>
#include <generated/mem.h>
#include <irq.h>

#include "dn_litex.h"
#include "network.h"

enum { LINE = 32 };

BOARD_EMBED(board_image, "network.bin");
BOARD_INCLUDE(board_samples, "samples.raw");

static struct {
    uint8_t input[DN_WHOLE_LINES(NETWORK_INPUT_BYTES, LINE)];
    uint8_t output[DN_WHOLE_LINES(NETWORK_OUTPUT_BYTES, LINE)];
    uint8_t scratch[DN_WHOLE_LINES(NETWORK_SCRATCH_BYTES, LINE)];
} buffers __attribute__((aligned(LINE)));

void *board_shared(const void *start) { return dn_litex_share(start, NETWORK_INPUT_BYTES); }

/* Interrupts stay off, so no handler runs: a pending one only ends the wait. */
static void sleep_until_interrupt(void *context) {
    while (!(irq_pending() & 1u << DIGITAL_NEURON_INTERRUPT)) __asm__ volatile("wfi");
}

struct dn_network board_network(void) {
    struct dn_network network = {
        .device = dn_mapped_device((void *)DIGITAL_NEURON_BASE),
        .hooks = dn_litex_hooks(),
        .image = board_image,
        .image_bytes = NETWORK_IMAGE_BYTES,
        .input = dn_litex_share(buffers.input, sizeof buffers.input),
        .input_bytes = sizeof buffers.input,
        .output = dn_litex_share(buffers.output, sizeof buffers.output),
        .output_bytes = sizeof buffers.output,
        .scratch = dn_litex_share(buffers.scratch, sizeof buffers.scratch),
        .scratch_bytes = sizeof buffers.scratch,
    };
    network.hooks.sleep = sleep_until_interrupt;
    digital_neuron_ev_enable_write(1);
    irq_setmask(1u << DIGITAL_NEURON_INTERRUPT);
    return network;
}
