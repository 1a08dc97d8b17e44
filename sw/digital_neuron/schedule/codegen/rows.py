"""Lay weights and parameters out lane by lane, as the w bank holds them.

The method is the same for every mapping: work out which byte of which row each lane sees in each
pass, and give it the weight of that tap, or zero if there is none.
"""

from collections.abc import Hashable
from functools import cache

import numpy as np
from numpy.typing import NDArray

from digital_neuron.schedule.loop_nests import RING, Unrolling
from digital_neuron.schedule.mapping import Block, Term
from dn_models.geometry import ELEMENT_LANES, NT_ELEMENTS, TABLE_ENTRIES, Hardware
from dn_models.isa import Feed
from dn_models.packing import pack_params, pack_table

Indices = NDArray[np.int64]


@cache
def lane_view(feed: Feed, nts: int) -> tuple[Indices, Indices, Indices, Indices]:
    """Each lane's NT and element, its byte of the NT's window, and that byte's age in steps."""
    nt, element, lane = np.indices((nts, NT_ELEMENTS, ELEMENT_LANES)).reshape(3, -1)
    ring, age = np.divmod(element * ELEMENT_LANES + lane, RING[feed])
    pixel = lane // RING[Feed.RING5]
    byte = {
        Feed.RUN: lane,
        Feed.BYTES: pixel,
        Feed.CHANNEL: NT_ELEMENTS * pixel,
        Feed.RING5: NT_ELEMENTS * pixel + element,
        Feed.RING7: ring,
        Feed.RING9: ring,
        Feed.DEPTHWISE: NT_ELEMENTS * (nts * pixel + nt) + element,
    }[feed]
    return nt, element, byte, age


def weight_rows(block: Block, term: Term, unrolling: Unrolling) -> NDArray[np.int8]:
    """A row of weights for each pass of each group, or just the first if the term holds."""
    groups = 1 if term.holds else block.groups
    filters = block.of_filters(term.operand.weights, groups)
    # Each group's weights in one line, and after them a zero for the lanes that meet none.
    lines = np.zeros((groups, filters.size // groups + 1), np.int8)
    lines[:, :-1] = filters
    alike = term.nest.follows_filters and term.operand.footprint.depthwise
    if alike or term.operand.groups == 1:
        rows = lines.take(_places(block, term, unrolling, 0), axis=1)
    else:
        rows = np.array([lines[n].take(_places(block, term, unrolling, n)) for n in range(groups)])
    return rows.reshape(-1, rows.shape[-1])


def rows_key(block: Block, term: Term, unrolling: Unrolling) -> Hashable:
    """All that `weight_rows` depends on."""
    operand, layout = term.operand, term.layout
    places = (term.nest, term.start, term.step, layout.pixel_pitch, layout.plane_channels)
    return operand.fingerprint, operand.footprint, *places, block.filters, block.groups, unrolling


def used_span(term: Term, unrolling: Unrolling, rows: NDArray[np.int8]) -> int:
    """Bytes from a step's address to the last that meets a weight of these rows other than 0."""
    nt, _, byte, _ = lane_view(term.nest.feed, len(term.nest.starts))
    places = np.array(term.nest.offsets(unrolling, term.window_step))[nt] + byte
    return int(places[rows.any(axis=0)].max(initial=0)) + 1


def _places(block: Block, term: Term, unrolling: Unrolling, group: int) -> Indices:
    """For each pass and lane, which of the group's weights it takes, or -1 for none."""
    nest, operand, layout = term.nest, term.operand, term.layout
    filters, height, width, depth = operand.weights.shape
    counts = (1, 1, 1) if term.holds else (nest.lines, nest.taps, nest.depths)
    line, tap, step = (index.reshape(-1, 1) for index in np.indices(counts))
    nt, element, byte, age = lane_view(nest.feed, len(nest.starts))

    own = 0 * nt if unrolling.summed else nt % unrolling.nts * NT_ELEMENTS + element
    y, off_y = np.divmod(line * nest.line_step + nest.rows - 1 - age, operand.window.dilation[0])
    start = term.start.plus(term.step, group)
    along = start.bytes + step * nest.depth_step.bytes + np.array(nest.starts)[nt] + byte
    pixel, within = np.divmod(along + tap * nest.tap_step - nest.lead, layout.pixel_pitch)
    x, off_x = np.divmod(pixel, operand.window.dilation[1])
    plane = start.planes + step * nest.depth_step.planes
    filter_ = block.filters.start + group * len(block.filters) + own
    first_read = operand.first_channel + filter_ // (filters // operand.groups) * depth
    channel = plane * layout.plane_channels + within - first_read

    used = (byte < nest.width) & (age < nest.rows) & (own < len(block.filters))
    used = used & (off_y == 0) & (y < height) & (off_x == 0) & (x >= 0) & (x < width)
    used &= (channel >= 0) & (channel < depth)
    if nest.one_pixel:
        used &= along < layout.pixel_pitch
    return np.where(used, ((own * height + y) * width + x) * depth + channel, -1)


def param_rows(block: Block, unrolling: Unrolling, hardware: Hardware) -> bytes:
    """For each group, a bias and a scale for each accumulator."""
    part, size = block.part, len(block.filters)
    biases = np.zeros((block.groups, hardware.accumulators), np.int32)
    scales = np.zeros((block.groups, hardware.accumulators), np.uint8)
    for window in range(unrolling.windows):
        # A bias goes into the window's first NT, and a scale meets its result on the way out.
        first = window * unrolling.nts * NT_ELEMENTS
        biases[:, first : first + size] = block.of_filters(part.bias, block.groups)
        if part.requant:
            each = (part.requant.mantissa - 4) * 32 + part.requant.shift
            first = window * unrolling.spacing
            scales[:, first : first + size] = block.of_filters(each, block.groups)
    return pack_params(biases, scales, hardware)


def table_rows(block: Block, unrolling: Unrolling, half: int) -> bytes:
    """One half of each table that the block uses, with the accumulators that take it."""
    requant = block.part.requant
    if requant is None or requant.table is None:
        return b""
    tables, used = (
        np.atleast_2d(requant.table).astype(int) >> 8 * half & 255,
        sorted(set(block.tables)),
    )
    if requant.bits == 16:  # its job has no limits of its own
        tables = tables[:, np.arange(TABLE_ENTRIES).clip(requant.low, requant.high)]
    if len(used) == 1:
        return pack_table(tables[used[0]])
    windows = sum(1 << window * unrolling.spacing for window in range(unrolling.windows))
    masks = (sum(1 << at for at, it in enumerate(block.tables) if it == table) for table in used)
    return b"".join(map(pack_table, tables[used], (mask * windows for mask in masks)))
