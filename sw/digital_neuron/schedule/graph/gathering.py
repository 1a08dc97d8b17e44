"""Lower a Gather to copies, each of as large a grid of pixels as moves in equal steps."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import prod

import numpy as np
from numpy.typing import NDArray

from digital_neuron.schedule.factors import copied
from digital_neuron.schedule.graph.helpers import Helpers
from digital_neuron.schedule.operations import Area, Part
from dn_models.network import Integers
from dn_models.window import Shape, Window

Progression = tuple[range, int, int]
"""Places in the output, the first one's place in the input, and the stride there."""


def gather_parts(
    source: int,
    shape: Shape,
    starts: Integers,
    length: int,
    helpers: Helpers,
    table: NDArray[np.uint8] | None = None,
    bits: int = 8,
) -> list[Part]:
    """`shape` is the source's.

    A job cannot read down a column while it writes along a row. If the runs do that, the source is
    first laid out as one row, in which a column is a stride.
    """
    direct = _parts(source, shape, starts, length, table, bits)
    if len(direct) <= 4 * (shape[0] + len(starts) * starts.shape[2]) or 1 in shape[:2]:
        return direct
    row = (1, shape[0] * shape[1], shape[2])
    in_order = np.arange(0, prod(shape), shape[2]).reshape(1, -1, 1)
    flattened = _parts(source, shape, in_order, shape[2], None, bits)
    if 2 * len(flattened + _parts(source, row, starts, length, table, bits)) > len(direct):
        return direct
    return _parts(helpers.add(row, flattened), row, starts, length, table, bits)


def _parts(
    source: int,
    shape: Shape,
    starts: Integers,
    length: int,
    table: NDArray[np.uint8] | None,
    bits: int,
) -> list[Part]:
    along_rows: dict[tuple[int, ...], list[tuple[int, int]]] = defaultdict(list)
    places = np.stack([*np.indices(starts.shape), *np.unravel_index(starts, shape)], axis=-1)
    for y, x, run, from_y, from_x, channel in places.reshape(-1, 6).tolist():
        along_rows[run, channel, y, from_y].append((x, from_x))
    down_columns: dict[tuple[int, int, Progression], list[tuple[int, int]]] = defaultdict(list)
    for (run, channel, y, from_y), pairs in along_rows.items():
        for across in _progressions(pairs):
            down_columns[run, channel, across].append((y, from_y))
    parts = []
    for (run, channel, (columns, left, across_by)), pairs in down_columns.items():
        for rows, top, down_by in _progressions(pairs):
            window = Window(stride=(down_by, across_by), pads=(-top, -left, 0, 0))
            part = copied(source, length, Area(rows, columns), window, channel, table, bits)
            parts.append(replace(part, first_channel=run * length))
    return parts


def _progressions(pairs: Sequence[tuple[int, int]]) -> Iterator[Progression]:
    """Cut pairs of a rising place in the output and one in the input, which may not fall."""
    first = 0
    while first < len(pairs):
        (to, origin), count, step, stride = pairs[first], 1, 1, 1
        if first + 1 < len(pairs) and pairs[first + 1][1] >= origin:
            step, stride = pairs[first + 1][0] - to, pairs[first + 1][1] - origin
            while pairs[first + count : first + count + 1] == [
                (to + count * step, origin + count * stride)
            ]:
                count += 1
        yield range(to, to + (count - 1) * step + 1, step), origin, stride
        first += count
