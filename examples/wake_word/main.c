/* Listens for a wake word, and reads a digit with LeNet-5 between every two steps.
 * docs/guide/wake-word.md says how to run it on the simulated SoC. */
#include <stdio.h>

#include "board.h"
#include "lenet5.h"
#include "network.h"

enum { SLEEPS = 1, SIDE = 28 };

BOARD_EMBED(lenet5_image, "lenet5.bin");
static uint8_t input[DN_WHOLE_LINES(LENET5_INPUT_BYTES, 32)] __attribute__((aligned(32)));
static uint8_t output[DN_WHOLE_LINES(LENET5_OUTPUT_BYTES, 32)] __attribute__((aligned(32)));
static uint8_t scratch[DN_WHOLE_LINES(LENET5_SCRATCH_BYTES, 32)] __attribute__((aligned(32)));

/* LeNet-5, with a stroke of a pen as its input. */
static struct dn_network reader_beside(struct dn_network network) {
    static uint8_t pixels[SIDE][SIDE];
    network.image = lenet5_image, network.image_bytes = LENET5_IMAGE_BYTES;
    network.input = input, network.input_bytes = sizeof input;
    network.output = output, network.output_bytes = sizeof output;
    network.scratch = scratch, network.scratch_bytes = sizeof scratch;
    for (int y = 4; y < 24; ++y) pixels[y][13] = pixels[y][14] = pixels[y][15] = 255;
    lenet5_pack_uint8(&pixels[0][0], input);
    return network;
}

int main(void) {
    const struct dn_network listener = board_network(), reader = reader_beside(listener);
    struct dn_stream stream = {.network = &listener};
    unsigned ones = 0;
    for (unsigned step = 0; step < BOARD_SAMPLES; ++step) {
        float probability;
        network_pack_int8(board_samples + step * NETWORK_INPUT_VALUES, listener.input);
        const int result = dn_step(&stream, SLEEPS);
        if (result != DN_OK) {
            printf("step %u: %s\n", step, result == DN_STATE_LOST ? "the state was lost" : "failed");
            return 1;
        }
        network_unpack_output(listener.output, &probability);
        if (probability > 0.5f) printf("step %u: heard\n", step);

        if (dn_open(&reader) != DN_OK || dn_run(&reader, SLEEPS) != DN_OK) return 1;
        ones += lenet5_best_class(output) == 1;
    }
    printf("LeNet-5 read a 1 in %u of %u turns\n", ones, BOARD_SAMPLES);
    return 0;
}
