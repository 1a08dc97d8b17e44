"""Coverage of the instruction set, from runs whose every write matched the instruction model."""

from collections.abc import Iterator, Sequence

from dn_models.execution import Write
from dn_models.isa import Feed, Instruction, Job, Load, Reduce, Store
from dn_tb.base.cover import Point, bin_name, cross
from dn_tb.programs.fields import unused
from dn_tb.programs.jobs import LONG_RINGS, SUMMED

_BEYOND_THE_DEFAULTS = {bin_name("Job.w_row", bit) for bit in range(8, 12)}
_FIXED = ("opcode", "reserved")


def _bits(kind: type[Instruction]) -> Iterator[str]:
    for name, _, width, _ in kind.layout():
        if name not in _FIXED and (kind, name) not in ((Store, "target"), (Store, "region")):
            yield from (bin_name(f"{kind.__name__}.{name}", bit) for bit in range(width))


FIELD = Point(
    "program.field",
    "Each bit of each field is set where it is used, in an instruction whose data is checked",
    tuple(b for kind in (Load, Store, Job) for b in _bits(kind) if b not in _BEYOND_THE_DEFAULTS),
)
MODE = Point(
    "program.mode",
    "Each feed with each reduction that it allows, giving bytes and giving sums",
    tuple(
        name
        for feed in Feed
        for name in cross(
            [feed.name],
            [each.name for each in Reduce if feed not in LONG_RINGS or each in SUMMED],
            ("bytes", "sums"),
        )
    ),
)
POINTS = (FIELD, MODE)


def hits(writes: Sequence[Write]) -> Iterator[tuple[str, str]]:
    """Points and bins. An instruction counts only if some byte that it wrote is defined."""
    for instruction in (write.instruction for write in writes if not write.doubts.all()):
        word, idle = int.from_bytes(instruction.encode(), "little"), unused(instruction)
        for name, low, width, _ in instruction.layout():
            value = 0 if name in idle else word >> low & (1 << width) - 1
            for bit in (bit for bit in range(value.bit_length()) if value >> bit & 1):
                if (seen := bin_name(f"{type(instruction).__name__}.{name}", bit)) in FIELD.legal:
                    yield FIELD.name, seen
        if isinstance(job := instruction, Job):
            form = "sums" if job.wide else "bytes"
            yield MODE.name, bin_name(Feed(job.feed).name, Reduce(job.reduce).name, form)
