// Counts the toggles of a signal wider than 64 bits, in place of Verilator's own routine.
//
// In Verilator 5.052 that routine's inner loop runs on past the end of each 32-bit word. So a change
// of bit n is also credited to bits n + 32, n + 64 and so on, and one busy lane covers the rest.
#ifndef DN_WIDE_TOGGLES_H
#define DN_WIDE_TOGGLES_H

#include "verilated.h"
#include "verilated_cov.h"

static inline void dn_count_wide_toggles(int width, uint32_t* counts, WDataInP now, WDataInP before) {
    for (int word = 0; word < VL_WORDS_I(width); ++word) {
        for (EData changed = now[word] ^ before[word]; changed; changed &= changed - 1) {
            const int place = __builtin_ctz(changed), bit = word * VL_EDATASIZE + place;
            if (bit < width) ++counts[2 * bit + (now[word] >> place & 1)];
        }
    }
}

#define VL_COV_TOGGLE_CHG_ST_W dn_count_wide_toggles

#endif
