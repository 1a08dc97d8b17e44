/* A freestanding C99 driver for the Digital Neuron: no heap, no libc, no global state.
 *
 * It has two levels. dn_open, dn_run and their like take pointers, and call your hooks for caches,
 * barriers and sleep at the right places. They are built on dn_load, dn_start and dn_wait, which
 * take bus addresses and only reach the registers. For a network with state, dn_step takes the
 * place of dn_run.
 */
#ifndef DN_DRIVER_H
#define DN_DRIVER_H

#include <stdbool.h>
#include <stdint.h>

#include "dn_regs.h"

#ifdef __cplusplus
extern "C" {
#endif

/* How to reach the registers. `offset` is one of DN_REG_*. */
struct dn_device {
    uint32_t (*read)(void *context, uint32_t offset);
    void (*write)(void *context, uint32_t offset, uint32_t value);
    void *context;
};

/* Addresses are those that the accelerator's AXI master uses, and are multiples of 16.
 * The sizes are *_OUTPUT_BYTES and *_SCRATCH_BYTES in the exported header. */
struct dn_buffers {
    uint32_t input;
    uint32_t output;
    uint32_t output_bytes;
    uint32_t scratch;
    uint32_t scratch_bytes;
};

struct dn_status {
    bool busy;
    bool done;           /* A run has ended, and dn_wait has not yet collected it. */
    bool resident;       /* The next run need not load what the last one left on the chip. */
    enum dn_error error; /* Why the last run ended. */
    uint32_t position;   /* Where in the program it is, or where it stopped. */
    uint32_t clocks;     /* How long the run has taken. */
};

enum dn_result {
    DN_OK = 0,
    DN_NO_DEVICE,   /* The ID register is not that of this register map. */
    DN_MISALIGNED,  /* An address or a size is not a multiple of 16, or of the cache line. */
    DN_BUSY,        /* A run is under way. Nothing was changed. */
    DN_NOT_STARTED, /* There is no run to wait for. */
    DN_TIMED_OUT,   /* The run is still going: wait again, or abort it. */
    DN_FAILED       /* The run ended with an error, which dn_read_status gives. */
};

/* A device whose registers are mapped at `base`. */
struct dn_device dn_mapped_device(void *base);

/* Choose the memory image at `image`. The next run reads it, and later runs read again whatever
 * does not fit on the chip, so it must stay there. Call this again if its bytes change. */
enum dn_result dn_load(const struct dn_device *device, uint32_t image);

/* Start one inference, and return at once. */
enum dn_result dn_start(const struct dn_device *device, const struct dn_buffers *buffers);

/* Wait for the run to end, and clear the interrupt. Gives up after `retries` more reads of the
 * status than the first: with 0 it never waits, which suits an interrupt handler. */
enum dn_result dn_wait(const struct dn_device *device, uint32_t retries);

/* Ask the run to stop. Then wait: the buffers are in use until it has ended. */
void dn_abort(const struct dn_device *device);

struct dn_status dn_read_status(const struct dn_device *device);

/* What your system needs around a run. Leave 0 whatever it does not. */
struct dn_hooks {
    /* Write back to memory whatever the caches hold of these bytes. */
    void (*clean)(void *context, const void *start, uint32_t bytes);
    /* Drop these bytes from the caches, so that the next read goes to memory. */
    void (*invalidate)(void *context, void *start, uint32_t bytes);
    /* Finish every earlier access to memory and devices before any later one. */
    void (*barrier)(void *context);
    /* Return when the interrupt comes, and at once if it has come since the last call. Returning
     * early does no harm. Without this hook the driver polls. */
    void (*sleep)(void *context);
    /* Where the accelerator finds what the processor finds at `start`, if the two differ. */
    uint32_t (*bus_address)(void *context, const void *start);
    /* Bytes in the longest line of a cache that writes back. The output and the scratch buffer
     * must be whole lines, or writing back a neighbour would overwrite a result. */
    uint32_t cache_line;
    void *context;
};

/* The size of a buffer of at least `bytes` in whole lines. It is never 0, so it suits an array. */
#define DN_WHOLE_LINES(bytes, line) ((bytes) ? ((bytes) + (line) - 1u) / (line) * (line) : (line))

/* An exported network in memory. Each size is at least that in its header. */
struct dn_network {
    struct dn_device device;
    struct dn_hooks hooks;
    const void *image;
    uint32_t image_bytes;
    void *input;
    uint32_t input_bytes;
    void *output;
    uint32_t output_bytes;
    void *scratch;
    uint32_t scratch_bytes;
};

/* Clean the image and load it. Call this once, and again after running another network.
 * Without a `bus_address` hook, a pointer beyond 32 bits gives DN_MISALIGNED. */
enum dn_result dn_open(const struct dn_network *network);

/* Clean the three buffers and start. They are the accelerator's until the run is collected.
 * A network with its state in memory gives DN_NOT_STARTED: only dn_step can run it. */
enum dn_result dn_submit(const struct dn_network *network);

/* Wait for the run to end, and invalidate the output. Gives up after `retries` sleeps, or polls if
 * there is no `sleep` hook. With that hook it enables the interrupt while it waits. */
enum dn_result dn_collect(const struct dn_network *network, uint32_t retries);

/* Submit and collect. A run that outlasts `retries` is aborted, and gives DN_TIMED_OUT. */
enum dn_result dn_run(const struct dn_network *network, uint32_t retries);

/* The same two for an input buffer of int8_t, to each of which the accelerator adds 128. They are
 * for a sample that lies there unpacked: see *_SIGNED_INPUT_IN_PLACE in the exported header. */
enum dn_result dn_submit_signed(const struct dn_network *network);
enum dn_result dn_run_signed(const struct dn_network *network, uint32_t retries);

/* Lower the interrupt and leave the run to dn_collect: for a handler that only wakes the sleeper. */
void dn_mask_interrupt(const struct dn_device *device);

/* One stream through a network with state. Set `network`, and leave the rest 0.
 * With `signed_input`, its steps read the input buffer as dn_run_signed does. */
struct dn_stream {
    const struct dn_network *network;
    bool has_begun, is_running, is_whole;
    uint32_t mark;
    bool signed_input;
};

/* A step gives a dn_result, or this: nothing was started, and the stream needs dn_reset. */
#define DN_STATE_LOST (-1)

/* Take the stream's next step, as dn_run would. The first step starts from the initial state.
 * It opens the network whenever another has been open.
 *
 * After a step that failed or was aborted, it gives DN_STATE_LOST. So it does after any other run
 * on the accelerator, unless the network was exported with --state-in-memory. The state is then in
 * the scratch buffer, which must be this stream's alone. */
int dn_step(struct dn_stream *stream, uint32_t retries);

/* Its two halves, as dn_submit and dn_collect are dn_run's. */
int dn_submit_step(struct dn_stream *stream);
int dn_collect_step(struct dn_stream *stream, uint32_t retries);

/* Let the next step begin afresh, from the initial state. It loads no more weights for that. */
void dn_reset(struct dn_stream *stream);

/* One input and its output. *_KNOWN_ANSWER, from `export --self-test`, initialises this. */
struct dn_known_answer {
    const uint8_t *input;
    const uint8_t *output;
    const uint8_t *compared; /* A bit for each byte of the output: 0 where it is only padding. */
    uint32_t input_bytes;
    uint32_t output_bytes;
    uint32_t scratch_bytes;
    uint32_t image_bytes;
    uint32_t image_crc32;
    uint32_t steps; /* For a stream, how often the input is given before the output is due. */
};

enum dn_verdict {
    DN_PASSED = 0,
    DN_NOT_FOUND,      /* The registers are not where the device says. */
    DN_BAD_BUFFERS,    /* The image or a buffer is too small, or misaligned. */
    DN_BAD_IMAGE,      /* The image, as the processor reads it, is not the one exported. */
    DN_RUN_FAILED,     /* A run did not start, did not end, or failed: see dn_read_status. */
    DN_NOTHING_STORED, /* The output did not change: check `invalidate` and `bus_address`. */
    DN_WRONG_ANSWER    /* Check `clean`, `barrier`, and MAX_BURST against the bus. */
};

/* Open the network and run the known input twice: cold, and with the weights on the chip.
 * A network with state takes a short stream each time.
 * The first thing to call on a new board. It overwrites the buffers. */
enum dn_verdict dn_self_test(const struct dn_network *network, const struct dn_known_answer *known,
                             uint32_t retries);

#ifdef __cplusplus
}
#endif

#endif
