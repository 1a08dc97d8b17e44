"""The boards that the SoC is built for. The simulated SoC is the first of them."""

from typing import NamedTuple

from digital_neuron.schedule import Memory


class Board(NamedTuple):
    """The processor and the memory controller share `system_mhz`."""

    title: str
    family: str
    device: str
    system_mhz: int
    accelerator_mhz: int


BOARDS = {
    "ulx3s": Board("ULX3S-85F", "ecp5", "LFE5U-85F", system_mhz=45, accelerator_mhz=60),
    "arty": Board("Arty A7-100T", "xc7", "xc7a100t", system_mhz=100, accelerator_mhz=60),
}
SIMULATED = BOARDS["ulx3s"]

PARAMETERS = {
    "NTS": 1,
    "W_ROWS": 512,
    "FMAP_BYTES": 65536,
    "OUT_BYTES": 16384,
    "SLOTS": 256,
    "PARAM_ROWS": 256,
    "PROGRAM_BEATS": 512,
    "DEEP_PIPELINE": 1,
}
"""For every board. A block RAM is 512 words deep, so a shallower memory would take no fewer."""

SDRAM_BYTES = 32 << 20
"""What firmware uses of a board's memory."""
MOST_BYTES = SDRAM_BYTES // 2 - (2 << 20)
"""Half of that is for constants and half for buffers, less room for code and the stack."""
SDRAM = Memory(latency=44, bandwidth=2.6)
"""What the scheduler plans for: 16 bits at 90 MHz, less the gaps between rows and for refresh."""
