"""Share a few tables among a layer's channels, so that each keeps its precision.

Each channel's requantiser can give the table any index, but channels that read one table share
its span and its output's scale. Loading a table costs clocks, so there is another only if it pays.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from digital_neuron.quantise import ranges, tables
from digital_neuron.quantise.encoding import Doubles
from digital_neuron.quantise.ranges import Range
from digital_neuron.quantise.statistics import Statistics
from digital_neuron.quantise.tables import Function, Table

MOST_TABLES = 16
PRICE = 0.004**2
"""The share of the tensor's variance by which one more table must lower its noise."""
_LOADING_PIXELS = 16
"""On a map of this many pixels, loading the tables costs enough to double that price."""
_FEW_JUMPS = 32
_TABLE_PROBES = 1 << 13
_LEAST_SPAN = 1e-3
"""Of a constant channel's table, over that constant."""
_COARSE_POINTS = 129

Members = NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class TableGroups:
    """Channel c's activation is `stretch[c] * tables[table_of[c]](sum / stretch[c])`.

    A `stepped` function has a few jumps.
    """

    tables: list[Table]
    table_of: Members
    stretch: Doubles
    stepped: bool

    @property
    def channel_reach(self) -> Range:
        ends = np.array([(table.values.min(), table.values.max()) for table in self.tables])
        return Range(*(ends[self.table_of].T * self.stretch))


def group_tables(function: Function, seen: Statistics) -> TableGroups:
    """The tables of a layer whose activations are `function`."""
    assert seen.sums is not None and seen.sums.probe is not None
    domain = _domain(seen.sums, seen.importance * seen.slope)
    stretch = np.ones_like(seen.low)
    if scalable := _is_homogeneous(function, domain):
        stretch = ranges.with_spare_room(np.maximum(-domain.low, domain.high) / 128, seen)
    low, high, x = domain.low / stretch, domain.high / stretch, seen.sums.probe / stretch
    if seen.stated is not None:
        # Made-up samples say nothing of which entries real ones will read.
        x = np.random.RandomState(0).uniform(low, high, (_TABLE_PROBES // len(low) + 1, len(low)))
    importance = seen.importance * stretch**2
    jumps = len(tables.jumps(function, np.linspace(low.min(), high.max(), 2049)))
    groups = [np.arange(len(low))]
    if not (jumps or scalable):
        signal = float(seen.importance @ seen.deviation**2)
        price = PRICE * signal * (1 + _LOADING_PIXELS / seen.pixels)
        groups = _Noise(function, low, high, x, importance).split(price)
    made, table_of = [], np.zeros(len(low), np.intp)
    for index, members in enumerate(groups):
        probe = x[: max(1, _TABLE_PROBES // len(members)), members]
        weights = np.broadcast_to(importance[members], probe.shape).ravel()
        span = low[members].min(), high[members].max()
        span = span[0], max(span[1], span[0] + _LEAST_SPAN * (abs(span[0]) or 1))
        made.append(tables.fit_table(function, probe.ravel(), weights, *span))
        table_of[members] = index
    return TableGroups(made, table_of, stretch, 0 < jumps < _FEW_JUMPS)


def own_tables(function: Function, seen: Statistics) -> TableGroups:
    """A table for each channel, where `function` goes by channel. Each has an entry at 0."""
    assert seen.sums is not None
    domain = _domain(seen.sums, seen.importance * seen.slope)
    step = ranges.with_spare_room((domain.high - domain.low) / 254, seen)
    first = step * np.rint((domain.low + domain.high) / (2 * step) - 127.5)
    values = function((first + step * np.arange(256)[:, None]).astype(np.float32))
    made = list(map(Table, first, step, values.T.astype(np.float64)))
    return TableGroups(made, np.arange(len(made)), np.ones_like(step), False)


def _domain(sums: Statistics, importance: Doubles) -> Range:
    """The values that may enter the function."""
    reach = ranges.expected_range(replace(sums, importance=importance))
    low, high = reach.low, reach.high
    if sums.stated is None:
        # Log, Sqrt and 1/x end at 0, so the extra room stops short of it.
        low = np.where(sums.low >= 0, np.maximum(low, sums.low / 2), low)
        high = np.where(sums.high < 0, np.minimum(high, sums.high / 2), high)
    if (high > low).any():
        return Range(low, high)
    return Range(low, high + (np.abs(high).max() or 1) / 4)


def _is_homogeneous(function: Function, domain: Range) -> bool:
    """Whether f(s * x) = s * f(x), as for LeakyRelu. Then one table serves every scale."""
    size = max(-domain.low.min(), domain.high.max())
    x = np.outer([-1, 1], size * np.geomspace(1e-6, 4, 64))
    slopes = function(x.astype(np.float32)) / x
    return bool(slopes.any() and np.allclose(slopes, slopes[:, :1], rtol=1e-4, atol=0))


class _Noise:
    """The rounding noise of any set of channels that share a table."""

    def __init__(
        self, function: Function, low: Doubles, high: Doubles, x: Doubles, importance: Doubles
    ):
        points = np.linspace(low, high, _COARSE_POINTS)
        values = tables.evaluate(function, points.ravel()).reshape(points.shape)
        flat, channels = np.ptp(values, axis=0) / (4 * 255), np.arange(len(low))
        start = points[tables.flat_points(values, flat) - 1, channels]
        stop = points[-tables.flat_points(values[::-1], flat), channels]
        # A channel that is flat throughout needs the end that is nearer to the others.
        nearest = np.clip(np.median(points), low, high)
        start, stop = (np.where(start < stop, end, nearest) for end in (start, stop))
        self._ends = np.stack([-start, stop, -values.min(axis=0), values.max(axis=0)])
        slope = np.square(
            tables.slope(function, x[:1024].astype(np.float32)), dtype=np.float64
        ).mean(axis=0)
        self._weights = np.stack([importance * slope, importance]) / (12 * 255**2)

    def split(self, price: float) -> list[Members]:
        """Halve the group that gains most, for as long as the gain is above `price`."""
        cuts = [self._best_cut(np.arange(self._ends.shape[1]))]
        while len(cuts) < MOST_TABLES:
            best = max(range(len(cuts)), key=lambda index: cuts[index][0])
            if not cuts[best][0] > price:
                break
            cuts += map(self._best_cut, cuts.pop(best)[1:])
        return [np.sort(np.r_[first, second]) for _, first, second in cuts]

    def _best_cut(self, members: Members) -> tuple[float, Members, Members]:
        """The gain and the halves of the best cut, with the channels in order of any one end."""
        best = 0.0, members, members[:0]
        ends = self._ends[:, members]
        for key in (*ends, ends[0] + ends[1]) if len(members) > 1 else ():
            order = members[np.argsort(key, kind="stable")]
            rising, falling = self._cumulative(order), self._cumulative(order[::-1])[::-1]
            gains = rising[-1] - rising[:-1] - falling[1:]
            at = int(gains.argmax())
            if gains[at] > best[0]:
                best = gains[at], order[: at + 1], order[at + 1 :]
        return best

    def _cumulative(self, order: Members) -> Doubles:
        """The noise of the first channel, of the first two together, and so on."""
        ends = np.maximum.accumulate(self._ends[:, order], axis=1)
        spans = ends[::2] + ends[1::2]
        return np.sum(np.cumsum(self._weights[:, order], axis=1) * spans**2, axis=0)
