"""The ways in which a group of filters can walk over its window, a pass at a time."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import gcd
from typing import NamedTuple

from digital_neuron.schedule.hardware import LINE, RUN, ceil_div
from digital_neuron.schedule.isa import Feed, Reduce
from digital_neuron.schedule.layout import Layout
from digital_neuron.schedule.operands import Operand, overlap

RING = {
    Feed.RUN: 1,
    Feed.BYTES: 5,
    Feed.CHANNEL: 5,
    Feed.RING5: 5,
    Feed.RING7: 7,
    Feed.RING9: 9,
    Feed.DEPTHWISE: 5,
}
"""Image rows that the X-bus holds at once."""
MAX_START = 127
"""The furthest into a run that an NT's window can start."""
MAX_SWEEP_STRIDE = 16

_OWN_OUTPUT_WIDTHS = ((Feed.RUN, 25), (Feed.BYTES, 5))
# Bytes of a row that each NT takes. All 40 need a run that starts on a line; 32 always fit.
_SUMMED_WIDTHS = ((Feed.RING5, 40), (Feed.RING5, 32), (Feed.RING7, 28), (Feed.RING9, 22))


@dataclass(frozen=True)
class Sharing:
    """How the four NTs are shared out: so many windows side by side, so many filters on each."""

    windows: int
    filters: int
    reduce: Reduce = Reduce.EACH

    @property
    def nts(self) -> int:
        """NTs on each window."""
        return 4 // self.windows

    @property
    def summed(self) -> bool:
        """Whether the elements are added up, as in the paper."""
        return self.reduce != Reduce.EACH

    @property
    def spacing(self) -> int:
        """Lanes from one window's results to the next's."""
        return 8 if self.summed else self.filters

    def reaches(self, window_step: int) -> bool:
        """Whether some walk can always serve windows this many bytes apart."""
        own = (self.nts - 1) * min(width for _, width in _SUMMED_WIDTHS) if self.summed else 0
        return LINE - 1 + (self.windows - 1) * window_step + own <= MAX_START


FAST = (Sharing(1, 32), Sharing(2, 16), Sharing(4, 8))
PAPER = (Sharing(1, 1, Reduce.ALL), Sharing(2, 1, Reduce.PAIR), Sharing(4, 1, Reduce.NT))


class Place(NamedTuple):
    """A move in a tensor that stays on the same pixel."""

    planes: int = 0
    bytes: int = 0

    def plus(self, step: "Place", times: int = 1) -> "Place":
        return Place(self.planes + step.planes * times, self.bytes + step.bytes * times)


