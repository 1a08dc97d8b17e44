/* Each order in which firmware might fill a buffer, share it and run. Every line that it prints
 * compares a whole output with that of the plainest order. */
#include <stdio.h>
#include <string.h>

#include <generated/mem.h>

#include "board.h"
#include "dn_litex.h"
#include "network.h"

enum { BYTES = NETWORK_INPUT_BYTES, ORDERS = 7 };
#define IN_THIS_ORDER __asm__ volatile("" ::: "memory")
#define ALIGNED __attribute__((aligned(32)))

static uint8_t frame[BYTES] ALIGNED, late[BYTES] ALIGNED, output[NETWORK_OUTPUT_BYTES] ALIGNED;
static struct { uint8_t frame[BYTES - 1]; volatile uint8_t neighbour; } ragged ALIGNED;
static uint8_t found[ORDERS][NETWORK_OUTPUT_BYTES];
static struct { const char *name; int digit; } orders[ORDERS];
static int count;

static void pack(int digit, void *to) { network_pack_uint8(board_samples + digit * 784, to); }

static void run(const struct dn_network *network, const char *name, int digit) {
    if (dn_run(network, 1) == DN_OK) memcpy(found[count], network->output, NETWORK_OUTPUT_BYTES);
    orders[count].name = name, orders[count++].digit = digit;
}

int main(void) {
    const struct dn_network plain = board_network();
    struct dn_network network = plain;
    pack(1, network.input);
    dn_open(&network);
    run(&network, "packed before dn_open", 1);

    for (int digit = 0; digit < 2; ++digit) {
        pack(digit, frame);
        network.input = board_shared(frame);
        run(&network, digit ? "filled and shared again" : "filled and then shared", digit);
    }

    memset(late, 0xFF, BYTES);
    pack(2, network.input = board_shared(late));
    dn_open(&network);
    run(&network, "dirty, shared and then filled", 2);

    /* A digit's last pixel is 0, which is what the neighbour then holds. */
    uint8_t *const shared = dn_litex_share(ragged.frame, sizeof ragged.frame);
    memset(shared, 0xFF, sizeof ragged.frame);
    IN_THIS_ORDER;
    ragged.neighbour = 0;
    IN_THIS_ORDER;
    memcpy(shared, board_samples, sizeof ragged.frame);
    network.input = shared;
    dn_open(&network);
    run(&network, "a neighbour in its last line", 0);

    network.input = frame, network.output = output, network.output_bytes = sizeof output;
    for (int digit = 1; digit < 3; ++digit) {
        pack(digit, frame);
        memset(output, 0xFF, sizeof output);
        run(&network, digit == 1 ? "never shared" : "never shared, again", digit);
    }

    network.input = (void *)SRAM_BASE;
    printf("an input in SRAM: %s\n", dn_run(&network, 1) == DN_MISALIGNED ? "refused" : "run");
    for (int i = 0; i < count; ++i) {
        pack(orders[i].digit, plain.input);
        if (dn_run(&plain, 1) != DN_OK) return 1;
        const int differs = memcmp(found[i], plain.output, NETWORK_OUTPUT_VALUES * sizeof(int32_t));
        printf("%s: %s\n", orders[i].name, differs ? "wrong" : "right");
    }
    return 0;
}
