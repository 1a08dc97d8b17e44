"""Lay weights and parameters out lane by lane, as the w bank holds them.

The method is the same for every mapping: work out which byte of which row each lane sees in each
pass, and give it the weight of that tap, or zero if there is none.
"""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from digital_neuron.schedule.hardware import ACCUMULATORS, LANES
from digital_neuron.schedule.isa import Feed
from digital_neuron.schedule.mapping import Block, Term
from digital_neuron.schedule.walks import RING, Sharing

Indices = NDArray[np.int64]

_NT, _ELEMENT, _LANE = np.unravel_index(np.arange(LANES), (4, 8, 25))


@cache
def lane_view(feed: Feed) -> tuple[Indices, Indices]:
    """Each lane's byte of its NT's window, and how many steps old it is when a pass opens."""
    ring, position = np.divmod(_ELEMENT * 25 + _LANE, RING[feed])
    pixel = _LANE // 5
    byte = {
        Feed.RUN: _LANE,
        Feed.BYTES: pixel,
        Feed.CHANNEL: 8 * pixel,
        Feed.RING5: 8 * pixel + _ELEMENT,
        Feed.RING7: ring,
        Feed.RING9: ring,
        Feed.DEPTHWISE: 32 * pixel + 8 * _NT + _ELEMENT,
    }[feed]
    return byte, position


def weight_rows(block: Block, term: Term, sharing: Sharing) -> NDArray[np.int8]:
    """A row of 800 weights for each pass of each group, or just the first if the term holds."""
    walk, operand, layout = term.walk, term.operand, term.layout
    filters, height, width, depth = operand.weights.shape
    counts = (1, 1, 1) if term.holds else (walk.lines, walk.taps, walk.depths)
    line, tap, step = (index.reshape(-1, 1) for index in np.indices(counts))

    byte, age = lane_view(walk.feed)
    own = np.zeros(LANES, int) if sharing.summed else _NT % sharing.nts * 8 + _ELEMENT
    used = (byte < walk.width) & (age < walk.rows) & (own < len(block.filters))
    y, off_y = np.divmod(line * walk.line_step + walk.rows - 1 - age, operand.window.dilation[0])
    used = used & (off_y == 0) & (y < height)

    rows = np.zeros((1 if term.holds else block.groups, len(line), LANES), np.int8)
    for group, group_rows in enumerate(rows):
        if group == 0 or any(term.step):
            start = term.start.plus(term.step, group)
            along = start.bytes + step * walk.depth_step.bytes + np.array(walk.starts)[_NT] + byte
            pixel, within = np.divmod(along + tap * walk.tap_step, layout.pixel_pitch)
            x, off_x = np.divmod(pixel, operand.window.dilation[1])
            plane = start.planes + step * walk.depth_step.planes
            in_window = used & (off_x == 0) & (x < width)
            if walk.one_pixel:
                in_window &= along < layout.pixel_pitch
            at = np.nonzero(in_window)
            tap_y, tap_x, channel = y[at], x[at], (plane * layout.plane_channels + within)[at]
        filter_ = block.filters.start + group * len(block.filters) + own[at[1]]
        tap_channel = channel - filter_ // (filters // operand.groups) * depth
        hit = (tap_channel >= 0) & (tap_channel < depth)
        group_rows[at[0][hit], at[1][hit]] = operand.weights[
            filter_[hit], tap_y[hit], tap_x[hit], tap_channel[hit]
        ]
    return rows.reshape(-1, LANES)


def param_rows(block: Block, sharing: Sharing) -> NDArray[np.uint8]:
    """For each group, 32 biases of four bytes and then 32 scales of one."""
    part, size = block.part, len(block.filters)
    chosen = slice(block.filters.start, block.filters.start + block.groups * size)
    biases = np.zeros((block.groups, ACCUMULATORS), "<i4")
    scales = np.zeros((block.groups, ACCUMULATORS), np.uint8)
    for window in range(sharing.windows):
        # A bias goes into the window's first NT, and a scale meets its result on the way out.
        first = window * sharing.nts * 8
        biases[:, first : first + size] = part.bias[chosen].reshape(-1, size)
        if part.requant:
            mantissa, shift = part.requant.mantissa[chosen], part.requant.shift[chosen]
            first = window * sharing.spacing
            scales[:, first : first + size] = ((mantissa - 4) * 32 + shift).reshape(-1, size)
    return np.hstack([biases.view(np.uint8), scales])
