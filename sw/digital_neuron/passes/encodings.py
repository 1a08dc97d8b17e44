"""Pass: decide what each tensor's bytes should mean, before any weight is rounded.

Each channel gets a scale of its own, which costs nothing: the reader folds it into its weights.
Padding reads one byte for all channels, and a gate subtracts one. So a tensor that is padded or
gated has one zero point, and so have all tensors whose bytes it shares.
"""

from collections import defaultdict
from dataclasses import dataclass, replace
from math import gcd, inf

from digital_neuron.ir.graph import Graph
from digital_neuron.ir.operation import Layer
from digital_neuron.ir.tensor import Tensor
from digital_neuron.passes.exact_input import exact_encoding
from digital_neuron.passes.measuring import Measurement
from digital_neuron.quantise import ranges
from digital_neuron.quantise.table_groups import group_tables
from digital_neuron.quantise.targets import RequantTarget, for_clip, for_tables


@dataclass(frozen=True, eq=False)
class Encodings:
    """A target for the input, and for each tensor that a requantiser makes."""

    measured: Measurement
    targets: dict[Tensor, RequantTarget]

    def __str__(self) -> str:
        graph = self.measured.graph.accelerator
        encoded = {
            tensor: replace(tensor, dtype="uint8", encoding=each.table_encoding or each.encoding)
            for tensor, each in self.targets.items()
        }
        return str(graph.with_tensors(encoded))


def choose_encodings(measured: Measurement) -> Encodings:
    """The other tensors keep their inputs' encodings, or are `wide_outputs`."""
    graph, found = measured.graph.accelerator, measured.statistics
    makers, periods, families = graph.makers, _periods(graph), _zero_point_families(graph)
    seen = {t: found[t].folded(periods[t]) if t in periods else found[t] for t in _sources(graph)}
    tabled = [tensor for tensor, layer in makers.items() if layer.needs_table]
    groups = {t: group_tables(makers[t].activate, seen[t]) for t in tabled}
    bounds = {t: makers[t].bounds if t in makers else (-inf, inf) for t in seen if t not in groups}
    reach = {t: ranges.expected_range(seen[t]).within(*ends) for t, ends in bounds.items()}
    reach |= {t: group.channel_reach for t, group in groups.items()}
    zeros: dict[Tensor, int] = {}
    for family in families:
        zero = ranges.best_zero([(reach[tensor], seen[tensor].importance) for tensor in family])
        zeros |= dict.fromkeys(family, zero)
    targets = {t: for_tables(group, zeros.get(t)) for t, group in groups.items()}
    for t, ends in bounds.items():
        targets[t] = for_clip(reach[t], ends, seen[t], zeros.get(t))
    for tensor, period in periods.items():
        targets[tensor] = targets[tensor].repeated(tensor.channels // period)
    family = next((family for family in families if graph.input in family), [])
    if len(family) <= 1 and graph.input not in periods:
        ordinary = targets[graph.input]
        exact = exact_encoding(measured.byte_steps, ordinary.encoding, padded=bool(family))
        targets[graph.input] = replace(ordinary, encoding=exact)
    return Encodings(measured, targets)


def wide_outputs(graph: Graph[Layer]) -> set[Tensor]:
    """The outputs that are given as 32-bit sums."""
    unread = (graph.makers[tensor] for tensor in graph.outputs if not graph.readers[tensor])
    return {layer.output for layer in unread if not layer.activations and not layer.moves_bytes}


def _sources(graph: Graph[Layer]) -> list[Tensor]:
    """The tensors that have an encoding of their own."""
    wide = wide_outputs(graph)
    made = [t for t, layer in graph.makers.items() if not layer.keeps_encoding and t not in wide]
    return [*graph.inputs, *made]


def _zero_point_families(graph: Graph[Layer]) -> list[list[Tensor]]:
    """The sets of requantised tensors (and the input) that must share a zero point."""
    parent = {tensor: tensor for tensor in graph.numbers}

    def root(tensor: Tensor) -> Tensor:
        while parent[tensor] is not tensor:
            parent[tensor] = parent[parent[tensor]]
            tensor = parent[tensor]
        return tensor

    for layer in graph.operations:
        for tensor in layer.inputs if layer.keeps_encoding else ():
            parent[root(tensor)] = layer.output
    needy = {root(tensor) for layer in graph.operations for tensor in layer.zeroed_inputs}
    families = defaultdict(list)
    for tensor in _sources(graph):
        if root(tensor) in needy:
            families[root(tensor)].append(tensor)
    return list(families.values())


def _periods(graph: Graph[Layer]) -> dict[Tensor, int]:
    """After how many channels a tensor's encoding must repeat, where it must."""
    periods: dict[Tensor, int] = {}
    for layer in graph.operations:
        if period := layer.input_period:
            periods[layer.inputs[0]] = gcd(periods.get(layer.inputs[0], 0), period)
    return periods
