#include "dn_driver.h"

#define FIELD(word, name) (((word) & DN_##name##_MASK) >> DN_##name##_SHIFT)

static uint32_t get(const struct dn_device *device, uint32_t offset) {
    return device->read(device->context, offset);
}

static void set(const struct dn_device *device, uint32_t offset, uint32_t value) {
    device->write(device->context, offset, value);
}

static uint32_t read_mapped(void *base, uint32_t offset) {
    return ((volatile uint32_t *)base)[offset / sizeof(uint32_t)];
}

static void write_mapped(void *base, uint32_t offset, uint32_t value) {
    ((volatile uint32_t *)base)[offset / sizeof(uint32_t)] = value;
}

/* The hardware would drop the low bits silently, and would answer a write during a run with a
 * bus error, which is fatal on many processors. `values` is all that is to be written, ORed. */
static enum dn_result may_write(const struct dn_device *device, uint32_t values) {
    if (values & ~DN_PROGRAM_ADDRESS_MASK) return DN_MISALIGNED;
    return FIELD(get(device, DN_REG_STATUS), STATUS_BUSY) ? DN_BUSY : DN_OK;
}

struct dn_device dn_mapped_device(void *base) {
    const struct dn_device device = {read_mapped, write_mapped, base};
    return device;
}

enum dn_result dn_load(const struct dn_device *device, uint32_t image) {
    const uint32_t id = get(device, DN_REG_ID);
    if (FIELD(id, ID_MAGIC) != DN_ID_MAGIC_VALUE || FIELD(id, ID_VERSION) != DN_ID_VERSION_VALUE)
        return DN_NO_DEVICE;
    const enum dn_result result = may_write(device, image);
    if (result == DN_OK) set(device, DN_REG_PROGRAM, image);
    return result;
}

enum dn_result dn_start(const struct dn_device *device, const struct dn_buffers *buffers) {
    const uint32_t addresses = buffers->input | buffers->output | buffers->scratch;
    const uint32_t sizes = buffers->output_bytes | buffers->scratch_bytes;
    const enum dn_result result = may_write(device, addresses | sizes);
    if (result != DN_OK) return result;
    set(device, DN_REG_INPUT, buffers->input);
    set(device, DN_REG_OUTPUT, buffers->output);
    set(device, DN_REG_OUTPUT_SIZE, buffers->output_bytes);
    set(device, DN_REG_SCRATCH, buffers->scratch);
    set(device, DN_REG_SCRATCH_SIZE, buffers->scratch_bytes);
    set(device, DN_REG_CONTROL, DN_CONTROL_START_MASK);
    return DN_OK;
}

enum dn_result dn_wait(const struct dn_device *device, uint32_t retries) {
    uint32_t status = get(device, DN_REG_STATUS);
    for (; FIELD(status, STATUS_BUSY); --retries) {
        if (retries == 0) return DN_TIMED_OUT;
        status = get(device, DN_REG_STATUS);
    }
    if (!FIELD(status, STATUS_DONE)) return DN_NOT_STARTED;
    set(device, DN_REG_STATUS, DN_STATUS_DONE_MASK);
    return FIELD(status, STATUS_ERROR) == DN_ERROR_NONE ? DN_OK : DN_FAILED;
}

void dn_abort(const struct dn_device *device) {
    set(device, DN_REG_CONTROL, DN_CONTROL_ABORT_MASK);
}

struct dn_status dn_read_status(const struct dn_device *device) {
    const uint32_t word = get(device, DN_REG_STATUS);
    struct dn_status status;
    status.busy = FIELD(word, STATUS_BUSY);
    status.done = FIELD(word, STATUS_DONE);
    status.resident = FIELD(word, STATUS_RESIDENT);
    status.error = (enum dn_error)FIELD(word, STATUS_ERROR);
    status.position = FIELD(get(device, DN_REG_PC), PC_POSITION);
    status.clocks = get(device, DN_REG_CLOCKS);
    return status;
}
