/* A freestanding C99 driver for the Digital Neuron: no heap, no libc, no global state.
 *
 * Addresses are those that the accelerator's AXI master uses, and are multiples of 16. Caches
 * are the caller's: clean the image and the input before a start, and invalidate the output
 * after the wait.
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

/* The sizes are *_OUTPUT_BYTES and *_SCRATCH_BYTES in the exported header. */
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
    DN_MISALIGNED,  /* An address or a size is not a multiple of 16. */
    DN_BUSY,        /* A run is under way. Nothing was changed. */
    DN_NOT_STARTED, /* There is no run to wait for. */
    DN_TIMED_OUT,   /* The run is still going: wait again, or abort it. */
    DN_FAILED       /* The run ended with an error, which dn_read_status gives. */
};

/* A device whose registers are mapped at `base`. Where the processor may reorder memory and
 * device accesses, supply `read` and `write` functions with its barriers instead. */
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

#ifdef __cplusplus
}
#endif

#endif
