"""The ways to unroll an operand over the lanes, and the loop nests that then cover its window."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from math import gcd
from typing import NamedTuple

from digital_neuron.schedule.layout import Layout
from digital_neuron.schedule.operations import Footprint, overlap
from dn_models.geometry import ELEMENT_LANES, NT_ELEMENTS, Hardware, ceil_div, round_up
from dn_models.isa import Feed, Reduce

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
MAX_SWEEP_STRIDE = 16

_WINDOW = 5 * NT_ELEMENTS
"""Bytes of a run that an NT can see."""
_OWN_OUTPUT_WIDTHS = ((Feed.RUN, ELEMENT_LANES), (Feed.BYTES, 5))
# Bytes of a row that each NT takes. All 40 need a run that starts on a line; 32 always fit.
_SUMMED_WIDTHS = ((Feed.RING5, _WINDOW), (Feed.RING5, 32), (Feed.RING7, 28), (Feed.RING9, 22))


@dataclass(frozen=True)
class Unrolling:
    """The spatial unrolling: so many windows side by side, with so many NTs on each.

    If it is folded, those are the lower half of the NTs. Each has a partner in the upper half that
    works on other bytes for the same filters, so half as many sums go through the slots.
    """

    windows: int
    nts: int
    reduce: Reduce = Reduce.EACH

    @property
    def summed(self) -> bool:
        """Whether the elements are added up, as in the paper."""
        return self.reduce not in (Reduce.EACH, Reduce.FOLD)

    @property
    def folded(self) -> bool:
        return self.reduce == Reduce.FOLD

    def window(self, nt: int) -> int:
        """The one that an NT works on."""
        return nt // self.nts % self.windows

    def share(self, nt: int) -> int:
        """Its place among the NTs that add to the same sums."""
        return nt % self.nts if self.summed else nt // (self.nts * self.windows)

    @property
    def filters(self) -> int:
        """Filters on each window."""
        return 1 if self.summed else self.nts * NT_ELEMENTS

    @property
    def spacing(self) -> int:
        """Lanes from one window's results to the next's."""
        return NT_ELEMENTS if self.summed else self.filters

    def reaches(self, window_step: int, hardware: Hardware) -> bool:
        """Whether some loop nest can always serve windows this many bytes apart."""
        width = min(width for _, width in _SUMMED_WIDTHS) if self.summed else ELEMENT_LANES
        own = self.share(hardware.nts - 1) * width
        start = hardware.line - 1 + (self.windows - 1) * window_step + own
        return start <= hardware.max_start and start + width <= hardware.run

    def __str__(self) -> str:
        return f"{self.windows}x{self.filters}" + " folded" * self.folded


@cache
def unrollings(nts: int, paper: bool, folded: bool = False) -> tuple[Unrolling, ...]:
    """Those in which each element has an output of its own, or else the paper's.

    With `folded`, the first kind are followed by those that fold the NTs.
    """
    found = []
    for windows in (1 << power for power in range(nts.bit_length())):
        summed = Reduce.ALL if windows == 1 else Reduce.NT if windows == nts else Reduce.PAIR
        found.append(Unrolling(windows, nts // windows, summed if paper else Reduce.EACH))
    if folded and not paper:
        found += (replace(it, reduce=Reduce.FOLD) for it in unrollings(nts // 2, False))
    return tuple(found)


class Offset(NamedTuple):
    """A move in a tensor that stays on the same pixel."""

    planes: int = 0
    bytes: int = 0

    def plus(self, step: "Offset", times: int = 1) -> "Offset":
        return Offset(self.planes + step.planes * times, self.bytes + step.bytes * times)


@dataclass(frozen=True)
class LoopNest:
    """`lines` x `taps` x `depths` passes. Each covers `rows` rows, and `width` bytes an NT.

    From one pass to the next, a line moves down by `line_step` rows, a tap moves right by
    `tap_step` bytes, and a depth moves by `depth_step`. NT n starts `starts[n]` bytes further on.
    """

    feed: Feed
    width: int
    starts: tuple[int, ...]
    rows: int
    lines: int
    line_step: int
    taps: int
    tap_step: int
    depths: int
    depth_step: Offset
    one_pixel: bool = False
    """Each pass keeps to one pixel, rather than running on along the row."""
    follows_filters: bool = False
    """It starts at the first channel that the group reads, so that depthwise groups look alike."""
    tiles_image: bool = False
    """The window is the whole image, and its passes take equal pieces that may reach beyond it."""
    lead: int = 0
    """Bytes before the window at which the first tap starts. Their lanes are another term's."""
    length: int = 0
    """If it shares rows of weights in that way: the window's bytes. All others read as padding."""

    @property
    def passes(self) -> int:
        return self.lines * self.taps * self.depths

    @property
    def sweeps(self) -> bool:
        return self.feed not in (Feed.RUN, Feed.PRODUCT)

    def offsets(self, unrolling: Unrolling, window_step: int) -> list[int]:
        """Where each NT's window starts, counted from the step's address."""
        return [unrolling.window(n) * window_step + start for n, start in enumerate(self.starts)]

    def span(self, unrolling: Unrolling, window_step: int) -> int:
        """Bytes from a step's address to the last that any lane uses."""
        return max(self.offsets(unrolling, window_step)) + self.width

    def steps(self, results: int, stride: int) -> int:
        """Steps of one pass down a strip of so many results."""
        return (results - 1) * stride + self.rows if self.sweeps else results

    def weight_rows(self, footprint: Footprint, groups: int = 1) -> int:
        if footprint.product:
            return 0
        return 1 if self.holds(footprint) else groups * self.passes

    def holds(self, footprint: Footprint) -> bool:
        """Whether one row of weights serves every pass of every group."""
        if not (footprint.uniform and self.follows_filters):
            return False
        a_tap_a_pass = self.one_pixel and not self.sweeps and self.depths == 1
        return self.passes == 1 or (footprint.flat and (a_tap_a_pass or self.tiles_image))

    def __str__(self) -> str:
        return f"{self.lines} x {self.taps} x {self.depths} passes of {self.feed.name.lower()}"


