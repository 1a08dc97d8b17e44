"""The sizes of the hardware. A test holds them to `dn_geometry.vh` and to `dn_top`."""

from dataclasses import asdict, dataclass
from typing import NamedTuple

from dn_models.psi import term_count

BEAT = 16
"""Bytes that the bus moves in a clock."""
ELEMENT_LANES = 25
NT_ELEMENTS = 8
NT_LANES = NT_ELEMENTS * ELEMENT_LANES
MAX_NTS = 4
RUN_LINES = 5
"""Lines of the feature map that a step reads."""
WORD = 8
"""Bytes in a word of the RAMs behind the feature map and the outbound buffer."""
SLOT_BITS = (32, 24, 20, 16)
"""The bits of a sum that a slot holds, by a job's `narrow`."""
WIDE_PARTS = 4
"""Lines that the 32-bit sums of all the accumulators fill."""
TABLES = 4
"""Activation tables that each accumulator has."""
TABLE_ENTRIES = 256
TABLE_BEAT_CLOCKS = 4
"""Clocks for which a beat of table entries holds up the reader. Any other beat takes one."""


class Pipeline(NamedTuple):
    """The clock, counted from a step's own, in which it asks for each memory's port."""

    read: int
    weights: int
    biases: int
    scales: int
    write: int
    least_gap: int
    """Empty clocks between any two jobs."""

    @property
    def visible_after(self) -> int:
        """Clocks from a step to the first that sees what it wrote. One clock sooner, every byte of
        the words that it wrote is undefined."""
        return self.write - self.read + 1


PIPELINES = (Pipeline(1, 2, 4, 5, 9, 0), Pipeline(2, 3, 8, 9, 17, 1))
"""By `deep_pipeline`."""

_POWERS_OF_TWO = {
    "fmap_bytes": (2048, 262144),
    "out_bytes": (1024, 262144),
    "slots": (16, 4096),
    "param_rows": (4, 1024),
    "program_beats": (16, 32768),
    "nts": (1, MAX_NTS),
    "max_burst": (1, 256),
}


def round_up(value: int, multiple: int) -> int:
    """The least multiple that is at least `value`."""
    return -(-value // multiple) * multiple


def ceil_div(value: int, divisor: int) -> int:
    """How many pieces of size `divisor` cover `value`."""
    return -(-value // divisor)


@dataclass(frozen=True)
class Hardware:
    """The parameters of `dn_top`, with its defaults, and every size that follows from them."""

    weight_bits: int = 8
    w_rows: int = 240
    fmap_bytes: int = 131072
    out_bytes: int = 32768
    slots: int = 128
    param_rows: int = 128
    program_beats: int = 1024
    nts: int = MAX_NTS
    max_burst: int = 256
    """A burst ends with its row, or at an address that is a multiple of so many beats."""
    hold_weights: int = 1
    """If 0, the weights rotate as in the paper."""
    one_port: int = 0
    """If 1, a load of weights or parameters waits in the clocks in which a job reads some."""
    deep_pipeline: int = 0
    """If 1, a step passes more registers, which lets the clock be faster."""

    def __post_init__(self) -> None:
        if self.weight_bits not in (8, 5):
            raise ValueError("weight_bits must be 8 or 5")
        if not 4 <= self.w_rows <= 4095:
            raise ValueError("w_rows must be from 4 to 4095")
        for name in ("hold_weights", "one_port", "deep_pipeline"):
            if getattr(self, name) not in (0, 1):
                raise ValueError(f"{name} must be 0 or 1")
        for name, (least, most) in _POWERS_OF_TWO.items():
            size = getattr(self, name)
            if not least <= size <= most or size.bit_count() != 1:
                raise ValueError(f"{name} must be a power of two from {least} to {most}")

    @classmethod
    def small(cls, weight_bits: int = 8, nts: int = MAX_NTS) -> "Hardware":
        """Memories so small that even a toy network is tiled and streamed, and the options that
        the default hardware lacks."""
        options = {"hold_weights": 0, "one_port": 1, "deep_pipeline": 1}
        return cls(weight_bits, 12, 8192, 1024, 16, 4, 16, nts, **options)

    @property
    def parameters(self) -> dict[str, int]:
        """The same, by their Verilog names."""
        return {name.upper(): value for name, value in asdict(self).items()}

    @property
    def config(self) -> int:
        """The word by which the hardware knows a program that was made for it.

        `max_burst`, `hold_weights` and `one_port` are not in it: a program runs with any.
        """
        logs = {name: getattr(self, name).bit_length() - 1 for name in _POWERS_OF_TWO}
        return (
            self.weight_bits
            | self.w_rows << 4
            | logs["fmap_bytes"] << 16
            | self.deep_pipeline << 21
            | logs["out_bytes"] << 24
            | logs["slots"] << 32
            | logs["param_rows"] << 36
            | logs["program_beats"] << 40
            | 2 - logs["nts"] << 44
        )

    @property
    def pipeline(self) -> Pipeline:
        return PIPELINES[self.deep_pipeline]

    @property
    def lanes(self) -> int:
        """Products a clock, and weights in a row."""
        return self.nts * NT_LANES

    @property
    def accumulators(self) -> int:
        """Elements, and so results a clock."""
        return self.nts * NT_ELEMENTS

    @property
    def line(self) -> int:
        """Bytes in a line of the feature map, and the most that a clock writes."""
        return self.accumulators

    @property
    def run(self) -> int:
        """Bytes that a step reads, from the start of the line that holds its address."""
        return RUN_LINES * self.line

    @property
    def max_start(self) -> int:
        """The furthest byte of a run at which an NT's window may start."""
        return (RUN_LINES - 1) * self.line - 1

    @property
    def product_passes(self) -> int:
        """Those that a product of two bytes takes: with 5-bit weights, one for each nibble."""
        return 2 if self.weight_bits == 5 else 1

    @property
    def weight_beats(self) -> int:
        """Beats in a row of weights: a byte a weight, or with 5 bits an element a beat."""
        return self.accumulators if self.weight_bits == 5 else ceil_div(self.lanes, BEAT)

    def row_beats(self, six_bits: int) -> int:
        """Beats in a row of weights, by a LOAD's field. With six bits, three do for four."""
        return self.weight_beats - six_bits * (self.weight_beats // 4)

    @property
    def bias_beats(self) -> int:
        """The first beats of a row of parameters. The scales follow."""
        return 4 * self.accumulators // BEAT

    @property
    def param_beats(self) -> int:
        return self.bias_beats + ceil_div(self.accumulators, BEAT)

    @property
    def table_beats(self) -> int:
        """Beats in a row of a table load: the mask, then the entries."""
        return 1 + TABLE_ENTRIES // BEAT

    @property
    def memory_bytes(self) -> int:
        """All the RAM on the chip. The w bank holds weights decoded, at four bits a term."""
        weights = self.w_rows * self.lanes * 4 * term_count(self.weight_bits)
        each_accumulator = self.param_rows * (32 + 7) + self.slots * 32 + TABLES * TABLE_ENTRIES * 8
        buffers = self.fmap_bytes + self.out_bytes + self.program_beats * BEAT
        return (weights + self.accumulators * each_accumulator) // 8 + buffers

    @property
    def page_beats(self) -> int:
        """How much of a program is fetched at a time."""
        return min(self.program_beats // 2, 64)
