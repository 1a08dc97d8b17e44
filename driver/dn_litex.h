/* The driver's hooks for a LiteX SoC made with add_digital_neuron, under its default name.
 * The processor's own data cache must write through, as VexRiscv's does.
 *
 *     network.hooks = dn_litex_hooks();
 *     network.input = dn_litex_share(frame, sizeof frame);
 */
#ifndef DN_LITEX_H
#define DN_LITEX_H

#include <generated/mem.h>
#include <generated/soc.h>
#include <system.h>

#include "dn_driver.h"

#ifndef DIGITAL_NEURON_WINDOW_BASE

/* On the main bus the accelerator shares the L2 cache with the processor. */
static inline void dn_litex_invalidate(void *context, void *start, uint32_t bytes) {
    flush_cpu_dcache();
}

static inline struct dn_hooks dn_litex_hooks(void) {
    const struct dn_hooks hooks = {.invalidate = dn_litex_invalidate};
    return hooks;
}

static inline void *dn_litex_share(const void *start, uint32_t bytes) { return (void *)start; }

#else

/* On a port of its own the accelerator passes by the L2 cache, which writes back. So DRAM has two
 * addresses: its usual, cached one, and one in the window, which nothing caches. */
static inline bool dn_litex_is_cached(const void *start) {
    return (uintptr_t)start - MAIN_RAM_BASE < MAIN_RAM_SIZE;
}

static inline bool dn_litex_is_in_window(const void *start) {
    return (uintptr_t)start - DIGITAL_NEURON_WINDOW_BASE < DIGITAL_NEURON_WINDOW_SIZE;
}

/* Write these bytes back and drop them. The L2 cache is direct-mapped and has no command for that,
 * so this reads the other addresses that take the same lines. Twice its size takes them all. */
static inline void dn_litex_evict(void *context, const void *start, uint32_t bytes) {
    const uintptr_t size = DIGITAL_NEURON_L2_BYTES;
    if (!dn_litex_is_cached(start)) return;
    const uintptr_t first = bytes < size ? (uintptr_t)start : MAIN_RAM_BASE;
    const uintptr_t end = first + (bytes < size ? bytes : 2 * size);
    const uintptr_t line = DIGITAL_NEURON_L2_LINE;
    __asm__ volatile("" ::: "memory");
    flush_cpu_dcache();
    for (uintptr_t at = first & ~(line - 1); at < end; at += line) *(volatile uint32_t *)(at ^ size);
    __asm__ volatile("" ::: "memory");
}

static inline void dn_litex_invalidate(void *context, void *start, uint32_t bytes) {
    dn_litex_evict(context, start, bytes);
}

/* The port reaches only DRAM, and reports no error. The driver refuses an odd address. */
static inline uint32_t dn_litex_bus_address(void *context, const void *start) {
    if (dn_litex_is_in_window(start))
        return (uintptr_t)start - DIGITAL_NEURON_WINDOW_BASE + MAIN_RAM_BASE;
    return dn_litex_is_cached(start) ? (uintptr_t)start : 1u;
}

/* These serve buffers at either address. One in the window costs them no time. */
static inline struct dn_hooks dn_litex_hooks(void) {
    const struct dn_hooks hooks = {.clean = dn_litex_evict,
                                   .invalidate = dn_litex_invalidate,
                                   .bus_address = dn_litex_bus_address,
                                   .cache_line = DIGITAL_NEURON_L2_LINE};
    return hooks;
}

/* The address at which to use a buffer from now on, with all that has been written to it so far.
 * After writing it at its usual address again, call this again.
 *
 * It is in the window only for whole cache lines, since writing back a neighbour would overwrite
 * the rest of its line. Any other buffer keeps its address, and is cleaned for each run. */
static inline void *dn_litex_share(const void *start, uint32_t bytes) {
    const uintptr_t offset = (uintptr_t)start - MAIN_RAM_BASE, size = DIGITAL_NEURON_WINDOW_SIZE;
    if (offset >= size || bytes > size - offset || (offset | bytes) % DIGITAL_NEURON_L2_LINE)
        return (void *)start;
    dn_litex_evict(0, start, bytes);
    return (void *)(DIGITAL_NEURON_WINDOW_BASE + offset);
}

#endif
#endif