Cover = tuple[tuple[Offset, LoopNest], ...]
"""Loop nests, each from its own start, that between them meet every weight once."""


def covers(
    footprint: Footprint,
    layout: Layout,
    unrolling: Unrolling,
    filters: range,
    takes_max: bool,
    hardware: Hardware,
) -> Iterator[Cover]:
    """Every cover that the hardware can run for these filters."""
    reader = _Reader(footprint, layout, unrolling, filters, hardware)
    for cover in reader.candidates(takes_max):
        if all(reader.fits(start, nest) for start, nest in cover):
            yield cover


class _Reader:
    """One group of filters over one layout."""

    def __init__(
        self,
        footprint: Footprint,
        layout: Layout,
        unrolling: Unrolling,
        filters: range,
        hardware: Hardware,
    ) -> None:
        self._footprint, self._window, self._layout = footprint, footprint.window, layout
        self._unrolling, self._hardware = unrolling, hardware
        self._channels = footprint.channels(filters)
        self._planes = list(_by_plane(layout, self._channels))
        self._places = [n % unrolling.nts for n in range(hardware.nts)]
        """Of each NT, among those on its window."""
        self._own_filters = [filters[NT_ELEMENTS * n :][:NT_ELEMENTS] for n in self._places]
        self._filters = filters
        is_whole = footprint.flat and footprint.window.kernel == layout.shape[:2]
        self._is_whole = is_whole and footprint.zero_outside

    def candidates(self, takes_max: bool) -> Iterator[Cover]:
        footprint, summed = self._footprint, self._unrolling.summed
        if footprint.computed:  # its rows have one form
            if footprint.groups > 1:
                yield from self._a_channel_an_element()
            elif self._layout.planes == 1:
                yield self._along_rows(Feed.RUN, ELEMENT_LANES, (0,) * len(self._places))
            return
        if footprint.product:
            yield from self._element_by_element()
            return
        together, shared = (0,) * len(self._places), [self._channels] * len(self._places)
        shares = [self._unrolling.share(n) for n in range(len(together))]
        folded = self._unrolling.folded
        if folded and takes_max:
            return
        if not (summed or folded) and footprint.groups > 1:
            own = [footprint.channels(some or self._filters) for some in self._own_filters]
            yield self._tap_by_tap(Feed.RUN, ELEMENT_LANES, together, own)
        if takes_max:  # an element must see one tap at a time
            yield self._tap_by_tap(Feed.RUN, ELEMENT_LANES, together, shared)
            return

        for feed, width in _SUMMED_WIDTHS if summed else _OWN_OUTPUT_WIDTHS:
            starts = tuple(share * width for share in shares)
            yield self._along_rows(feed, width, starts)
            yield self._tap_by_tap(feed, width, starts, shared)
        if summed:
            return

        pitch = self._layout.pixel_pitch
        at_once = max(shares) + 1
        # A partner that has no channel left must not come round to the next pixel's first.
        in_the_pixel = all(it.start + round_up(len(it), at_once) <= pitch for _, it in self._planes)
        if pitch == NT_ELEMENTS and in_the_pixel:
            ((_, row),) = self._along_rows(Feed.CHANNEL, _WINDOW, together)
            row = replace(row, starts=tuple(shares), depth_step=Offset(0, at_once))
            yield tuple(
                (Offset(plane, own.start), replace(row, depths=ceil_div(len(own), at_once)))
                for plane, own in self._planes
            )
        if footprint.depthwise and not folded:
            yield from self._a_channel_an_element()
            a_line = pitch == self._hardware.line and self._channels.start % pitch == 0
            if a_line and self._unrolling.windows == 1:
                ((start, nest),) = self._along_rows(Feed.DEPTHWISE, self._hardware.run, together)
                yield ((start, replace(nest, follows_filters=True, tiles_image=self._is_whole)),)

    def fits(self, start: Offset, nest: LoopNest) -> bool:
        """Whether every window lies within the run, wherever in a line a step's address falls."""
        hardware, pitch = self._hardware, self._layout.pixel_pitch
        if nest.sweeps and not 1 <= self._window.stride[0] <= MAX_SWEEP_STRIDE:
            return False
        moves = (nest.tap_step * (nest.taps > 1), nest.depth_step.bytes * (nest.depths > 1))
        slack = hardware.line - gcd(hardware.line, pitch, start.bytes, *moves)
        offsets = nest.offsets(self._unrolling, self._window.stride[1] * pitch)
        furthest = slack + max(offsets)
        in_the_run = furthest <= hardware.max_start and furthest + nest.width <= hardware.run
        return offsets[0] == 0 and in_the_run

    def _down(self, feed: Feed) -> tuple[int, int, int]:
        """Rows in a pass, how many such lines the window takes, and the rows between them."""
        window = self._window
        if feed == Feed.RUN:
            return 1, window.kernel[0], window.dilation[0]
        lines = ceil_div(window.extent(0), RING[feed])
        rows = ceil_div(window.extent(0), lines)
        return rows, lines, rows

    def _along_rows(self, feed: Feed, width: int, starts: tuple[int, ...]) -> Cover:
        """Take each row of the window as one string of bytes, whatever pixels they belong to."""
        last_channel = max(within.stop for _, within in self._planes)
        # Filters that all read one slice of the channels have the same rows wherever that starts.
        sliced = self._footprint.groups == len(self._planes) == 1
        first = self._planes[0][1].start * sliced
        length = (self._window.extent(1) - 1) * self._layout.pixel_pitch + last_channel - first
        step = max(starts) + width
        across = (ceil_div(length, step), step, len(self._planes), Offset(1, 0))
        nest = LoopNest(feed, width, starts, *(self._down(feed) + across))
        return ((Offset(self._planes[0][0], first), nest),)

    def _tap_by_tap(
        self, feed: Feed, width: int, starts: tuple[int, ...], channels: list[range]
    ) -> Cover:
        """Visit the window's pixels one by one, NT n reading only `channels[n]` of each."""
        step = max(starts) + width
        tap_step = self._window.dilation[1] * self._layout.pixel_pitch
        needs = [dict(_by_plane(self._layout, own)) for own in channels]
        cover = []
        for plane in sorted({plane for need in needs for plane in need}):
            first = min(need[plane].start for need in needs if plane in need)
            within = [need.get(plane, range(first, first)) for need in needs]
            moved = tuple(at + own.start - first for at, own in zip(starts, within, strict=True))
            depths = ceil_div(max(len(own) for own in within), step)
            across = (self._window.kernel[1], tap_step, depths, Offset(0, step))
            loops = self._down(feed) + across
            nest = LoopNest(feed, width, moved, *loops, one_pixel=True, follows_filters=True)
            cover.append((Offset(plane, first), nest))
        return tuple(cover)

    def _element_by_element(self) -> Iterator[Cover]:
        """Each element multiplies its own channel of two tensors."""
        (plane, within), *others = self._planes
        if not (others or self._unrolling.folded):
            loops = (1, 1, 0, 1, 0, 1, Offset())
            nest = LoopNest(Feed.PRODUCT, NT_ELEMENTS, self._own_starts, *loops, one_pixel=True)
            yield ((Offset(plane, within.start), nest),)

    @property
    def _own_starts(self) -> tuple[int, ...]:
        """Of each NT's channels among the group's."""
        return tuple(own.start - self._filters.start if own else 0 for own in self._own_filters)

    def _a_channel_an_element(self) -> Iterator[Cover]:
        """An element sees every eighth byte of its NT's window: its channel of a few pixels."""
        window, pitch = self._window, self._layout.pixel_pitch
        (plane, within), *others = self._planes
        if others or pitch % NT_ELEMENTS or within.start % NT_ELEMENTS:
            return
        pixels = min((_WINDOW - NT_ELEMENTS) // pitch + 1, window.extent(1))
        taps, tap_step = ceil_div(window.extent(1), pixels), pixels * pitch
        if taps >= window.kernel[1]:
            pixels, taps, tap_step = 1, window.kernel[1], window.dilation[1] * pitch
        width, across = (pixels - 1) * pitch + NT_ELEMENTS, (taps, tap_step, 1, Offset())
        loops = self._down(Feed.RING5) + across
        nest = LoopNest(Feed.RING5, width, self._own_starts, *loops, one_pixel=pixels == 1)
        nest = replace(nest, follows_filters=True, tiles_image=self._is_whole)
        yield ((Offset(plane, within.start), nest),)


def _by_plane(layout: Layout, channels: range) -> Iterator[tuple[int, range]]:
    """Each plane that holds some of `channels`, and where they are in its pixels."""
    size = layout.plane_channels
    for plane in range(channels.start // size, ceil_div(channels.stop, size)):
        moved = range(channels.start - plane * size, channels.stop - plane * size)
        yield plane, overlap(moved, range(size))
