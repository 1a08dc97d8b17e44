/* Runs the self-test and then every sample, and prints a line for each: its class, the clocks from
 * the raw sample to that class, the accelerator's share of them, and the output buffer. */
#include <stdio.h>
#include <stdlib.h>

#include "board.h"
#include "network.h"

enum { SLEEPS = 1, IN_PLACE_RUNS = 3 };

#define PACK(i)                                                        \
    _Generic(sample,                                                   \
        const uint8_t *: network_pack_input##i##_uint8,                \
        const int8_t *: network_pack_input##i##_int8,                  \
        const int16_t *: network_pack_input##i##_int16,                \
        const float *: network_pack_input##i)(sample, network->input); \
    sample += NETWORK_INPUT##i##_VALUES;
#define AND_VALUES(i) +NETWORK_INPUT##i##_VALUES

/* printf would push the code that is being timed out of both caches. */
static void print_number(uint32_t number) {
    if (number >= 10) print_number(number / 10);
    putchar('0' + number % 10);
}

static void print_field(const char *name, uint32_t number) {
    fputs(name, stdout);
    print_number(number);
}

static void print_bytes(const uint8_t *bytes, uint32_t count) {
    for (uint32_t i = 0; i < count; ++i) {
        const uint8_t byte = bytes[i];
        putchar("0123456789abcdef"[byte >> 4]);
        putchar("0123456789abcdef"[byte & 15]);
    }
}

/* With no sample, the input is in place already. */
static void classify(struct dn_stream *stream, const BOARD_SAMPLE_TYPE *sample) {
    const struct dn_network *network = stream->network;
    const uint32_t start = board_clocks();
    if (sample) {
        BOARD_EACH_INPUT(PACK)
    }
    const int result = NETWORK_HAS_STATE      ? dn_step(stream, SLEEPS)
                       : stream->signed_input ? dn_run_signed(network, SLEEPS)
                                              : dn_run(network, SLEEPS);
    const uint32_t best = network_best_class(network->output);
    const uint32_t clocks = board_clocks() - start;

    const struct dn_status status = dn_read_status(&network->device);
    if (result != DN_OK) {
        printf("A run failed: result %d, error %d\n", result, status.error);
        exit(1);
    }
    print_field(sample ? "packed: class " : "in place: class ", best);
    print_field(" total ", clocks);
    print_field(" accelerator ", status.clocks);
    fputs(" output ", stdout);
    print_bytes(network->output, NETWORK_OUTPUT_BYTES);
    putchar('\n');
}

int main(void) {
    static const struct dn_known_answer known = NETWORK_KNOWN_ANSWER;
    struct dn_network network = board_network();
    struct dn_stream stream = {.network = &network};
    const enum dn_verdict verdict = dn_self_test(&network, &known, SLEEPS);
    if (verdict != DN_PASSED) {
        printf("The self-test failed: verdict %d, error %d\n", verdict,
               dn_read_status(&network.device).error);
        return 1;
    }
    for (uint32_t i = 0; i < BOARD_SAMPLES; ++i)
        classify(&stream, board_samples + i * (0 BOARD_EACH_INPUT(AND_VALUES)));

    /* The first sample again, as if a camera had put it where the accelerator can read it. */
    if (_Generic(*board_samples, uint8_t: NETWORK_INPUT_IN_PLACE,
                 int8_t: NETWORK_SIGNED_INPUT_IN_PLACE, default: 0)) {
        stream.signed_input = _Generic(*board_samples, int8_t: true, default: false);
        network.input = board_shared(board_samples);
        for (uint32_t i = 0; i < IN_PLACE_RUNS; ++i) classify(&stream, NULL);
    }
    return 0;
}
