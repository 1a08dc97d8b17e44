"""Legal jobs, with every field over its whole range and results that are worth comparing."""

from functools import cache, partial
from math import prod
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from dn_models.execution.fetch import PIXEL_CHANNELS
from dn_models.execution.lanes import OFFSET_BITS, wiring
from dn_models.execution.nest import PLANES
from dn_models.geometry import MAX_NTS, NT_ELEMENTS, WIDE_PARTS, Hardware, ceil_div
from dn_models.isa import COORDINATE_LIMIT, Feed, Job, Pairs, Reduce, max_count
from dn_tb.base.corners import below, pick
from dn_tb.programs.fields import LOOP_STEPS, Encoded, InstructionItem, width
from dn_tb.stimulus.declarations import Rand, constraint, odds

LONG_RINGS = (Feed.RING7, Feed.RING9)
SUMMED = (Reduce.NT, Reduce.PAIR, Reduce.ALL)
MANY_SLOTS = "slots"
"""In place of a loop's name: a job that goes through every slot."""

_LOOPS = ("ys", "xs", "depths", "taps", "lines", "groups")
_FIRST_ELEMENTS = 0x01010101
_ROWS_FOR_EACH_UNDEFINED = 6
_SLOTS_DOWN = 4
_EVENNESS = 0.4
"""Of the Dirichlet distribution by which the loops share a job's steps. Less is more lopsided."""


@cache
def _oldest(feed: Feed, line: int) -> int:
    """How many steps a feed reaches back."""
    return int(wiring(feed, line).ages.max())


@cache
def _reach(feed: Feed, hardware: Hardware) -> int:
    """The furthest byte of its window that a feed takes."""
    places = wiring(feed, hardware.line).places
    return int(places[places < hardware.run].max())


def _furthest_offset(feed: Feed, aligned: int, hardware: Hardware) -> int:
    """A window may start furthest into its run when no address is in the middle of a line."""
    room = min(hardware.max_start, hardware.run - 1 - _reach(feed, hardware))
    return room - (0 if aligned else hardware.line - 1)


def _spoilt_rows(unfilled: int, skip: int, pool_rows: int) -> int:
    return ceil_div(max(unfilled, 0), (skip + 1) * pool_rows)


def _wide(job: "JobItem", rng: Generator) -> bool:
    """No scale suits the sums that other jobs have left in the slots."""
    return rng.random() < (0.8 if job.resume else 0.25)


def _parts(job: "JobItem", rng: Generator) -> int:
    if job.wide:
        return pick(rng, (WIDE_PARTS, int(rng.integers(WIDE_PARTS)) + 1))
    return pick(rng, (1, 1, PLANES))


def _high(job: "JobItem", rng: Generator) -> int:
    if job.parts > 1:
        return below(rng, 256)
    least = pick(rng, (255 if job.low == 0 else 192, job.low))
    return int(rng.integers(least if rng.random() < 0.9 else 0, 256))


def _mask(job: "JobItem", rng: Generator) -> int:
    mask = pick(rng, (2**32 - 1, int(rng.integers(2**32)) | 1 << int(rng.integers(NT_ELEMENTS))))
    return mask & _defined_results(job) or 1


def _defined_results(job: "JobItem") -> int:
    if job.reduce == Reduce.FOLD:
        return 2 ** (NT_ELEMENTS * ceil_div(job.hardware.nts, 2)) - 1
    return _FIRST_ELEMENTS if job.feed in LONG_RINGS else 2**32 - 1


def _keep(job: "JobItem", rng: Generator) -> bool:
    """A pass that goes round the slots needs them kept."""
    positions = job.xs * len(range(job.fill, job.ys, job.skip + 1))
    return positions > job.hardware.slots or rng.random() < 0.5


def full_span(job: "Job | JobItem", hardware: Hardware) -> int:
    """The least in which every lane has its byte."""
    return int(window_starts(job, hardware).max()) + _reach(job.feed, hardware) + 1


def window_starts(job: "Job | JobItem", hardware: Hardware) -> NDArray[np.int64]:
    """Each NT's, counted from where the span starts."""
    nts = np.arange(hardware.nts)
    if job.feed == Feed.DEPTHWISE:
        return NT_ELEMENTS * nts
    return (job.offsets << OFFSET_BITS >> OFFSET_BITS * nts) % (1 << OFFSET_BITS)


def _span(job: "JobItem", rng: Generator) -> int:
    """The lanes that a short one starves get weights of 0. A product has no weights."""
    full, most = full_span(job, job.hardware), max_count(Job, "span")
    short = full if job.feed == Feed.PRODUCT else 1 + below(rng, full)
    return pick(rng, (full, full, short, int(rng.integers(full, most + 1))))


