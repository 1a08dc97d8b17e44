/* What firmware gets from the SoC, beside the C library. printf goes to the UART, and returning
 * from main ends a simulation with that status. */
#ifndef BOARD_H
#define BOARD_H

#include <stdint.h>

#include "dn_driver.h"

/* The exported network, with its image, its buffers and the hooks that this SoC needs. */
struct dn_network board_network(void);

/* The samples that were built in, end to end, each in the model's layout.
 * BOARD_SAMPLES is their number, and BOARD_SAMPLE_TYPE is uint8_t, int8_t or float. */
extern const BOARD_SAMPLE_TYPE board_samples[];

/* dn_litex_share for an input of your own, which must have all of NETWORK_INPUT_BYTES. Fill it
 * either before this call, or at the address that this gives. */
void *board_shared(const void *start);

/* Clocks since the reset. The count wraps. */
uint32_t board_clocks(void);

#endif