@dataclass(frozen=True)
class Walk:
    """`lines` x `taps` x `depths` passes. Each covers `rows` rows, and `width` bytes an NT.

    From one pass to the next, a line moves down by `line_step` rows, a tap moves right by
    `tap_step` bytes, and a depth moves by `depth_step`. NT n starts `starts[n]` bytes further on.
    """

    feed: Feed
    width: int
    starts: tuple[int, ...]
    one_pixel: bool
    """Each pass keeps to one pixel, rather than running on along the row."""
    rows: int
    lines: int
    line_step: int
    taps: int
    tap_step: int
    depths: int
    depth_step: Place

    @property
    def passes(self) -> int:
        return self.lines * self.taps * self.depths

    @property
    def sweeps(self) -> bool:
        return self.feed != Feed.RUN

    def offsets(self, sharing: Sharing, window_step: int) -> list[int]:
        """Where each NT's window starts, counted from the step's address."""
        return [n // sharing.nts * window_step + start for n, start in enumerate(self.starts)]

    def span(self, sharing: Sharing, window_step: int) -> int:
        """Bytes from a step's address to the last that any lane uses."""
        return max(self.offsets(sharing, window_step)) + self.width

    def steps(self, results: int, stride: int) -> int:
        """Steps of one pass down a strip of so many results."""
        return (results - 1) * stride + self.rows if self.sweeps else results


Route = tuple[tuple[Place, Walk], ...]
"""Walks, each from its own start, that between them meet every weight once."""


def routes(
    operand: Operand, layout: Layout, sharing: Sharing, filters: range, takes_max: bool
) -> Iterator[Route]:
    """Every route that the hardware can take for these filters."""
    window_step = operand.window.stride[1] * layout.pixel_pitch
    for route in _candidates(operand, layout, sharing, filters, takes_max):
        if all(_fits(start, walk, operand, layout, sharing, window_step) for start, walk in route):
            yield route


def _candidates(
    operand: Operand, layout: Layout, sharing: Sharing, filters: range, takes_max: bool
) -> Iterator[Route]:
    channels = range(*operand.channels(filters.start, filters.stop))
    if not sharing.summed and operand.groups > 1:
        eights = [filters[8 * (n % sharing.nts) :][:8] or filters for n in range(4)]
        own = [range(*operand.channels(eight.start, eight.stop)) for eight in eights]
        yield _tap_by_tap(operand, layout, Feed.RUN, 25, (0,) * 4, own)
    if takes_max:  # an element must see one tap at a time
        yield _tap_by_tap(operand, layout, Feed.RUN, 25, (0,) * 4, [channels] * 4)
        return

    for feed, width in _SUMMED_WIDTHS if sharing.summed else _OWN_OUTPUT_WIDTHS:
        starts = tuple(n % sharing.nts * width * sharing.summed for n in range(4))
        yield _along_rows(operand, layout, feed, width, starts, channels)
        yield _tap_by_tap(operand, layout, feed, width, starts, [channels] * 4)
    if sharing.summed:
        return

    pitch = layout.pixel_pitch
    if pitch == 8:
        ((_, row),) = _along_rows(operand, layout, Feed.CHANNEL, 40, (0,) * 4, channels)
        yield tuple(
            (Place(plane, within.start), replace(row, depths=len(within), depth_step=Place(0, 1)))
            for plane, within in _by_plane(layout, channels)
        )
    if operand.depthwise and filters.start % pitch == 0 and len(filters) <= pitch:
        if pitch == 8:
            yield _along_rows(operand, layout, Feed.RING5, 40, (0,) * 4, channels)
        if pitch == 32 and sharing.windows == 1:
            yield _along_rows(operand, layout, Feed.DEPTHWISE, RUN, (0,) * 4, channels)


def _by_plane(layout: Layout, channels: range) -> Iterator[tuple[int, range]]:
    """Each plane that holds some of `channels`, and where they are in its pixels."""
    size = layout.plane_channels
    for plane in range(channels.start // size, ceil_div(channels.stop, size)):
        moved = range(channels.start - plane * size, channels.stop - plane * size)
        yield plane, overlap(moved, range(size))


def _down(operand: Operand, feed: Feed) -> tuple[int, int, int]:
    """Rows in a pass, how many such lines the window takes, and the rows between them."""
    window = operand.window
    if feed == Feed.RUN:
        return 1, window.kernel[0], window.dilation[0]
    lines = ceil_div(window.extent(0), RING[feed])
    rows = ceil_div(window.extent(0), lines)
    return rows, lines, rows


def _along_rows(
    operand: Operand,
    layout: Layout,
    feed: Feed,
    width: int,
    starts: tuple[int, ...],
    channels: range,
) -> Route:
    """Take each row of the window as one string of bytes, whatever pixels they belong to."""
    planes = list(_by_plane(layout, channels))
    last_channel = max(within.stop for _, within in planes)
    length = (operand.window.extent(1) - 1) * layout.pixel_pitch + last_channel
    step = max(starts) + width
    across = (ceil_div(length, step), step, len(planes), Place(1, 0))
    walk = Walk(feed, width, starts, False, *(_down(operand, feed) + across))
    return ((Place(planes[0][0], 0), walk),)


def _tap_by_tap(
    operand: Operand,
    layout: Layout,
    feed: Feed,
    width: int,
    starts: tuple[int, ...],
    channels: list[range],
) -> Route:
    """Visit the window's pixels one by one, NT n reading only `channels[n]` of each."""
    step = max(starts) + width
    tap_step = operand.window.dilation[1] * layout.pixel_pitch
    needs = [dict(_by_plane(layout, own)) for own in channels]
    route = []
    for plane in sorted({plane for need in needs for plane in need}):
        first = min(need[plane].start for need in needs if plane in need)
        within = [need.get(plane, range(first, first)) for need in needs]
        moved = tuple(start + own.start - first for start, own in zip(starts, within, strict=True))
        depths = ceil_div(max(len(own) for own in within), step)
        across = (operand.window.kernel[1], tap_step, depths, Place(0, step))
        walk = Walk(feed, width, moved, True, *(_down(operand, feed) + across))
        route.append((Place(plane, first), walk))
    return tuple(route)


def _fits(
    start: Place, walk: Walk, operand: Operand, layout: Layout, sharing: Sharing, window_step: int
) -> bool:
    """Whether every window lies within the run, wherever in a line a step's address falls."""
    if walk.sweeps and operand.window.stride[0] > MAX_SWEEP_STRIDE:
        return False
    moves = (
        start.bytes,
        walk.tap_step * (walk.taps > 1),
        walk.depth_step.bytes * (walk.depths > 1),
    )
    slack = LINE - gcd(LINE, layout.pixel_pitch, *moves)
    offsets = walk.offsets(sharing, window_step)
    furthest = slack + max(offsets)
    return offsets[0] == 0 and furthest <= MAX_START and furthest + walk.width <= RUN
