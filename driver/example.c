/* Firmware that classifies digits with the files of `digital-neuron export lenet5.dnn --driver
 * --self-test`. It uses no floating point and no C library. */
#include "dn_driver.h"
#include "lenet5.h"

enum { CACHE_LINE = 64, PATIENCE = 1000000 };

/* One block of memory that the accelerator can reach, aligned to a cache line. */
struct example_memory {
    uint8_t image[DN_WHOLE_LINES(LENET5_IMAGE_BYTES, CACHE_LINE)]; /* Put lenet5.bin here. */
    uint8_t input[DN_WHOLE_LINES(LENET5_INPUT_BYTES, CACHE_LINE)];
    uint8_t output[DN_WHOLE_LINES(LENET5_OUTPUT_BYTES, CACHE_LINE)];
    uint8_t scratch[DN_WHOLE_LINES(LENET5_SCRATCH_BYTES, CACHE_LINE)];
};

const uint32_t example_memory_bytes = sizeof(struct example_memory);

/* Fill in a network whose `device` and `hooks` are set, and check that the board runs it. */
enum dn_verdict example_open(struct dn_network *network, struct example_memory *memory) {
    static const struct dn_known_answer known = LENET5_KNOWN_ANSWER;
    network->image = memory->image;
    network->image_bytes = sizeof memory->image;
    network->input = memory->input;
    network->input_bytes = sizeof memory->input;
    network->output = memory->output;
    network->output_bytes = sizeof memory->output;
    network->scratch = memory->scratch;
    network->scratch_bytes = sizeof memory->scratch;
    return dn_self_test(network, &known, PATIENCE);
}

/* The digit in 28 x 28 pixels, or -1 if the run failed. */
int example_digit(const struct dn_network *network, const uint8_t pixels[LENET5_INPUT_VALUES]) {
    lenet5_pack_uint8(pixels, (uint8_t *)network->input);
    if (dn_run(network, PATIENCE) != DN_OK) return -1;
    return (int)lenet5_best_class((const uint8_t *)network->output);
}
