"""A piece is the part of a term that one job does. This module finds what a piece touches."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

from digital_neuron.schedule.layout import ALIGNMENT
from digital_neuron.schedule.loop_nests import Offset
from digital_neuron.schedule.mapping import Block, Mapping, Term
from digital_neuron.schedule.operations import Area, overlap
from dn_models.geometry import BEAT, ceil_div, round_up
from dn_models.isa import COORDINATE_LIMIT


@dataclass(frozen=True)
class InputTile:
    """Some planes, rows and bytes of each row of a tensor."""

    planes: range
    rows: range
    columns: range

    @property
    def plane_bytes(self) -> int:
        return round_up(len(self.rows) * len(self.columns), ALIGNMENT)

    @property
    def size(self) -> int:
        """Bytes that it takes on chip."""
        return len(self.planes) * self.plane_bytes

    def __contains__(self, other: "InputTile") -> bool:
        return self | other == self

    def __or__(self, other: "InputTile") -> "InputTile":
        """The smallest that holds both."""
        pairs = (
            (self.planes, other.planes),
            (self.rows, other.rows),
            (self.columns, other.columns),
        )
        return InputTile(*(range(min(a.start, b.start), max(a.stop, b.stop)) for a, b in pairs))


@dataclass(frozen=True)
class Piece:
    """Some groups and passes of a term, over some of its windows."""

    mapping: Mapping
    block: Block
    term: Term
    windows: Area
    groups: range
    lines: range
    taps: range
    depths: range

    @classmethod
    def whole(
        cls, mapping: Mapping, block: Block, term: Term, windows: Area, groups: range
    ) -> "Piece":
        """Every pass of these groups."""
        nest = term.nest
        loops = (range(nest.lines), range(nest.taps), range(nest.depths))
        return cls(mapping, block, term, windows, groups, *loops)

    @cached_property
    def factors(self) -> tuple["Piece", ...]:
        """Itself, and in a product the same piece of the second factor."""
        return (self, replace(self, term=self.term.times)) if self.term.times else (self,)

    @property
    def passes(self) -> int:
        return len(self.lines) * len(self.taps) * len(self.depths)

    @property
    def strips(self) -> int:
        return ceil_div(len(self.windows.columns), self.mapping.pixels)

    @property
    def results(self) -> int:
        """Steps down a strip that compute."""
        return len(self.windows.rows) * self.mapping.operation.pool[0]

    @cached_property
    def strip_steps(self) -> int:
        return self.term.nest.steps(self.results, self.term.operand.window.stride[0])

    @property
    def steps(self) -> int:
        return len(self.groups) * self.passes * self.strips * self.strip_steps

    @property
    def weight_rows(self) -> range:
        """Its rows among the term's: one range, as pieces are cut from the outer loop in."""
        nest = self.term.nest
        if self.term.holds or self.term.times:
            return range(self.term.holds)
        line = self.groups.start * nest.lines + self.lines.start
        first = (line * nest.taps + self.taps.start) * nest.depths + self.depths.start
        return range(first, first + len(self.groups) * self.passes)

    @cached_property
    def start(self) -> Offset:
        """Where in a pixel its first pass starts."""
        term = self.term
        moved = term.start.plus(term.step, self.groups.start)
        return moved.plus(term.nest.depth_step, self.depths.start)

    @property
    def row_step(self) -> int:
        """Input rows from one step to the next."""
        return 1 if self.term.nest.sweeps else self.term.operand.window.stride[0]

    @property
    def strip_step(self) -> int:
        """Input bytes from one strip to the next."""
        return self.mapping.unrolling.windows * self.term.window_step

    @cached_property
    def rows(self) -> range:
        """The input rows that it reads, padding included."""
        window, nest = self.term.operand.window, self.term.nest
        top = (
            self.windows.rows.start * self.mapping.operation.pool[0] * window.stride[0]
            - window.pads[0]
        )
        first = top + self.lines.start * nest.line_step
        last = top + self.lines[-1] * nest.line_step + (self.strip_steps - 1) * self.row_step
        return range(first, last + 1)

    @cached_property
    def columns(self) -> range:
        """The bytes of a row at which its steps start, before any move within the pixel."""
        term = self.term
        left = self.windows.columns.start * self.mapping.operation.pool[1] * term.window_step
        left -= term.operand.window.pads[1] * term.layout.pixel_pitch + term.nest.lead
        first = left + self.taps.start * term.nest.tap_step
        last = left + self.taps[-1] * term.nest.tap_step + (self.strips - 1) * self.strip_step
        return range(first, last + 1)

    @property
    def image_columns(self) -> range:
        """The bytes of a row that are not padding, counted as `columns` are."""
        term = self.term
        if not term.nest.length:
            return range(term.layout.row_bytes)
        left = -term.operand.window.pads[1] * term.layout.pixel_pitch
        return range(left, left + term.nest.length)

    @property
    def span(self) -> int:
        """Bytes that a step uses, from its address on."""
        return self.term.nest.span(self.mapping.unrolling, self.term.window_step)

    @property
    def grain(self) -> int:
        """A copy of its input must keep the alignment that the loop nest was chosen for."""
        return ALIGNMENT if self.term.layout.pixel_pitch % ALIGNMENT == 0 else BEAT

    def in_reach(self, row_pitch: int) -> bool:
        """Whether a job can count its rows and columns, with rows so many bytes apart."""
        furthest = max((len(self.rows) - 1) * row_pitch, len(self.columns) + self.span)
        return furthest < COORDINATE_LIMIT

    def input_tile(self, whole_pixels: bool = False, clipped: bool = True) -> InputTile:
        """What it needs of its input, by default without the padding.

        A tile of whole pixels is larger, but the other groups can share it.
        """
        term, layout, start = self.term, self.term.layout, self.start
        end = start.plus(term.step, len(self.groups) - 1)
        end = end.plus(term.nest.depth_step, len(self.depths) - 1)
        left = self.columns.start + start.bytes
        right = self.columns[-1] + end.bytes + self.span
        if whole_pixels and term.nest.one_pixel:
            left = self.columns.start
            right = self.columns[-1] + layout.pixel_pitch
            right += (self.mapping.unrolling.windows - 1) * term.window_step
        # Lanes that reach beyond the last window have no weights, so any byte will do for them.
        window, windows = (
            term.operand.window,
            self.windows.columns.stop * self.mapping.operation.pool[1],
        )
        pixels = (windows - 1) * window.stride[1] + window.extent(1) - window.pads[1]
        right, grain = max(min(right, pixels * layout.pixel_pitch), left + 1), self.grain
        rows, columns = self.rows, range(left // grain * grain, round_up(right, grain))
        if clipped:
            rows = overlap(rows, range(layout.shape[0]))
            columns = overlap(columns, range(layout.row_pitch))
        return InputTile(range(start.planes, end.planes + 1), rows, columns)

    def split(self, fits: Callable[["Piece"], bool]) -> Iterator["Piece"]:
        """Cut the passes of one group into as few pieces as fit, in order."""
        if fits(self) or self.passes == 1:
            yield self
            return
        loop = next(name for name in ("lines", "taps", "depths") if len(getattr(self, name)) > 1)
        whole: range = getattr(self, loop)

        def only(some: range) -> "Piece":
            return replace(self, **{loop: some})  # type: ignore[arg-type]

        most = largest(len(whole) - 1, lambda count: fits(only(whole[:count])))
        for some in even_cuts(whole, most):
            yield from only(some).split(fits)


def largest(limit: int, fits: Callable[[int], bool]) -> int:
    """The largest count up to `limit` that fits, or 1 if none does."""
    if limit == 1 or fits(limit):
        return limit
    low, high = 1, limit - 1
    while low < high:
        middle = (low + high + 1) // 2
        low, high = (middle, high) if fits(middle) else (low, middle - 1)
    return low


def even_cuts(whole: range, most: int, grain: int = 1) -> list[range]:
    """The fewest cuts of at most `most`, about equal, all but the last a multiple of `grain`."""
    size = round_up(ceil_div(len(whole), ceil_div(len(whole), most)), grain)
    return [whole[start : start + size] for start in range(0, len(whole), size)]
