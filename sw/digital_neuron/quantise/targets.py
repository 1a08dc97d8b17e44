"""Decide what each tensor's bytes should mean, before any weight is rounded.

Each channel gets a scale of its own, which costs nothing: the reader folds it into its weights.
Padding reads one byte for all channels, so a tensor that is padded has one zero point, and so
have all tensors whose bytes it shares through max pools and concatenations.
"""

from collections import defaultdict
from dataclasses import dataclass
from math import inf

import numpy as np
from numpy.typing import NDArray

from digital_neuron import graph as g
from digital_neuron.compiled import Encoding
from digital_neuron.quantise import ranges
from digital_neuron.quantise.ranges import Range
from digital_neuron.quantise.statistics import Doubles, Statistics
from digital_neuron.quantise.steps import Plan, Step
from digital_neuron.quantise.tables import table_domain, table_values


@dataclass(frozen=True, eq=False)
class Target:
    """What a requantiser should give. A channel's scale may grow, up to its `limit`.

    If there is a table, `encoding` is that of its index and `table_encoding` that of its entries.
    """

    encoding: Encoding
    limit: Doubles
    low: int = 0
    high: int = 255
    table: NDArray[np.uint8] | None = None
    table_encoding: Encoding | None = None


def padded_families(plan: Plan) -> list[list[int]]:
    """The sets of requantised tensors (and the input) that must share a zero point."""
    parent = list(range(len(plan.steps) + 1))

    def root(tensor: int) -> int:
        while parent[tensor] != tensor:
            parent[tensor] = parent[parent[tensor]]
            tensor = parent[tensor]
        return tensor

    for output, step in enumerate(plan.steps, start=1):
        for tensor in step.inputs if step.moves_bytes else ():
            parent[root(tensor)] = output
    padded = {
        root(step.inputs[0])
        for step in plan.steps
        if isinstance(step.node, g.Conv | g.AveragePool) and any(step.node.window.pads)
    }
    families = defaultdict(list)
    for tensor in _sources(plan):
        if root(tensor) in padded:
            families[root(tensor)].append(tensor)
    return list(families.values())


def choose_targets(
    plan: Plan, found: list[Statistics], samples: int, weight_bits: int
) -> dict[int, Target]:
    """A target for the input, and for each tensor that a requantiser may make."""
    steps = dict(enumerate(plan.steps, start=1))
    domains = {t: table_domain(s, found[t], samples) for t, s in steps.items() if s.needs_table}
    reach = {t: ranges.expected_range(found[t], samples) for t in _sources(plan)}
    for tensor in reach.keys() & steps.keys():
        if tensor in domains:
            values = table_values(steps[tensor], domains[tensor])
            reach[tensor] = reach[tensor].shared().within(values.min(), values.max())
        else:
            reach[tensor] = reach[tensor].within(*steps[tensor].bounds)
    zeros: dict[int, int] = {}
    for family in padded_families(plan):
        zero = ranges.best_zero([(reach[tensor], found[tensor].importance) for tensor in family])
        zeros |= dict.fromkeys(family, zero)
    mixed = _mixed_tensors(plan)
    targets = {}
    for tensor, wanted in reach.items():
        if tensor in domains:
            targets[tensor] = _table(steps[tensor], domains[tensor], wanted, zeros.get(tensor))
        else:
            bounds = steps[tensor].bounds if tensor else (-inf, inf)
            bits = weight_bits if tensor in mixed else None
            targets[tensor] = _clip(wanted, bounds, found[tensor], zeros.get(tensor), bits)
    return targets


def _sources(plan: Plan) -> list[int]:
    """The tensors whose bytes are new."""
    return [0] + [t for t, step in enumerate(plan.steps, start=1) if not step.moves_bytes]


def _mixed_tensors(plan: Plan) -> set[int]:
    """The tensors whose bytes reach a filter that spans several channels."""
    mixed = set()
    for output, step in reversed(list(enumerate(plan.steps, start=1))):
        if isinstance(step.node, g.Conv) and step.node.weights.shape[3] > 1:
            mixed.add(step.inputs[0])
        elif step.moves_bytes and output in mixed:
            mixed.update(step.inputs)
    return mixed


def _clip(
    reach: Range,
    bounds: tuple[float, float],
    seen: Statistics,
    zero: int | None,
    reader_bits: int | None,
) -> Target:
    """The target of a tensor with no table. `zero` is None if the tensor is never padded."""
    if zero is None and bounds == (-inf, inf):
        zero, offset, scales = 128, (reach.low + reach.high) / 2, (reach.high - reach.low) / 254
    else:
        zero = ranges.best_zero([(reach, seen.importance)]) if zero is None else zero
        offset, scales = np.zeros_like(reach.low), reach.scales(zero)
    needed = scales.max()
    scales = ranges.with_spare_room(scales, seen)
    if reader_bits is not None:
        scales = ranges.balanced(scales, seen, reader_bits)
    # The requantiser has one pair of bounds for all channels. A bound of 0 is the zero point.
    # Any other is met by saturation, if no channel's bytes reach beyond it.
    low, high = bounds
    limit = min(
        -low / zero if low and zero else inf, high / (255 - zero) if high and zero < 255 else inf
    )
    if low <= 0 <= high and needed <= limit * (1 + 1 / 255):
        encoding = Encoding(np.minimum(scales, limit), offset, zero)
        codes = (zero if low == 0 else 0, zero if high == 0 else 255)
        return Target(encoding, np.full_like(scales, limit), *codes)
    shared = np.full_like(scales, needed or scales.max())
    low_code, high_code = np.clip(np.rint(np.array(bounds) / shared[0]) + zero, 0, 255)
    return Target(Encoding(shared, offset, zero), shared, int(low_code), int(high_code))


def _table(step: Step, domain: Encoding, reach: Range, zero: int | None) -> Target:
    """All channels share the table, and hence both of its scales."""
    if zero is None:
        zero, offset, scales = 0, reach.low, (reach.high - reach.low) / 255
    else:
        offset, scales = np.zeros_like(reach.low), reach.scales(zero)
    scales = np.where(scales > 0, scales, 1 / 255)
    table = Encoding(scales[:1], offset[:1], zero).encode(table_values(step, domain))
    return Target(domain, domain.scale, 0, 255, table, Encoding(scales, offset, zero))
