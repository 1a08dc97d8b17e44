/* The standard firmware, which runs whatever `digital-neuron run --backend board` sends it.
 * digital_neuron/runtime/link.py describes the frames. Offsets are into one arena of memory.
 *
 *   Request  Its words                                  The answer's
 *   HELLO                                               see hello()
 *   WRITE    offset, then bytes
 *   READ     offset, count                              bytes
 *   OPEN     the sizes of image, input, output and scratch, which lie end to end
 *   RUN      1 to begin a stream                        the driver's result, error code, clocks
 */
#include <string.h>

#include <generated/csr.h>

#include "dn_litex.h"
#include "platform.h"

enum { HELLO = 1, WRITE, READ, OPEN, RUN };
enum { DONE, DAMAGED, REFUSED };
enum { END = 0xC0, ESCAPE = 0xDB, ESCAPED_END = 0xDC, ESCAPED_ESCAPE = 0xDD };
enum { HEARTBEAT_CLOCKS = 1 << 14, HEARTBEAT_BYTES = 256, POISON = 0x5A };

static uint8_t arena[SERVER_ARENA_BYTES] __attribute__((aligned(32), section(".preserve")));
static uint32_t request[3 + SERVER_MOST_BYTES / 4], crc_table[256];
static struct dn_network network;
static struct dn_stream stream = {.network = &network};

static uint32_t crc_of(uint32_t crc, const void *start, uint32_t count) {
    crc = ~crc;
    for (const uint8_t *at = start; count--; ++at) crc = crc >> 8 ^ crc_table[(uint8_t)crc ^ *at];
    return ~crc;
}

static void make_crc_table(void) {
    for (uint32_t byte = 0; byte < 256; ++byte) {
        uint32_t crc = byte;
        for (int bit = 0; bit < 8; ++bit) crc = crc >> 1 ^ (crc & 1u ? 0xEDB88320u : 0u);
        crc_table[byte] = crc;
    }
}

static uint8_t get(void) {
    while (uart_rxempty_read()) continue;
    const uint8_t byte = uart_rxtx_read();
    uart_ev_pending_write(1u << CSR_UART_EV_PENDING_RX_OFFSET);
    return byte;
}

static void put(uint8_t byte) {
    while (uart_txfull_read()) continue;
    uart_rxtx_write(byte);
}

static void put_escaped(const void *start, uint32_t count) {
    for (const uint8_t *at = start; count--; ++at) {
        if (*at == END || *at == ESCAPE) put(ESCAPE);
        put(*at == END ? ESCAPED_END : *at == ESCAPE ? ESCAPED_ESCAPE : *at);
    }
}

static void answer(uint32_t outcome, const void *start, uint32_t count) {
    const uint32_t crc = crc_of(crc_of(0, &outcome, sizeof outcome), start, count);
    put_escaped(&outcome, sizeof outcome);
    put_escaped(start, count);
    put_escaped(&crc, sizeof crc);
    put(END);
}

/* The length of the next frame that is not empty, and its CRC. It may be more than `request` has
 * kept. */
static uint32_t receive(uint32_t *crc) {
    uint32_t count = 0;
    for (uint8_t byte, last = END; (byte = get()) != END || !count; last = byte) {
        if (byte == END || byte == ESCAPE) continue;
        const uint8_t meant = last != ESCAPE ? byte : byte == ESCAPED_END ? END : ESCAPE;
        if (count < sizeof request) ((uint8_t *)request)[count] = meant;
        *crc = crc_of(*crc, &meant, 1);
        if (++count % HEARTBEAT_BYTES == 0) put(END);
    }
    return count;
}

static bool is_in_arena(uint64_t offset, uint64_t count) { return offset + count <= sizeof arena; }

static void hello(void) {
    const volatile uint32_t *registers = (const volatile uint32_t *)DIGITAL_NEURON_BASE;
    const uint32_t words[] = {
        SERVER_PROTOCOL, registers[DN_REG_ID / 4], registers[DN_REG_CONFIG0 / 4],
        registers[DN_REG_CONFIG1 / 4], DIGITAL_NEURON_CLOCK_FREQUENCY, sizeof arena,
        SERVER_LATENCY, SERVER_BYTES_IN_100_CLOCKS,
    };
    answer(DONE, words, sizeof words);
}

static bool open(const uint32_t *sizes) {
    if (!is_in_arena((uint64_t)sizes[0] + sizes[1], (uint64_t)sizes[2] + sizes[3])) return false;
    uint8_t *const input = arena + sizes[0], *const output = input + sizes[1];
    network = (struct dn_network){
        .device = dn_mapped_device((void *)DIGITAL_NEURON_BASE), .hooks = dn_litex_hooks(),
        .image = arena, .image_bytes = sizes[0],
        .input = input, .input_bytes = sizes[1],
        .output = output, .output_bytes = sizes[2],
        .scratch = output + sizes[2], .scratch_bytes = sizes[3],
    };
    dn_reset(&stream);
    return dn_open(&network) == DN_OK;
}

/* The accelerator's watchdog ends a run that is stuck. */
static void run(bool begins) {
    if (begins) dn_reset(&stream);
    memset(network.output, POISON, network.output_bytes); /* No old result passes for a new one. */
    int result = dn_submit_step(&stream);
    uint32_t beat = board_clocks();
    while (result == DN_OK && dn_read_status(&network.device).busy) {
        if (board_clocks() - beat < HEARTBEAT_CLOCKS) continue;
        put(END);
        beat = board_clocks();
    }
    if (result == DN_OK) result = dn_collect_step(&stream, 0);
    const struct dn_status status = dn_read_status(&network.device);
    const uint32_t words[] = {(uint32_t)result, status.error, status.clocks};
    answer(DONE, words, sizeof words);
}

/* `count` is the request's bytes, without its CRC. */
static void serve(uint32_t count) {
    const uint32_t kind = request[0], *const words = request + 1;
    if (kind == HELLO) {
        hello();
    } else if (kind == WRITE && count >= 8 && is_in_arena(words[0], count - 8)) {
        memcpy(arena + words[0], words + 1, count - 8);
        answer(DONE, 0, 0);
    } else if (kind == READ && count == 12 && is_in_arena(words[0], words[1])) {
        answer(DONE, arena + words[0], words[1]);
    } else if (kind == OPEN && count == 20 && open(words)) {
        answer(DONE, 0, 0);
    } else if (kind == RUN && count == 8 && network.image) {
        run(words[0]);
    } else {
        answer(REFUSED, 0, 0);
    }
}

int main(void) {
    /* Bytes that are followed by their own CRC always have this one. */
    const uint32_t whole = 0x2144DF1Cu;
#ifdef CSR_UART_PHY_TUNING_WORD_ADDR
    uart_phy_tuning_word_write(((uint64_t)SERVER_BAUD << 32) / CONFIG_CLOCK_FREQUENCY);
#endif
    make_crc_table();
    for (;;) {
        uint32_t crc = 0;
        const uint32_t count = receive(&crc);
        if (count < 8 || count > sizeof request || crc != whole)
            answer(DAMAGED, 0, 0);
        else
            serve(count - 4);
    }
}
