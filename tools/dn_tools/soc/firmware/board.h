/* What firmware with a network built in gets from the SoC, beside all of platform.h. */
#ifndef BOARD_H
#define BOARD_H

#include <stdint.h>

#include "dn_driver.h"
#include "platform.h"

/* The exported network, with its image, its buffers and the hooks that this SoC needs. */
struct dn_network board_network(void);

/* The samples that were built in, end to end, each in the model's layout.
 * BOARD_SAMPLES is their number, and BOARD_SAMPLE_TYPE is uint8_t, int8_t, int16_t or float.
 * A sample has the values of all its inputs, one input after another. */
extern const BOARD_SAMPLE_TYPE board_samples[];

/* Declare an array of a file's bytes, such as the image of a further network. */
#define BOARD_EMBED(symbol, file) \
    BOARD_INCLUDE(symbol, file);  \
    extern const uint8_t symbol[]
#define BOARD_INCLUDE(symbol, file)                                                       \
    __asm__(".pushsection .rodata." #symbol "\n.balign 32\n.global " #symbol "\n" #symbol \
            ":\n.incbin \"" file "\"\n.popsection")

/* dn_litex_share for an input of your own, which must have all of NETWORK_INPUT_BYTES. Fill it
 * either before this call, or at the address that this gives. */
void *board_shared(const void *start);

#endif
