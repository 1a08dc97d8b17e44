/* What any firmware gets from the SoC, beside the C library. printf goes to the UART, and returning
 * from main ends a simulation with that status. */
#ifndef PLATFORM_H
#define PLATFORM_H

#include <stdint.h>

/* The accelerator's clocks since the reset. The processor has a clock of its own. It wraps. */
uint32_t board_clocks(void);

#endif
