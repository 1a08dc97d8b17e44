#include "dn_driver.h"

#define FIELD(word, name) (((word) & DN_##name##_MASK) >> DN_##name##_SHIFT)
#define ABORT_POLLS 1000000u

/* The compiler cannot see the accelerator read and write memory. No access moves across this, and
 * no value is kept in a register across it, however much is inlined. */
static void compiler_barrier(void) {
#ifdef __GNUC__
    __asm__ volatile("" ::: "memory");
#else
    static void (*const volatile unknown)(void) = 0;
    void (*const call)(void) = unknown;
    if (call) call();
#endif
}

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

static enum dn_result start_with(const struct dn_device *device, const struct dn_buffers *buffers,
                                 uint32_t control) {
    const uint32_t addresses = buffers->input | buffers->output | buffers->scratch;
    const uint32_t sizes = buffers->output_bytes | buffers->scratch_bytes;
    const enum dn_result result = may_write(device, addresses | sizes);
    if (result != DN_OK) return result;
    set(device, DN_REG_INPUT, buffers->input);
    set(device, DN_REG_OUTPUT, buffers->output);
    set(device, DN_REG_OUTPUT_SIZE, buffers->output_bytes);
    set(device, DN_REG_SCRATCH, buffers->scratch);
    set(device, DN_REG_SCRATCH_SIZE, buffers->scratch_bytes);
    compiler_barrier();
    set(device, DN_REG_CONTROL, DN_CONTROL_START_MASK | control);
    return DN_OK;
}

enum dn_result dn_start(const struct dn_device *device, const struct dn_buffers *buffers) {
    return start_with(device, buffers, 0);
}

enum dn_result dn_wait(const struct dn_device *device, uint32_t retries) {
    uint32_t status = get(device, DN_REG_STATUS);
    for (; FIELD(status, STATUS_BUSY); --retries) {
        if (retries == 0) return DN_TIMED_OUT;
        status = get(device, DN_REG_STATUS);
    }
    compiler_barrier();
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
    compiler_barrier();
    status.busy = FIELD(word, STATUS_BUSY);
    status.done = FIELD(word, STATUS_DONE);
    status.resident = FIELD(word, STATUS_RESIDENT);
    status.error = (enum dn_error)FIELD(word, STATUS_ERROR);
    status.position = FIELD(get(device, DN_REG_PC), PC_POSITION);
    status.clocks = get(device, DN_REG_CLOCKS);
    return status;
}

void dn_mask_interrupt(const struct dn_device *device) { set(device, DN_REG_IRQ_ENABLE, 0); }

static void clean(const struct dn_hooks *hooks, const void *start, uint32_t bytes) {
    if (hooks->clean && bytes) hooks->clean(hooks->context, start, bytes);
}

static void barrier(const struct dn_hooks *hooks) {
    compiler_barrier();
    if (hooks->barrier) hooks->barrier(hooks->context);
    compiler_barrier();
}

/* A pointer that the bus cannot reach becomes an odd address, which is refused. */
static uint32_t on_bus(const struct dn_hooks *hooks, const void *start) {
    const uintptr_t address = (uintptr_t)start;
    if (hooks->bus_address) return hooks->bus_address(hooks->context, start);
    return (uint32_t)address == address ? (uint32_t)address : 1u;
}

static bool is_whole_lines(const struct dn_hooks *hooks, const void *start, uint32_t bytes) {
    return !hooks->cache_line || !bytes || !(((uintptr_t)start | bytes) & (hooks->cache_line - 1));
}

enum dn_result dn_open(const struct dn_network *network) {
    const struct dn_hooks *hooks = &network->hooks;
    compiler_barrier();
    clean(hooks, network->image, network->image_bytes);
    barrier(hooks);
    return dn_load(&network->device, on_bus(hooks, network->image));
}

/* Bytes 8 and 9 of an image say where its state is kept, and how much code resets it. */
static bool header_has(const struct dn_network *network, uint32_t mask) {
    const uint8_t *header = (const uint8_t *)network->image;
    return (header[8] | (uint32_t)header[9] << 8) & mask && header[0] == 'D' && header[1] == 'N';
}

static bool has_state(const struct dn_network *network) { return header_has(network, 0xFFF8u); }

static bool has_state_in_memory(const struct dn_network *network) {
    return network->scratch_bytes && header_has(network, 0x0004u);
}

