"""The configuration that is built for the ULX3S-85F, and simulated unless another is asked for."""

from digital_neuron.schedule import Memory

DEVICE = "LFE5U-85F"
CLOCK_MHZ = 40
PARAMETERS = {
    "NTS": 1,
    "W_ROWS": 512,
    "FMAP_BYTES": 65536,
    "OUT_BYTES": 16384,
    "SLOTS": 256,
    "PARAM_ROWS": 256,
    "PROGRAM_BEATS": 512,
}
"""A block RAM is 512 words deep, so a shallower memory would take no fewer."""

SDRAM_BYTES = 32 << 20
SDRAM = Memory(latency=24, bandwidth=1.75)
"""What the scheduler plans for: 16 bits a clock, less the gaps between rows and for refresh."""
