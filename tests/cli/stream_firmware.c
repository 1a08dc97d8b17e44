/* Firmware for test_driver_streams.py. It takes commands on standard input, and reaches the
 * simulated accelerator by questions on standard output. Each buffer is exactly as large as its
 * header says and is allocated alone, so the sanitizers see any access beyond one. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "dn_driver.h"
#include "listener.h"
#include "other.h"

enum { MOST_BUFFERS = 16, APART = 1 << 20 };

static uint8_t *buffers[MOST_BUFFERS];
static unsigned buffer_count;

static uint32_t answer(void) {
    unsigned value;
    fflush(stdout);
    if (scanf("%u", &value) != 1) exit(0);
    return value;
}

static uint32_t read_register(void *context, uint32_t offset) {
    printf("read %u\n", offset);
    return answer();
}

static void write_register(void *context, uint32_t offset, uint32_t value) {
    printf("write %u %u\n", offset, value);
}

static uint32_t bus_address(void *context, const void *start) {
    unsigned number = 0;
    while (buffers[number] != start) ++number;
    return (number + 1) * APART;
}

/* Like a cache that takes every line for dirty: it writes back whatever it holds. */
static void clean(void *context, const void *start, uint32_t bytes) {
    printf("store %u", bus_address(context, start));
    for (uint32_t i = 0; i < bytes; ++i) printf(" %u", ((const uint8_t *)start)[i]);
    putchar('\n');
}

static void invalidate(void *context, void *start, uint32_t bytes) {
    printf("load %u %u\n", bus_address(context, start), bytes);
    for (uint32_t i = 0; i < bytes; ++i) ((uint8_t *)start)[i] = (uint8_t)answer();
}

static uint8_t *allocate(uint32_t bytes, const char *file) {
    uint8_t *start = buffers[buffer_count++] = memset(malloc(bytes), 0xEE, bytes);
    printf("map %u %u\n", buffer_count * APART, bytes);
    if (file) {
        FILE *opened = fopen(file, "rb");
        if (fread(start, 1, bytes, opened) != bytes) abort();
        fclose(opened);
    }
    return start;
}

#define NETWORK(NAME, file)                                                                     \
    {                                                                                           \
        {read_register, write_register, 0},                                                     \
        {.clean = clean, .invalidate = invalidate, .bus_address = bus_address},                 \
        allocate(NAME##_IMAGE_BYTES, file), NAME##_IMAGE_BYTES,                                 \
        allocate(NAME##_INPUT_BYTES, 0), NAME##_INPUT_BYTES,                                    \
        allocate(NAME##_OUTPUT_BYTES, 0), NAME##_OUTPUT_BYTES,                                  \
        allocate(NAME##_SCRATCH_BYTES, 0), NAME##_SCRATCH_BYTES                                 \
    }

static void pack(const struct dn_network *network) {
    int16_t sound[LISTENER_INPUT0_VALUES];
    int8_t motion[LISTENER_INPUT1_VALUES];
    for (unsigned i = 0; i < LISTENER_INPUT0_VALUES; ++i) sound[i] = (int16_t)answer();
    for (unsigned i = 0; i < LISTENER_INPUT1_VALUES; ++i) motion[i] = (int8_t)answer();
    listener_pack_input0_int16(sound, network->input);
    listener_pack_input1_int8(motion, network->input);
}

int main(void) {
    static const struct dn_known_answer known = LISTENER_KNOWN_ANSWER;
    struct dn_network network = NETWORK(LISTENER, "listener.bin");
    const struct dn_network other = NETWORK(OTHER, "other.bin");
    struct dn_network twin = network;
    twin.scratch = allocate(LISTENER_SCRATCH_BYTES, 0);
    struct dn_stream streams[2] = {{.network = &network}, {.network = &twin}};
    for (char command[16]; fflush(stdout), scanf("%15s", command) == 1;) {
        struct dn_stream *stream = &streams[answer()];
        const uint32_t number = answer();
        int result = 0;
        if (!strcmp(command, "pack")) pack(&network);
        if (!strcmp(command, "step")) result = dn_step(stream, number);
        if (!strcmp(command, "submit")) result = dn_submit_step(stream);
        if (!strcmp(command, "collect")) result = dn_collect_step(stream, number);
        if (!strcmp(command, "reset")) dn_reset(stream);
        if (!strcmp(command, "abort")) dn_abort(&network.device);
        if (!strcmp(command, "open")) result = dn_open(&network);
        if (!strcmp(command, "run")) result = dn_run(&network, number);
        if (!strcmp(command, "other")) result = dn_open(&other) | dn_run(&other, number);
        if (!strcmp(command, "test")) result = dn_self_test(&network, &known, number);
        if (!strcmp(command, "room")) network.output_bytes = number ? LISTENER_OUTPUT_BYTES : 0;
        float scores[LISTENER_OUTPUT_VALUES];
        listener_unpack_output(network.output, scores);
        printf("done %d %.9g %.9g\n", result, scores[0], scores[1]);
    }
    return 0;
}
