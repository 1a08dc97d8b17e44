/* Firmware that classifies digits with the files of `digital-neuron export lenet5.dnn`. */
#include "dn_driver.h"
#include "lenet5.h"

/* One block of memory that the accelerator can reach, with lenet5.bin at its start. */
enum {
    IMAGE_AT = 0,
    INPUT_AT = IMAGE_AT + LENET5_IMAGE_BYTES,
    OUTPUT_AT = INPUT_AT + LENET5_INPUT_BYTES,
    SCRATCH_AT = OUTPUT_AT + LENET5_OUTPUT_BYTES,
    BLOCK_BYTES = SCRATCH_AT + LENET5_SCRATCH_BYTES
};

enum { PATIENCE = 1000000 }; /* reads of the status register */

const uint32_t example_block_bytes = BLOCK_BYTES;

/* `bus` is the block's address as the accelerator sees it. */
enum dn_result example_load(const struct dn_device *device, uint32_t bus) {
    return dn_load(device, bus + IMAGE_AT);
}

/* The digit in 28 x 28 pixels from 0 to 255, or -1 if the run failed. */
int example_classify(const struct dn_device *device, uint8_t *block, uint32_t bus,
                     const float pixels[LENET5_INPUT_VALUES], float scores[LENET5_OUTPUT_VALUES]) {
    const struct dn_buffers buffers = {
        .input = bus + INPUT_AT,
        .output = bus + OUTPUT_AT,
        .output_bytes = LENET5_OUTPUT_BYTES,
        .scratch = bus + SCRATCH_AT,
        .scratch_bytes = LENET5_SCRATCH_BYTES,
    };
    lenet5_pack_input(pixels, block + INPUT_AT);
    if (dn_start(device, &buffers) != DN_OK) return -1;

    const enum dn_result result = dn_wait(device, PATIENCE);
    if (result == DN_TIMED_OUT) {
        dn_abort(device);
        dn_wait(device, PATIENCE);
    }
    if (result != DN_OK) return -1;

    lenet5_unpack_output(block + OUTPUT_AT, scores);
    uint32_t best = 0;
    for (uint32_t digit = 1; digit < LENET5_OUTPUT_VALUES; ++digit)
        if (scores[digit] > scores[best]) best = digit;
    return (int)best;
}