static enum dn_result submit(const struct dn_network *network, uint32_t control) {
    const struct dn_hooks *hooks = &network->hooks;
    struct dn_buffers buffers;
    if (!is_whole_lines(hooks, network->output, network->output_bytes) ||
        !is_whole_lines(hooks, network->scratch, network->scratch_bytes))
        return DN_MISALIGNED;
    buffers.input = on_bus(hooks, network->input);
    buffers.output = on_bus(hooks, network->output);
    buffers.output_bytes = network->output_bytes;
    buffers.scratch = network->scratch_bytes ? on_bus(hooks, network->scratch) : 0;
    buffers.scratch_bytes = network->scratch_bytes;

    /* A dirty line of the output or the scratch buffer could be written back at any moment of the
     * run, over what the accelerator has stored there. */
    compiler_barrier();
    clean(hooks, network->input, network->input_bytes);
    clean(hooks, network->output, network->output_bytes);
    clean(hooks, network->scratch, network->scratch_bytes);
    barrier(hooks);
    return start_with(&network->device, &buffers, control);
}

/* No plain start ever gives state in memory its first values. */
static enum dn_result submit_plainly(const struct dn_network *network, uint32_t control) {
    return has_state_in_memory(network) ? DN_NOT_STARTED : submit(network, control);
}

enum dn_result dn_submit(const struct dn_network *network) { return submit_plainly(network, 0); }

enum dn_result dn_submit_signed(const struct dn_network *network) {
    return submit_plainly(network, DN_CONTROL_SIGNED_INPUT_MASK);
}

/* The interrupt is a level, so a run that ends between the look and the sleep still wakes us. */
static enum dn_result sleep_until_done(const struct dn_network *network, uint32_t retries) {
    const struct dn_device *device = &network->device;
    enum dn_result result = dn_wait(device, 0);
    for (; result == DN_TIMED_OUT && retries; --retries) {
        set(device, DN_REG_IRQ_ENABLE, DN_IRQ_ENABLE_DONE_MASK);
        network->hooks.sleep(network->hooks.context);
        dn_mask_interrupt(device);
        result = dn_wait(device, 0);
    }
    return result;
}

enum dn_result dn_collect(const struct dn_network *network, uint32_t retries) {
    const struct dn_hooks *hooks = &network->hooks;
    const enum dn_result result =
        hooks->sleep ? sleep_until_done(network, retries) : dn_wait(&network->device, retries);
    if (result != DN_OK && result != DN_FAILED) return result;

    /* Only now: a processor may fetch lines of the output by itself while the run goes on. */
    barrier(hooks);
    if (hooks->invalidate) {
        hooks->invalidate(hooks->context, network->output, network->output_bytes);
        barrier(hooks);
    }
    return result;
}

/* An abort ends when the bursts in flight have, or else when the watchdog does. Poll, since it may
 * be the interrupt that is at fault. */
static void give_up(const struct dn_device *device) {
    dn_abort(device);
    dn_wait(device, ABORT_POLLS);
}

static enum dn_result run(const struct dn_network *network, uint32_t control, uint32_t retries) {
    enum dn_result result = submit_plainly(network, control);
    if (result == DN_OK) result = dn_collect(network, retries);
    if (result == DN_TIMED_OUT) give_up(&network->device);
    return result;
}

enum dn_result dn_run(const struct dn_network *network, uint32_t retries) {
    return run(network, 0, retries);
}

enum dn_result dn_run_signed(const struct dn_network *network, uint32_t retries) {
    return run(network, DN_CONTROL_SIGNED_INPUT_MASK, retries);
}

void dn_reset(struct dn_stream *stream) { stream->has_begun = false; }

int dn_submit_step(struct dn_stream *stream) {
    const struct dn_network *network = stream->network;
    const struct dn_device *device = &network->device;
    const uint32_t status = get(device, DN_REG_STATUS);
    const bool is_open = FIELD(status, STATUS_RESIDENT) &&
                         get(device, DN_REG_PROGRAM) == on_bus(&network->hooks, network->image);
    if (stream->has_begun) {
        if (FIELD(status, STATUS_BUSY)) return DN_BUSY;
        const bool ran_last = is_open && get(device, DN_REG_INPUT) == stream->mark;
        const bool is_kept = ran_last || has_state_in_memory(network) || !has_state(network);
        if (!(stream->is_whole && is_kept)) return DN_STATE_LOST;
    }
    enum dn_result result = is_open ? DN_OK : dn_open(network);
    const uint32_t control = (stream->has_begun ? 0 : DN_CONTROL_RESET_STATE_MASK) |
                             (stream->signed_input ? DN_CONTROL_SIGNED_INPUT_MASK : 0);
    if (result == DN_OK) result = submit(network, control);
    if (result == DN_OK) {
        stream->has_begun = stream->is_running = true;
        stream->is_whole = false;
    }
    return (int)result;
}

