"""The configuration of the hardware that a program is made for."""

from dataclasses import asdict, dataclass

LANES = 800
ACCUMULATORS = 32
BEAT = 16
"""Bytes that the bus moves in a clock."""
LINE = 32
"""Bytes in a line of the feature map. A run is five lines."""
RUN = 5 * LINE
WEIGHT_BEATS = LANES // BEAT
PARAM_BEATS = 10
TABLE_BEATS = 256
READ_STAGE = 1
WRITE_STAGE = 9
"""A step reads the feature map one clock after it is issued, and writes it after nine."""

_POWERS_OF_TWO = {
    "fmap_bytes": (2048, 262144),
    "out_bytes": (1024, 262144),
    "slots": (16, 4096),
    "param_rows": (4, 1024),
    "program_beats": (16, 32768),
}


def round_up(value: int, multiple: int) -> int:
    """The least multiple that is at least `value`."""
    return -(-value // multiple) * multiple


def ceil_div(value: int, divisor: int) -> int:
    """How many pieces of size `divisor` cover `value`."""
    return -(-value // divisor)


@dataclass(frozen=True)
class Hardware:
    """The parameters of `dn_top`, with its defaults."""

    weight_bits: int = 8
    w_rows: int = 240
    fmap_bytes: int = 131072
    out_bytes: int = 32768
    slots: int = 128
    param_rows: int = 128
    program_beats: int = 1024

    def __post_init__(self) -> None:
        if self.weight_bits not in (8, 5):
            raise ValueError("weight_bits must be 8 or 5")
        if not 4 <= self.w_rows <= 4095:
            raise ValueError("w_rows must be from 4 to 4095")
        for name, (least, most) in _POWERS_OF_TWO.items():
            size = getattr(self, name)
            if not least <= size <= most or size.bit_count() != 1:
                raise ValueError(f"{name} must be a power of two from {least} to {most}")

    @classmethod
    def small(cls, weight_bits: int = 8) -> "Hardware":
        """Memories so small that even a toy network is tiled and streamed."""
        return cls(weight_bits, 12, 8192, 1024, 16, 4, 16)

    @property
    def parameters(self) -> dict[str, int]:
        """The same, by their Verilog names."""
        return {name.upper(): value for name, value in asdict(self).items()}

    @property
    def config(self) -> int:
        """The word by which the hardware knows a program that was made for it."""
        logs = {name: getattr(self, name).bit_length() - 1 for name in _POWERS_OF_TWO}
        return (
            self.weight_bits
            | self.w_rows << 4
            | logs["fmap_bytes"] << 16
            | logs["out_bytes"] << 24
            | logs["slots"] << 32
            | logs["param_rows"] << 36
            | logs["program_beats"] << 40
        )

    @property
    def page_beats(self) -> int:
        """How much of a program is fetched at a time."""
        return min(self.program_beats // 2, 64)