def _full_fill(job: "JobItem", _: Generator) -> int:
    return _oldest(job.feed, job.hardware.line)


def _fill(job: "JobItem", rng: Generator) -> int:
    """With too little, a pass's first results are undefined, and the later ones are not."""
    full = _full_fill(job, rng)
    return pick(rng, (*[full] * 6, max(full, below(rng, 16)), below(rng, 16)))


def _share(job: "JobItem", rng: Generator, least: int = 1) -> int:
    """The next loop's count: `least` times its share of the budget that the others have left."""
    counts = [vars(job)[loop] for loop in _LOOPS if loop in vars(job)]
    later = [job.allowed(loop).least for loop in _LOOPS[len(counts) + 1 :]]
    room = max(job.budget / (least * prod(counts) * prod(later)), 1)
    return least * round(room ** rng.beta(_EVENNESS, _EVENNESS * (len(later) + 1)))


def _ys(job: "JobItem", rng: Generator) -> int:
    spoilt = _spoilt_rows(_full_fill(job, rng) - job.fill, job.skip, job.pool_rows)
    results = max(pick(rng, (1, 1, 2, 3)), _ROWS_FOR_EACH_UNDEFINED * spoilt)
    down = job.pool_rows * results + below(rng, job.pool_rows)
    return _share(job, rng, job.fill + (down - 1) * (job.skip + 1) + 1 + below(rng, job.skip + 1))


def _aligned(job: "JobItem", rng: Generator) -> bool:
    return job.feed != Feed.DEPTHWISE and rng.random() < 0.25


def _offsets(job: "JobItem", rng: Generator) -> int:
    used = 0 if job.feed == Feed.DEPTHWISE else job.hardware.nts - 1
    furthest = _furthest_offset(job.feed, job.aligned, job.hardware)
    starts = [below(rng, furthest + 1) for _ in range(used)]
    starts += rng.integers(1 << OFFSET_BITS, size=MAX_NTS - 1 - used).tolist()
    return sum(start << OFFSET_BITS * n for n, start in enumerate(starts))


def _wrapped(name: str, value: int) -> int:
    size = 1 << width(Job, name)
    return value if -size // 2 <= value < size else value % size


