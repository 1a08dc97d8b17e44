/* Uses every name that release 0.1 documented, in the ways that a new field or name would break. */
#include "dn_driver.h"
#include "lenet5.h"

#if LENET5_SOFTMAX + LENET5_LOG_SOFTMAX > 1 || LENET5_WEIGHT_BITS != 8 || !LENET5_IMAGE_CRC32
#error "these are for the preprocessor too"
#endif

static uint32_t peek(void *context, uint32_t offset) { return context ? offset : 0; }
static void poke(void *context, uint32_t offset, uint32_t value) { *(uint32_t *)context = offset ^ value; }

const struct dn_device by_position = {peek, poke, 0};
const struct dn_buffers buffers_by_position = {0, 0, LENET5_OUTPUT_BYTES, 0, LENET5_SCRATCH_BYTES};
const struct dn_status status_by_position = {false, false, false, DN_ERROR_NONE, 0, 0};

const uint32_t sizes[] = {
    LENET5_IMAGE_BYTES, LENET5_INPUT_BYTES, LENET5_W_ROWS, LENET5_FMAP_BYTES, LENET5_OUT_BYTES,
    LENET5_SLOTS, LENET5_PARAM_ROWS, LENET5_PROGRAM_BEATS,
    LENET5_INPUT_VALUES, LENET5_INPUT_HEIGHT, LENET5_INPUT_WIDTH, LENET5_INPUT_CHANNELS,
    LENET5_INPUT_ELEMENT_BYTES, LENET5_INPUT_OFFSET(1u, 2u, 0u), LENET5_INPUT_INDEX(1u, 2u, 0u),
    LENET5_OUTPUT_VALUES, LENET5_OUTPUT_HEIGHT, LENET5_OUTPUT_WIDTH, LENET5_OUTPUT_CHANNELS,
    LENET5_OUTPUT_ELEMENT_BYTES, LENET5_OUTPUT_OFFSET(0u, 0u, 3u), LENET5_OUTPUT_INDEX(0u, 0u, 3u),
};

double constants(void) {
    return lenet5_input_scale[0] * LENET5_INPUT_ZERO + lenet5_input_offset[0] +
           lenet5_output_scale[9] * LENET5_OUTPUT_ZERO + lenet5_output_offset[9] +
           LENET5_SAMPLE_SCALE * lenet5_sample_mean[0] / lenet5_sample_std[0];
}

/* With no default, -Wall refuses this if the enumeration grows. */
int may_try_again(enum dn_result result) {
    switch (result) {
    case DN_BUSY:
    case DN_TIMED_OUT: return 1;
    case DN_OK:
    case DN_NO_DEVICE:
    case DN_MISALIGNED:
    case DN_NOT_STARTED:
    case DN_FAILED: break;
    }
    return 0;
}
