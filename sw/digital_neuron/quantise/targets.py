"""What a requantiser should give: a scale for each channel, bounds, and perhaps tables."""

from dataclasses import dataclass, replace
from math import inf

import numpy as np
from numpy.typing import NDArray

from digital_neuron.quantise import ranges
from digital_neuron.quantise.encoding import Doubles, Encoding, power_of_two
from digital_neuron.quantise.ranges import Range
from digital_neuron.quantise.statistics import Statistics
from digital_neuron.quantise.table_groups import TableGroups

_SPARE_RANGES = 2
"""A tensor of 16 bits has room for so many more of its ranges."""


@dataclass(frozen=True, eq=False)
class RequantTarget:
    """What a requantiser should give. A channel's scale may grow, up to its `limit`.

    If there is a table, `encoding` is that of its index and `table_encoding` that of its entries.
    It is `stepped` if its function jumps.
    """

    encoding: Encoding
    limit: Doubles
    low: int = 0
    high: int = 255
    table: NDArray[np.integer] | None = None
    table_of: NDArray[np.intp] | None = None
    table_encoding: Encoding | None = None
    stepped: bool = False

    @property
    def result(self) -> Encoding:
        return self.table_encoding or self.encoding

    def exactly(self, channels: NDArray[np.intp]) -> "RequantTarget":
        """The target of these channels, whose scales may not grow."""

        def chosen(encoding: Encoding) -> Encoding:
            return replace(
                encoding, scale=encoding.scale[channels], offset=encoding.offset[channels]
            )

        return replace(
            self,
            encoding=chosen(self.encoding),
            limit=self.encoding.scale[channels],
            table_of=None if self.table_of is None else self.table_of[channels],
            table_encoding=self.table_encoding and chosen(self.table_encoding),
        )


def for_clip(
    reach: Range, bounds: tuple[float, float], seen: Statistics, zero: int | None
) -> RequantTarget:
    """The target of a tensor with no table. `zero` is None if the tensor needs no zero point."""
    low, high = bounds
    if zero is None and low == high:
        zero = 255 * (low < 0)
    if bounds != (-inf, inf):
        reach = reach.with_nearby(float(np.clip(0, low, high)))
    needed = (reach.high - reach.low) / 255 if zero is None else reach.scales(zero)
    scales = ranges.with_spare_room(needed, seen)
    if zero is None:
        return _sliding(reach, scales, low, high)
    offset = np.zeros_like(scales)
    # The requantiser has one pair of bounds for all channels. A bound of 0 is the zero point.
    # Any other is met by saturation, if no channel's bytes reach beyond it.
    limit = min(
        -low / zero if low and zero else inf, high / (255 - zero) if high and zero < 255 else inf
    )
    if low <= 0 <= high and needed.max() <= limit * (1 + 1 / 255):
        encoding = Encoding(np.minimum(scales, limit), offset, zero)
        codes = (zero if low == 0 else 0, zero if high == 0 else 255)
        return RequantTarget(encoding, np.full_like(scales, limit), *codes)
    shared = np.full_like(scales, needed.max() or scales.max())
    low_code, high_code = np.clip(np.rint(np.array(bounds) / shared[0]) + zero, 0, 255)
    return RequantTarget(Encoding(shared, offset, zero), shared, int(low_code), int(high_code))


def for_sixteen_bits(
    reach: Range, bounds: tuple[float, float], seen: Statistics, zero: int | None
) -> RequantTarget:
    """The same with a second byte, and room to spare. Saturation must be all that bounds it.

    Its scales are powers of two where they can be, so that sums of such tensors need only shifts.
    """
    if inf in np.abs(bounds):
        room = _SPARE_RANGES * (reach.high - reach.low) / 2
        reach = Range(reach.low - room * (reach.low < 0), reach.high + room).within(*bounds)
    of_bytes = for_clip(reach, bounds, seen, zero)
    coarse = of_bytes.encoding
    scale = np.minimum(power_of_two(coarse.scale), of_bytes.limit) / 256
    return RequantTarget(Encoding(scale, coarse.offset, 256 * coarse.zero, 16), scale)


def _sliding(reach: Range, scales: Doubles, low: float, high: float) -> RequantTarget:
    """Each channel's bytes lie round its own range, and saturation keeps them within the bounds."""
    scales = np.minimum(scales, (high - low) / 255)
    if (low, high) == (-inf, inf):
        # The bytes of a range that a file states are the file's own, so both round alike.
        middle = reach.low + (reach.high - reach.low) * 128 / 255
        return RequantTarget(Encoding(scales, middle, 128), np.full_like(scales, inf))
    first = np.clip((reach.low + reach.high - 255 * scales) / 2, low, high - 255 * scales)
    return RequantTarget(Encoding(scales, first), np.maximum((high - first) / 255, scales))


def for_levels(levels: Encoding, groups: TableGroups | None) -> RequantTarget:
    """The target of a tensor whose encoding is given."""
    if groups is None:
        return RequantTarget(levels, levels.scale)
    target, one = (
        for_tables(groups, None),
        replace(levels, scale=levels.scale[0], offset=levels.offset[0]),
    )
    entries = np.stack([one.encode(table.values) for table in groups.tables])
    return replace(target, table=entries if len(entries) > 1 else entries[0], table_encoding=levels)


def for_tables(groups: TableGroups, zero: int | None, bits: int = 8) -> RequantTarget:
    """The requantiser must meet each index's scale exactly."""
    filled = [table.entries(zero, bits) for table in groups.tables]
    by_table = [
        (t.step, t.first, *rest) for t, (_, *rest) in zip(groups.tables, filled, strict=True)
    ]
    step, first, scale, offset = np.array(by_table)[groups.table_of].T * groups.stretch
    table = np.stack([entries for entries, _, _ in filled])
    return RequantTarget(
        Encoding(step, first),
        step,
        table=table if len(table) > 1 else table[0],
        table_of=groups.table_of if len(table) > 1 else None,
        table_encoding=Encoding(scale, offset, (zero or 0) << (bits - 8), bits),
        stepped=groups.stepped,
    )
