// What a build that measures coverage puts in place of Verilator's own definitions.
#ifndef DN_INSTRUMENTED_H
#define DN_INSTRUMENTED_H

#include "verilated.h"
#include "verilated_cov.h"

// Half of the C++ runs once, to set up the counters and settle the logic.
#undef VL_ATTR_COLD
#define VL_ATTR_COLD __attribute__((cold, optimize("O0")))

// There are thousands of calls, which compile much sooner if they stay calls.
__attribute__((noinline)) inline void dn_count_toggles(
    int width, uint32_t* counts, QData now, QData before) {
    for (QData changed = now ^ before; changed; changed &= changed - 1) {
        const int bit = __builtin_ctzll(changed);
        if (bit < width) ++counts[2 * bit + (now >> bit & 1)];
    }
}

// In Verilator 5.052 the routine for a signal wider than 64 bits runs on past the end of each 32-bit
// word. So a change of bit n is also credited to bits n + 32, n + 64 and so on, and one busy lane
// covers the rest.
__attribute__((noinline)) inline void dn_count_wide_toggles(
    int width, uint32_t* counts, WDataInP now, WDataInP before) {
    for (int word = 0, bit = 0; bit < width; ++word, bit += VL_EDATASIZE) {
        dn_count_toggles(width - bit, counts + 2 * bit, now[word], before[word]);
    }
}

#define VL_COV_TOGGLE_CHG_ST_I dn_count_toggles
#define VL_COV_TOGGLE_CHG_ST_Q dn_count_toggles
#define VL_COV_TOGGLE_CHG_ST_W dn_count_wide_toggles

#endif
