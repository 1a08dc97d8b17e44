"""Pass: decide what each tensor's integers should mean, before any weight is rounded.

Each channel gets a scale of its own, which costs nothing: the reader folds it into its weights.
Padding reads one value for all channels, and a gate or a product subtracts one. So a tensor that is
padded or multiplied has one zero point, and so have all tensors whose values it shares.
"""

from collections.abc import Container
from dataclasses import dataclass, replace
from math import gcd, inf

import numpy as np

from digital_neuron.ir import ops
from digital_neuron.ir.components import components
from digital_neuron.ir.graph import Graph
from digital_neuron.ir.operation import Layer
from digital_neuron.ir.tensor import Tensor
from digital_neuron.passes.exact_input import exact_encoding
from digital_neuron.passes.measuring import Measurement
from digital_neuron.passes.repeats import is_recurrent, repeats
from digital_neuron.passes.ties import Tie, bounds_of, ties
from digital_neuron.quantise import ranges
from digital_neuron.quantise.statistics import Statistics, pooled
from digital_neuron.quantise.table_groups import TableGroups, group_tables, own_tables
from digital_neuron.quantise.tables import whole_table
from digital_neuron.quantise.targets import (
    RequantTarget,
    for_clip,
    for_levels,
    for_sixteen_bits,
    for_tables,
)

_LEAST_USE = 0.5
"""A gate whose sums span less than this share of the common table gets its own."""


@dataclass(frozen=True, eq=False)
class Encodings:
    """A target for each input, and for each tensor that a requantiser makes.

    Each of `kin` is a set of tensors whose integers are alike, and so have as many bits.
    """

    measured: Measurement
    targets: dict[Tensor, RequantTarget]
    repeats: list[list[Layer]]
    kin: list[list[Tensor]]

    def __str__(self) -> str:
        graph = self.measured.graph.accelerator
        encoded = {
            tensor: replace(tensor, dtype=f"uint{each.result.bits}", encoding=each.result)
            for tensor, each in self.targets.items()
        }
        return str(graph.with_tensors(encoded))


def choose_encodings(measured: Measurement, sixteen_bits: Container[Tensor] = ()) -> Encodings:
    """The other tensors keep their inputs' encodings, or are `wide_outputs`."""
    graph, found = measured.graph.accelerator, measured.statistics
    alike, is_gated = repeats(graph), is_recurrent(graph)
    all_ties = _with_periods(graph, ties(graph, alike))
    # One tensor stands for each tie: one that is not state, if there is any.
    tied = {max(each.members, key=lambda t: t not in graph.state): each for each in all_ties}
    others = {tensor for each in all_ties for tensor in each.members} - tied.keys()
    seen = {tensor: found[tensor] for tensor in _sources(graph) if tensor not in others}
    for tensor, each in tied.items():
        seen[tensor] = pooled([(found[member], own) for member, own in each.members.items()])
    moves = [[*each.inputs, each.output] for each in graph.operations if each.keeps_encoding]
    kin = components(graph.numbers, [*moves, *(each.members for each in all_ties)])
    zeroed = _zeroed(graph, all_ties)
    links = [each for each in (*moves, *(t.members for t in all_ties)) if zeroed.issuperset(each)]
    targets: dict[Tensor, RequantTarget] = {}
    fine = {layer.output for layer in graph.operations if layer.gives_sixteen_bits}
    streams = _residual_streams(graph)
    for tensors in (each for each in kin if not streams.isdisjoint(each)):
        fine.update(tensors if all(_is_plain_sum(graph, each) for each in tensors) else ())
    for tensors in components(graph.numbers, links):
        sources = {tensor: seen[tensor] for tensor in tensors if tensor in seen}
        is_fine = tensors[0] in sixteen_bits or not fine.isdisjoint(tensors)
        bits, is_zeroed = 16 if is_fine else 8, tensors[0] in zeroed
        targets |= _targets(graph, sources, bits, is_zeroed, is_gated)
        for tensor in sources.keys() & graph.given:
            if bits == 8 and len(sources) == 1 and _is_free(graph, tied.get(tensor)):
                steps, ordinary = measured.byte_steps[graph.numbers[tensor]], targets[tensor]
                exact = exact_encoding(steps, ordinary.encoding, padded=is_zeroed)
                targets[tensor] = replace(ordinary, encoding=exact)
    for tensor, each in tied.items():
        joint = targets[tensor]
        targets |= {member: joint.exactly(own) for member, own in each.members.items()}
    return Encodings(measured, targets, alike, kin)


