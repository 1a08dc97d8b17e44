"""Coverage of the instruction set, from runs whose every write matched the instruction model."""

from collections.abc import Iterator, Sequence

from digital_neuron.schedule.energy.counts import forwarded_steps
from dn_models.execution import Write
from dn_models.geometry import TABLES, WORD, Hardware
from dn_models.isa import Feed, Instruction, Job, Load, Reduce, Store
from dn_tb.base.cover import Point, bin_name, cross
from dn_tb.programs.fields import unused
from dn_tb.programs.jobs import LONG_RINGS, SUMMED

_BEYOND_THE_DEFAULTS = {bin_name("Job.w_row", bit) for bit in range(8, 12)}
_FIXED = ("opcode", "reserved")
_FIXED_IN_A_STORE = ("target", "region", "six_bits")
_SOURCES = ("bias", "resume")
_LOOK_UPS = ("no table", *(f"table {number}" for number in range(TABLES)))
_MEMORIES = ("feature map", "outbound")


def _bits(kind: type[Instruction]) -> Iterator[str]:
    for name, _, width, _ in kind.layout():
        if name not in _FIXED and not (kind is Store and name in _FIXED_IN_A_STORE):
            yield from (bin_name(f"{kind.__name__}.{name}", bit) for bit in range(width))


FIELD = Point(
    "program.field",
    "Each bit of each field is set where it is used, in an instruction whose data is checked",
    tuple(b for kind in (Load, Store, Job) for b in _bits(kind) if b not in _BEYOND_THE_DEFAULTS),
)
MODE = Point(
    "program.mode",
    "Each feed with each reduction that it allows, giving bytes, two planes of them, and sums",
    tuple(
        name
        for feed in Feed
        for name in cross(
            [feed.name],
            [each.name for each in Reduce if feed not in LONG_RINGS or each in SUMMED],
            ("bytes", "planes", "sums"),
        )
    ),
)
PRODUCT = Point(
    "program.product",
    "Products at each shift that 16-bit factors need, from the bias and from the slots",
    cross(range(3), _SOURCES),
)
FACTORS = Point(
    "program.factors",
    "Where in their words a product's two factors start",
    ("alike", "differently"),
)
PLANES = Point(
    "program.planes",
    "16-bit results, as they are and with the low bytes from each table, to each memory",
    cross(_LOOK_UPS, _MEMORIES),
)
FORWARDED = Point(
    "program.forwarded",
    "A step is so close behind another on its slot that its sums skip the RAM",
    ("one clock", "one clock, deep", "two clocks, deep"),
)
POINTS = (FIELD, MODE, PRODUCT, FACTORS, PLANES, FORWARDED)


def hits(writes: Sequence[Write], hardware: Hardware) -> Iterator[tuple[str, str]]:
    """Points and bins. An instruction counts only if some byte that it wrote is defined."""
    for instruction in (write.instruction for write in writes if not write.doubts.all()):
        word, idle = int.from_bytes(instruction.encode(), "little"), unused(instruction)
        for name, low, width, _ in instruction.layout():
            value = 0 if name in idle else word >> low & (1 << width) - 1
            for bit in (bit for bit in range(value.bit_length()) if value >> bit & 1):
                if (seen := bin_name(f"{type(instruction).__name__}.{name}", bit)) in FIELD.legal:
                    yield FIELD.name, seen
        if isinstance(instruction, Job):
            yield from _of_job(instruction)
            chained, near = forwarded_steps(instruction, hardware)
            if chained:
                yield FORWARDED.name, FORWARDED.bins[hardware.deep_pipeline]
            if near:
                yield FORWARDED.name, FORWARDED.bins[2]


def _of_job(job: Job) -> Iterator[tuple[str, str]]:
    form = "sums" if job.wide else "planes" if job.planes else "bytes"
    yield MODE.name, bin_name(Feed(job.feed).name, Reduce(job.reduce).name, form)
    if job.planes:
        look_up = _LOOK_UPS[job.use_table and 1 + job.table]
        yield PLANES.name, bin_name(look_up, _MEMORIES[job.outbound])
    if job.feed == Feed.PRODUCT and job.reduce != Reduce.MAX and job.ys > 1:
        yield FACTORS.name, FACTORS.bins[bool(job.y_step % WORD)]
        if (seen := bin_name(job.shift, _SOURCES[job.resume])) in PRODUCT.legal:
            yield PRODUCT.name, seen