int dn_collect_step(struct dn_stream *stream, uint32_t retries) {
    const struct dn_network *network = stream->network;
    const struct dn_hooks *hooks = &network->hooks;
    if (!stream->is_running) return DN_NOT_STARTED;
    const enum dn_result result = dn_collect(network, retries);
    stream->is_running = result == DN_TIMED_OUT;
    if (result != DN_OK) return (int)result;
    if (hooks->invalidate && has_state_in_memory(network)) {
        hooks->invalidate(hooks->context, network->scratch, network->scratch_bytes);
        barrier(hooks);
    }
    /* Every start writes INPUT. So a mark there shows that nothing has run since, not even another
     * stream through this same network. */
    stream->mark = ~((uint32_t)(uintptr_t)stream << 2) & DN_INPUT_ADDRESS_MASK;
    set(&network->device, DN_REG_INPUT, stream->mark);
    stream->is_whole = true;
    return DN_OK;
}

int dn_step(struct dn_stream *stream, uint32_t retries) {
    int result = dn_submit_step(stream);
    if (result == DN_OK) result = dn_collect_step(stream, retries);
    if (result == DN_TIMED_OUT) {
        give_up(&stream->network->device);
        stream->is_running = false;
    }
    return result;
}

static uint32_t crc32_of(const uint8_t *bytes, uint32_t count) {
    uint32_t crc = 0xFFFFFFFFu;
    for (uint32_t i = 0; i < count; ++i) {
        crc ^= bytes[i];
        for (int bit = 0; bit < 8; ++bit) crc = crc >> 1 ^ (crc & 1u ? 0xEDB88320u : 0u);
    }
    return ~crc;
}

static int run_steps(const struct dn_network *network, uint32_t steps, uint32_t retries) {
    struct dn_stream stream = {network, false, false, false, 0, false};
    int result = DN_OK;
    for (; steps && result == DN_OK; --steps) result = dn_step(&stream, retries);
    return result;
}

/* The buffers are volatile here so that these loops do not become calls to the C library. */
static enum dn_verdict try_known_answer(const struct dn_network *network,
                                        const struct dn_known_answer *known, uint32_t retries) {
    volatile uint8_t *input = (volatile uint8_t *)network->input;
    volatile uint8_t *output = (volatile uint8_t *)network->output;
    bool is_right = true, is_untouched = true;
    for (uint32_t i = 0; i < known->input_bytes; ++i) input[i] = known->input[i];
    for (uint32_t i = 0; i < known->output_bytes; ++i) output[i] = (uint8_t)~known->output[i];

    const int result =
        known->steps ? run_steps(network, known->steps, retries) : (int)dn_run(network, retries);
    if (result != DN_OK) return result == DN_MISALIGNED ? DN_BAD_BUFFERS : DN_RUN_FAILED;
    for (uint32_t i = 0; i < known->output_bytes; ++i) {
        if (!(known->compared[i / 8] >> i % 8 & 1)) continue;
        const int difference = output[i] ^ known->output[i];
        is_right = is_right && difference == 0;
        is_untouched = is_untouched && difference == 0xFF;
    }
    return is_right ? DN_PASSED : is_untouched ? DN_NOTHING_STORED : DN_WRONG_ANSWER;
}

enum dn_verdict dn_self_test(const struct dn_network *network, const struct dn_known_answer *known,
                             uint32_t retries) {
    if (network->image_bytes < known->image_bytes || network->input_bytes < known->input_bytes ||
        network->output_bytes < known->output_bytes ||
        network->scratch_bytes < known->scratch_bytes)
        return DN_BAD_BUFFERS;
    const enum dn_result opened = dn_open(network);
    if (opened == DN_NO_DEVICE) return DN_NOT_FOUND;
    if (opened != DN_OK) return opened == DN_MISALIGNED ? DN_BAD_BUFFERS : DN_RUN_FAILED;

    enum dn_verdict verdict = try_known_answer(network, known, retries);
    if (verdict == DN_PASSED) verdict = try_known_answer(network, known, retries);
    if (verdict == DN_PASSED || verdict == DN_BAD_BUFFERS) return verdict;

    /* The checksum takes far longer than the runs, so it only serves to explain a failure that an
     * image could have caused. */
    if (dn_read_status(&network->device).error == DN_ERROR_PROTOCOL_ERROR) return verdict;
    const uint32_t crc = crc32_of((const uint8_t *)network->image, known->image_bytes);
    return crc == known->image_crc32 ? verdict : DN_BAD_IMAGE;
}