def _targets(
    graph: Graph[Layer], seen: dict[Tensor, Statistics], bits: int, is_zeroed: bool, is_gated: bool
) -> dict[Tensor, RequantTarget]:
    """Those of tensors that share their zero point, if they have one."""
    makers = {tensor: graph.makers[tensor] for tensor in seen if tensor in graph.makers}
    groups = {
        tensor: _tables(layer, seen[tensor], bits, is_gated)
        for tensor, layer in makers.items()
        if layer.needs_table
    }
    bounds = {tensor: bounds_of(graph, tensor) for tensor in seen if tensor not in groups}
    reach = {t: ranges.expected_range(seen[t]).within(*ends) for t, ends in bounds.items()}
    reach |= {tensor: group.channel_reach for tensor, group in groups.items()}
    given = {tensor: levels for tensor, layer in makers.items() if (levels := layer.levels)}
    zero = next((levels.zero for levels in given.values()), None) if is_zeroed else None
    if is_zeroed and seen and zero is None:
        is_unbounded = all(low in (0, -inf) for low, _ in bounds.values())
        is_round = (bits == 16 and is_unbounded) or any(
            group.tables[0].is_whole for group in groups.values()
        )
        readers = (layer for tensor in seen for layer in graph.readers[tensor])
        is_round |= any(isinstance(layer, ops.InverseNorm) for layer in readers)
        zero = ranges.best_zero([(reach[t], each.importance) for t, each in seen.items()], is_round)
    choose = for_clip if bits == 8 else for_sixteen_bits
    targets = {tensor: for_levels(levels, groups.get(tensor)) for tensor, levels in given.items()}
    targets |= {t: for_tables(group, zero, bits) for t, group in groups.items() if t not in given}
    return targets | {
        t: choose(reach[t], ends, seen[t], zero) for t, ends in bounds.items() if t not in given
    }


def takes_sixteen_bits(graph: Graph[Layer], tensor: Tensor) -> bool:
    """Whether all its layers can work on them. The host cannot."""
    layers = [*graph.readers[tensor], *filter(None, [graph.makers.get(tensor)])]
    return tensor not in graph.heads and all(layer.takes_sixteen_bits for layer in layers)


def _residual_streams(graph: Graph[Layer]) -> set[Tensor]:
    """The tensors that a layer norm centres, and that a block then adds to.

    Every block would round them again, so they get 16 bits.
    """
    norms = (each for each in graph.operations if isinstance(each, ops.InverseNorm))
    centrings = (graph.makers.get(norm.inputs[0]) for norm in norms)
    centred = {t for each in centrings if isinstance(each, ops.Conv) for t in each.inputs[1:]}
    return {t for t in centred if sum(len(each.inputs) > 1 for each in graph.readers[t]) > 1}


def _is_plain_sum(graph: Graph[Layer], tensor: Tensor) -> bool:
    maker = graph.makers.get(tensor)
    return maker is not None and not maker.activations and takes_sixteen_bits(graph, tensor)


def _zeroed(graph: Graph[Layer], all_ties: list[Tie]) -> set[Tensor]:
    """The tensors that need a zero point, and all whose values reach those unchanged."""
    partners = {tensor: each.members for each in all_ties for tensor in each.members}
    found, pending = set[Tensor](), [t for layer in graph.operations for t in layer.zeroed_inputs]
    while pending:
        if (tensor := pending.pop()) not in found:
            maker, others = graph.makers.get(tensor), partners.get(tensor, {})
            pending += others if found.isdisjoint(others) else ()
            pending += maker.inputs if maker and maker.keeps_encoding else ()
            found.add(tensor)
    return found


def _tables(layer: Layer, seen: Statistics, bits: int, is_gated: bool) -> TableGroups:
    """The gates of a recurrence share one table, since each load of another holds the chain up."""
    function = (
        replace(layer, activations=layer.activations[:-1]) if layer.levels else layer
    ).activate
    if any(activation.is_by_channel for activation in layer.activations):
        return own_tables(function, seen)
    whole = whole_table(function, bits) if is_gated else None
    if (
        whole
        and seen.sums
        and np.abs([seen.sums.low, seen.sums.high]).max() > _LEAST_USE * -whole.first
    ):
        return TableGroups([whole], np.zeros(len(seen.low), np.intp), np.ones_like(seen.low), False)
    return group_tables(function, seen)


def _is_free(graph: Graph[Layer], tie: Tie | None) -> bool:
    """Whether an input is tied at most to state that is a copy of it, channel for channel."""
    members = tie.members if tie else {}
    return all(t in graph.inputs and (c == np.arange(len(c))).all() for t, c in members.items())


def wide_outputs(graph: Graph[Layer]) -> set[Tensor]:
    """The heads that are given as 32-bit sums."""
    uses = graph.uses()
    unread = (graph.makers[tensor] for tensor in graph.heads if uses[tensor] == 1)
    return {layer.output for layer in unread if not layer.activations and not layer.moves_bytes}


def _sources(graph: Graph[Layer]) -> list[Tensor]:
    """The tensors that have an encoding of their own."""
    wide = wide_outputs(graph)
    made = [t for t, layer in graph.makers.items() if not layer.keeps_encoding and t not in wide]
    return [*graph.inputs, *made]


def _with_periods(graph: Graph[Layer], found: list[Tie]) -> list[Tie]:
    """A tensor whose encoding must repeat after so many channels is tied to itself."""
    periods: dict[Tensor, int] = {}
    for layer in graph.operations:
        if period := layer.input_period:
            periods[layer.inputs[0]] = gcd(periods.get(layer.inputs[0], 0), period)
    tied = {tensor for each in found for tensor in each.members}
    folded = []
    for each in [*found, *(Tie({t: np.arange(t.channels)}) for t in periods if t not in tied)]:
        period = gcd(*(periods.get(tensor, 0) for tensor in each.members))
        folded.append(Tie({t: own % period for t, own in each.members.items()}) if period else each)
    return folded
