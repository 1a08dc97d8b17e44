"""Decide what each tensor's bytes should mean, before any weight is rounded.

Each channel gets a scale of its own, which costs nothing: the reader folds it into its weights.
Padding reads one byte for all channels, and a gate subtracts one. So a tensor that is padded or
gated has one zero point, and so have all tensors whose bytes it shares.
"""

from collections import defaultdict
from dataclasses import dataclass, replace
from math import gcd, inf

import numpy as np
from numpy.typing import NDArray

from digital_neuron.artifact.compiled import Encoding
from digital_neuron.ir import graph as g
from digital_neuron.quantise import ranges
from digital_neuron.quantise.ranges import Range
from digital_neuron.quantise.statistics import Doubles, Statistics
from digital_neuron.quantise.steps import Plan, Step
from digital_neuron.quantise.table_groups import TableGroups, group_tables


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
    table: NDArray[np.uint8] | None = None
    table_of: NDArray[np.intp] | None = None
    table_encoding: Encoding | None = None
    stepped: bool = False

    def repeated(self, times: int) -> "RequantTarget":
        """The target of so many copies of the channels, which keep exactly the same scales."""

        def tiled(encoding: Encoding) -> Encoding:
            scale, offset = np.tile(encoding.scale, times), np.tile(encoding.offset, times)
            return Encoding(scale, offset, encoding.zero)

        return replace(
            self,
            encoding=tiled(self.encoding),
            limit=np.tile(self.encoding.scale, times),
            table_of=None if self.table_of is None else np.tile(self.table_of, times),
            table_encoding=self.table_encoding and tiled(self.table_encoding),
        )


def zero_point_families(plan: Plan) -> list[list[int]]:
    """The sets of requantised tensors (and the input) that must share a zero point."""
    parent = list(range(len(plan.steps) + 1))

    def root(tensor: int) -> int:
        while parent[tensor] != tensor:
            parent[tensor] = parent[parent[tensor]]
            tensor = parent[tensor]
        return tensor

    for output, step in enumerate(plan.steps, start=1):
        for tensor in step.inputs if step.keeps_encoding else ():
            parent[root(tensor)] = output
    needy = {root(tensor) for step in plan.steps for tensor in _needs_zero(step)}
    families = defaultdict(list)
    for tensor in _sources(plan):
        if root(tensor) in needy:
            families[root(tensor)].append(tensor)
    return list(families.values())


def interleaved(plan: Plan) -> dict[int, int]:
    """For each tensor that a DepthToSpace reads, after how many channels its encoding repeats."""
    periods: dict[int, int] = {}
    for step, shape in zip(plan.steps, plan.shapes[1:], strict=True):
        if isinstance(step.node, g.DepthToSpace):
            periods[step.inputs[0]] = gcd(periods.get(step.inputs[0], 0), shape[2])
    return periods


def choose_targets(
    plan: Plan, found: list[Statistics], weight_bits: int
) -> dict[int, RequantTarget]:
    """A target for the input, and for each tensor that a requantiser makes."""
    steps, periods = dict(enumerate(plan.steps, start=1)), interleaved(plan)
    seen = {t: found[t].folded(periods[t]) if t in periods else found[t] for t in _sources(plan)}
    bits = dict.fromkeys(_mixed_tensors(plan), weight_bits)
    groups = {t: group_tables(s, seen[t], bits.get(t)) for t, s in steps.items() if s.needs_table}
    bounds = {t: steps[t].bounds if t else (-inf, inf) for t in seen.keys() - groups.keys()}
    reach = {t: ranges.expected_range(seen[t]).within(*ends) for t, ends in bounds.items()}
    reach |= {t: group.channel_reach for t, group in groups.items()}
    zeros: dict[int, int] = {}
    for family in zero_point_families(plan):
        zero = ranges.best_zero([(reach[tensor], seen[tensor].importance) for tensor in family])
        zeros |= dict.fromkeys(family, zero)
    targets = {t: _tables(group, zeros.get(t)) for t, group in groups.items()}
    for t, ends in bounds.items():
        targets[t] = _clip(reach[t], ends, seen[t], zeros.get(t), bits.get(t))
    for tensor, period in periods.items():
        targets[tensor] = targets[tensor].repeated(plan.shapes[tensor][2] // period)
    return targets


def _needs_zero(step: Step) -> tuple[int, ...]:
    """The inputs in which one byte must mean 0."""
    if isinstance(step.node, g.Conv | g.AveragePool) and any(step.node.window.pads):
        return step.inputs[:1]
    return step.inputs if isinstance(step.node, g.Gate) else ()


def _sources(plan: Plan) -> list[int]:
    """The tensors that have an encoding of their own."""
    made = {t for t, step in enumerate(plan.steps, start=1) if not step.keeps_encoding}
    return [0, *sorted(made - plan.wide)]


def _mixed_tensors(plan: Plan) -> set[int]:
    """The tensors whose bytes reach a filter that spans several channels."""
    mixed: set[int] = set()
    for output, step in reversed(list(enumerate(plan.steps, start=1))):
        if step.keeps_encoding:
            mixed.update(step.inputs if output in mixed else ())
        elif isinstance(step.node, g.Conv) and step.node.weights.shape[3] > 1:
            mixed.add(step.inputs[0])
    return mixed


def _clip(
    reach: Range,
    bounds: tuple[float, float],
    seen: Statistics,
    zero: int | None,
    reader_bits: int | None,
) -> RequantTarget:
    """The target of a tensor with no table. `zero` is None if the tensor needs no zero point."""
    low, high = bounds
    if zero is None and low == high:
        zero = 255 * (low < 0)
    if bounds != (-inf, inf):
        reach = reach.with_nearby(float(np.clip(0, low, high)))
    needed = (reach.high - reach.low) / 255 if zero is None else reach.scales(zero)
    scales = ranges.with_spare_room(needed, seen)
    if reader_bits is not None:
        scales = ranges.balanced(scales, seen, reader_bits)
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


def _sliding(reach: Range, scales: Doubles, low: float, high: float) -> RequantTarget:
    """Each channel's bytes lie round its own range, and saturation keeps them within the bounds."""
    scales = np.minimum(scales, (high - low) / 255)
    if (low, high) == (-inf, inf):
        encoding = Encoding(scales * 255 / 254, (reach.low + reach.high) / 2, 128)
        return RequantTarget(encoding, np.full_like(scales, inf))
    first = np.clip((reach.low + reach.high - 255 * scales) / 2, low, high - 255 * scales)
    # A scale that grows stretches the bytes away from the zero point.
    if low == -inf:
        return RequantTarget(Encoding(scales, first + 255 * scales, 255), np.full_like(scales, inf))
    return RequantTarget(Encoding(scales, first), np.maximum((high - first) / 255, scales))


def _tables(groups: TableGroups, zero: int | None) -> RequantTarget:
    """The requantiser must meet each index's scale exactly."""
    reaches = zip(groups.tables, groups.reach.low, groups.reach.high, strict=True)
    filled = [table.entries(low, high, zero) for table, low, high in reaches]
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
        table_encoding=Encoding(scale, offset, zero or 0),
        stepped=groups.stepped,
    )
