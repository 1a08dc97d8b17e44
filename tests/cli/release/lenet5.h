/* Describes the memory image lenet5.bin. Written by `digital-neuron export`. */
#ifndef LENET5_NETWORK_H
#define LENET5_NETWORK_H

#include <stdint.h>

/* The parameters of dn_top that the image is for. Other hardware ends with BAD_CONFIG. */
#define LENET5_WEIGHT_BITS 8u
#define LENET5_W_ROWS 240u
#define LENET5_FMAP_BYTES 131072u
#define LENET5_OUT_BYTES 32768u
#define LENET5_SLOTS 128u
#define LENET5_PARAM_ROWS 128u
#define LENET5_PROGRAM_BEATS 1024u

/* The image and the three buffers may be anywhere, each on a 16-byte boundary. */
#define LENET5_IMAGE_BYTES 74144u
#define LENET5_IMAGE_CRC32 0x3484878Du
#define LENET5_INPUT_BYTES 784u
#define LENET5_OUTPUT_BYTES 64u
#define LENET5_SCRATCH_BYTES 0u

/* One sample of the ONNX input has the shape (1, 28, 28). */
#define LENET5_INPUT_VALUES 784u
#define LENET5_INPUT_HEIGHT 28u
#define LENET5_INPUT_WIDTH 28u
#define LENET5_INPUT_CHANNELS 1u
/* An element is an unsigned byte. */
#define LENET5_INPUT_ELEMENT_BYTES 1u
/* The byte offset of an element in the buffer. */
#define LENET5_INPUT_OFFSET(y, x, c) \
    ((y) * 28u + (x) * 1u + (c) / 1u * 800u + (c) % 1u * 1u)
/* The index of that element in the flattened ONNX sample. */
#define LENET5_INPUT_INDEX(y, x, c) ((y) * 28u + (x) * 1u + (c) * 0u)
/* real = scale[c] * (element - ZERO) + offset[c] */
#define LENET5_INPUT_ZERO 0
static const double lenet5_input_scale[] = {
    0.00392156862745098
};
static const double lenet5_input_offset[] = {
    0.0
};

/* The real input is (sample * SAMPLE_SCALE - mean[k]) / std[k], with k = SAMPLE_CHANNEL(index). */
#define LENET5_SAMPLE_SCALE (0.00392156862745098)
#define LENET5_SAMPLE_CHANNEL(index) ((index) / 784u % 1u)
static const double lenet5_sample_mean[] = {
    0.0
};
static const double lenet5_sample_std[] = {
    1.0
};

/* One sample of the ONNX output has the shape (10,). */
#define LENET5_OUTPUT_VALUES 10u
#define LENET5_OUTPUT_HEIGHT 1u
#define LENET5_OUTPUT_WIDTH 1u
#define LENET5_OUTPUT_CHANNELS 10u
/* An element is a little-endian int32_t. */
#define LENET5_OUTPUT_ELEMENT_BYTES 4u
/* The byte offset of an element in the buffer. */
#define LENET5_OUTPUT_OFFSET(y, x, c) \
    ((y) * 64u + (x) * 64u + (c) / 16u * 64u + (c) % 16u * 4u)
/* The index of that element in the flattened ONNX sample. */
#define LENET5_OUTPUT_INDEX(y, x, c) ((y) * 0u + (x) * 0u + (c) * 1u)
/* real = scale[c] * (element - ZERO) + offset[c] */
#define LENET5_OUTPUT_ZERO 0
static const double lenet5_output_scale[] = {
    0.0002297625114423033, 0.00019120161502630116, 0.00018645736781595636,
    0.00015035127755218608, 0.00013332878592284665, 0.00015728231465261553,
    0.00019242980142569784, 0.00013070536681457365, 0.00018764602670029413,
    0.00014826238643402996
};
static const double lenet5_output_offset[] = {
    -5.831228545551126e-05, -2.308783602633646e-06, 5.1838272815567243e-05,
    -2.3675654887367337e-05, -4.905498312571255e-05, 3.5421063484947224e-05,
    -8.874787886969937e-05, 2.4781041560228978e-05, -8.80755050474899e-05,
    -2.4522882958191716e-05
};

/* The model does not end in a softmax. */
#define LENET5_SOFTMAX 0
#define LENET5_LOG_SOFTMAX 0

/* Fill the input buffer from one sample in the ONNX layout, as `digital-neuron run` does. */
static inline void lenet5_pack_input(const float *sample, uint8_t *buffer) {
    for (uint32_t y = 0; y < LENET5_INPUT_HEIGHT; ++y)
        for (uint32_t x = 0; x < LENET5_INPUT_WIDTH; ++x)
            for (uint32_t c = 0; c < LENET5_INPUT_CHANNELS; ++c) {
                const uint32_t i = LENET5_INPUT_INDEX(y, x, c);
                const uint32_t k = LENET5_SAMPLE_CHANNEL(i);
                const double scaled = (double)sample[i] * LENET5_SAMPLE_SCALE;
                const float real = (float)((scaled - lenet5_sample_mean[k]) / lenet5_sample_std[k]);
                const double steps = ((double)real - lenet5_input_offset[c]) / lenet5_input_scale[c];
                const double bounded = steps > 512 ? 512 : steps > -512 ? steps : -512;
                int32_t code = (int32_t)(bounded + 512.5) - 512;
                if (code - bounded >= 0.5 && code % 2) --code; /* A tie goes to the even side. */
                code += LENET5_INPUT_ZERO;
                buffer[LENET5_INPUT_OFFSET(y, x, c)] = (uint8_t)(code < 0 ? 0 : code > 255 ? 255 : code);
            }
}

/* Read the output buffer as real values in the ONNX layout, before any softmax. Each channel has
 * a scale of its own, so compare these values, not the elements. */
static inline void lenet5_unpack_output(const uint8_t *buffer, float *values) {
    for (uint32_t y = 0; y < LENET5_OUTPUT_HEIGHT; ++y)
        for (uint32_t x = 0; x < LENET5_OUTPUT_WIDTH; ++x)
            for (uint32_t c = 0; c < LENET5_OUTPUT_CHANNELS; ++c) {
                const uint8_t *at = buffer + LENET5_OUTPUT_OFFSET(y, x, c);
                const int32_t top = at[3] < 128 ? at[3] : at[3] - 256;
                const double element = ((top * 256.0 + at[2]) * 256.0 + at[1]) * 256.0 + at[0];
                const double real = lenet5_output_scale[c] * (element - LENET5_OUTPUT_ZERO);
                values[LENET5_OUTPUT_INDEX(y, x, c)] = (float)(real + lenet5_output_offset[c]);
            }
}

#endif