def _step(name: str, job: "JobItem", rng: Generator) -> int:
    step = below(rng, pick(rng, (64, 64, 1 << width(Job, name)))) * pick(rng, (1, 1, -1))
    unit = 1 if name.startswith("out_") else job.address_unit
    return _wrapped(name, step // unit * unit)


def _limit(_: "JobItem", rng: Generator) -> int:
    return max(below(rng, 2 * COORDINATE_LIMIT), 1)


def _near_edge(rng: Generator, limit: int, near: int) -> int:
    """A coordinate for one step: inside, or at either edge of the padding."""
    inside, jitter = int(rng.integers(max(limit, 1))), int(rng.integers(near))
    return pick(rng, (inside, inside, inside, -jitter, limit - 1 - jitter))


def _row(job: "JobItem", rng: Generator) -> int:
    moved = below(rng, job.lines) * job.line_step + below(rng, job.ys) * job.y_step
    return _wrapped("row", _near_edge(rng, job.row_limit, 2) - moved)


def _column(job: "JobItem", rng: Generator) -> int:
    moved = below(rng, job.taps) * job.tap_step + below(rng, job.xs) * job.x_step
    limit, near = min(job.column_limit, COORDINATE_LIMIT), _reach(job.feed, job.hardware) + 1
    return _wrapped("column", _near_edge(rng, limit, near) - moved)


def _address(_: "JobItem", rng: Generator) -> int:
    return below(rng, 1 << width(Job, "base"))


def _base(job: "JobItem", rng: Generator) -> int:
    base = _address(job, rng)
    return base - (base + job.row + job.column) % job.address_unit


def _step_of(name: str) -> Encoded:
    loop = next(loop for loop, steps in LOOP_STEPS.items() if name in steps)
    what = "Results move" if name.startswith("out_") else "Reads move"
    return Encoded(f"{what} so far for each of `{loop}`", distribution=partial(_step, name))


class JobItem(InstructionItem):
    """A JOB of a random program.

    It has about `budget` steps, unless it is steered to more.
    """

    label = "job"
    encodes = Job
    budget = 120
    most_steps = 2**15

    feed = Rand("Which byte each lane takes", Feed, dict.fromkeys(Feed, 1) | {Feed.RUN: 2})
    reduce = Rand("How sums are made", Reduce, dict.fromkeys(Reduce, 1) | {Reduce.EACH: 2})
    shift = Encoded(
        "Products are multiplied by 16 to this power",
        distribution={0: 3, range(1, 4): 4, range(4, 8): 1},
    )
    narrow = Encoded("Slots keep 32, 24, 20 or 16 bits", distribution={0: 3, range(1, 4): 2})
    resume = Encoded("Go on from the slots", distribution=odds(0.3))
    finish = Encoded("Write results", distribution=odds(0.85))
    hold = Encoded("Keep one row of weights", distribution=odds(0.3))
    gap = Encoded("Empty clocks before it", distribution={0: 9, range(1, 16): 3})
    pad = Encoded("The value of padding")
    w_row = Rand("The first row of weights", lambda hardware: range(hardware.w_rows))
    param_row = Encoded("The first row of parameters")

    outbound = Encoded("Write to the outbound buffer")
    mask = Encoded("Which results are written", distribution=_mask)
    wide = Encoded("Results are 32-bit sums", distribution=_wide)
    parts = Encoded("Lines of a result: without `wide`, two give it 16 bits", distribution=_parts)
    low = Encoded(
        "The least byte, or with `high` how far apart the planes are",
        distribution={0: 2, range(64): 1, range(256): 1},
    )
    high = Encoded("The largest byte", distribution=_high)
    use_table = Encoded("Pass bytes through a table", distribution=odds(0.3))
    table = Encoded("Which table")
    pairs = Rand("Pooling across", Pairs, dict.fromkeys(Pairs, 1) | {Pairs.NONE: 2})
    pool_rows = Encoded("Pooling down", distribution={1: 6, 2: 2, range(1, 5): 1, range(1, 17): 1})

    fill = Encoded("Steps of a strip before the first that computes", distribution=_fill)
    skip = Encoded("Steps between two that compute", distribution={0: 5, 1: 2, range(16): 1})
    ys = Encoded("Steps in a strip", distribution=_ys)
    xs = Encoded("Strips in a pass", distribution=_share)
    depths = Encoded("The innermost loop of passes", distribution=_share)
    taps = Encoded("The middle loop of passes", distribution=_share)
    lines = Encoded("The outermost loop of passes", distribution=_share)
    groups = Encoded("Rows of parameters", distribution=_share)
    keep = Encoded("A finishing pass writes its slots too", distribution=_keep)

    aligned = Rand("Every step reads from the start of a line", range(2), _aligned)
    offsets = Encoded("Where the upper NTs' windows start", distribution=_offsets)
    span = Encoded("Bytes of the run that a step uses", distribution=_span)
    group_step = _step_of("group_step")
    depth_step = _step_of("depth_step")
    line_step = _step_of("line_step")
    tap_step = _step_of("tap_step")
    x_step = _step_of("x_step")
    y_step = _step_of("y_step")
    row_limit = Encoded("Rows from here on are padding", distribution=_limit)
    column_limit = Encoded("Columns from here on are padding", distribution=_limit)
    row = Encoded("The first step's row", distribution=_row)
    column = Encoded("The first step's column", distribution=_column)
    base = Encoded("Where reads start", distribution=_base)
    out_base = Encoded("Where results start", distribution=_address)
    out_group_step = _step_of("out_group_step")
    out_x_step = _step_of("out_x_step")
    out_y_step = _step_of("out_y_step")

    @property
    def instruction(self) -> Job:
        return Job(**self.encoded_values)

    @property
    def address_unit(self) -> int:
        return self.hardware.line if self.aligned else 1

    @constraint
    def long_rings_are_summed(self, feed: Feed, reduce: Reduce) -> bool:
        """Rings of 7 and 9 need NT, PAIR or ALL."""
        return feed not in LONG_RINGS or reduce in SUMMED

    @constraint
    def long_rings_write_sums(self, feed: Feed, mask: int) -> bool:
        """With rings of 7 and 9, only each NT's first result is defined."""
        return feed not in LONG_RINGS or not mask & ~_FIRST_ELEMENTS

    @constraint
    def parts_are_wide(self, wide: int, parts: int) -> bool:
        """Only a wide result has more than two parts."""
        return bool(wide) or parts <= PLANES

    @constraint
    def sums_skip_the_table(self, finish: int, wide: int, use_table: int) -> bool:
        """A wide result goes through no table."""
        return not (finish and wide and use_table)

    @constraint
    def sums_are_not_paired(self, finish: int, wide: int, parts: int, pairs: Pairs) -> bool:
        """Results of 16 and 32 bits are not pooled across."""
        return not (finish and (wide or parts > 1) and pairs)

    @constraint
    def sums_are_not_pooled(self, finish: int, wide: int, parts: int, pool_rows: int) -> bool:
        """Results of 16 and 32 bits are not pooled down."""
        return not (finish and (wide or parts > 1) and pool_rows > 1)

    @constraint
    def pairs_fit_a_line(self, pairs: Pairs) -> bool:
        """OF16 needs four NTs, and OF8 two."""
        return 2 * PIXEL_CHANNELS.get(pairs, 0) <= self.hardware.line

    @constraint
    def folded_pairs_are_defined(self, reduce: Reduce, pairs: Pairs) -> bool:
        """With FOLD, a pair of pixels must lie in the lower half of a line."""
        return reduce != Reduce.FOLD or 4 * PIXEL_CHANNELS.get(pairs, 0) <= self.hardware.line

    @constraint
    def gives_a_result(self, pool_rows: int, fill: int, skip: int, ys: int) -> bool:
        """A strip is long enough to complete a pool."""
        return len(range(fill, ys, skip + 1)) >= pool_rows

    @constraint
    def mostly_filled(self, feed: Feed, pool_rows: int, fill: int, skip: int, ys: int) -> bool:
        """Too little fill spoils at most one result in six."""
        spoilt = _spoilt_rows(_oldest(feed, self.hardware.line) - fill, skip, pool_rows)
        return _ROWS_FOR_EACH_UNDEFINED * spoilt <= len(range(fill, ys, skip + 1)) // pool_rows

    @constraint
    def short(self, ys: int, xs: int, depths: int, taps: int, lines: int, groups: int) -> bool:
        """At most 32,768 steps on the compiled harness, and 2,048 on a pyuvm bench."""
        return ys * xs * depths * taps * lines * groups <= self.most_steps

    @constraint
    def window_fits_the_run(self, feed: Feed, aligned: int) -> bool:
        """On few NTs, a wide window must start with its line."""
        return feed == Feed.DEPTHWISE or _furthest_offset(feed, aligned, self.hardware) >= 0

    @constraint
    def offsets_fit_the_run(self, feed: Feed, aligned: int, offsets: int) -> bool:
        """Each NT's window ends within the run."""
        furthest, size = _furthest_offset(feed, aligned, self.hardware), 1 << OFFSET_BITS
        starts = (offsets // size**n % size for n in range(self.hardware.nts - 1))
        return feed == Feed.DEPTHWISE or all(start <= furthest for start in starts)

    @constraint
    def steps_stay_aligned(
        self,
        aligned: int,
        group_step: int,
        depth_step: int,
        line_step: int,
        tap_step: int,
        x_step: int,
        y_step: int,
    ) -> bool:
        """An aligned job moves by whole lines."""
        steps = (group_step, depth_step, line_step, tap_step, x_step, y_step)
        return not (aligned and any(step % self.hardware.line for step in steps))

    @constraint
    def starts_aligned(self, aligned: int, row: int, column: int, base: int) -> bool:
        """An aligned job's first step reads from the start of a line."""
        return not (aligned and (base + row + column) % self.hardware.line)


def longest(rng: Generator, hardware: Hardware, loop: str) -> dict[str, Any]:
    """Soft values for a job in which one loop has its largest count, and all else is short."""
    soft: dict[str, Any] = dict.fromkeys((*_LOOPS, "finish", "pool_rows"), 1)
    soft |= {
        "fill": _full_fill,
        "ys": lambda job, _: job.fill + (_SLOTS_DOWN if loop == MANY_SLOTS else 1),
    }
    # The largest of so many bytes would always be 255.
    soft["reduce"] = {reduce: 1 for reduce in Reduce if reduce != Reduce.MAX}
    if loop == "ys":
        soft["feed"] = {feed: 1 for feed in Feed if feed not in LONG_RINGS}
    else:  # Each strip's fill would multiply the clocks.
        soft |= {"feed": Feed.RUN, "skip": 0}
    if loop == MANY_SLOTS:
        return soft | {"xs": hardware.slots // _SLOTS_DOWN - 1, "depths": 2, "groups": 2, "keep": 1}
    most = max_count(Job, loop)
    soft[pick(rng, [each for each in _LOOPS if each not in (loop, "ys")])] = 1 + (loop != "ys")
    return soft | {loop: most}


def finishing(job: JobItem) -> dict[str, Any]:
    """Soft values for a job that writes the sums that this one left in the slots, as they are."""
    once = dict.fromkeys(("lines", "taps", "depths", "pool_rows", "resume", "finish", "wide"), 1)
    mask = _defined_results(job)
    return job.values | once | {"use_table": 0, "pairs": 0, "parts": WIDE_PARTS, "mask": mask}
