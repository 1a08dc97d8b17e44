"""Pass: decide what each tensor's integers should mean, before any weight is rounded.

Each channel gets a scale of its own, which costs nothing: the reader folds it into its weights.
Padding reads one value for all channels, and a gate or a product subtracts one. So a tensor that is
padded or multiplied has one zero point, and so have all tensors whose values it shares.
"""

from collections.abc import Container
from dataclasses import dataclass, replace
from math import gcd

import numpy as np

from digital_neuron.ir.graph import Graph
from digital_neuron.ir.operation import Layer
from digital_neuron.ir.tensor import Tensor
from digital_neuron.passes.components import components
from digital_neuron.passes.exact_input import exact_encoding
from digital_neuron.passes.measuring import Measurement
from digital_neuron.passes.repeats import repeats
from digital_neuron.passes.ties import Tie, bounds_of, ties
from digital_neuron.quantise import ranges
from digital_neuron.quantise.statistics import pooled
from digital_neuron.quantise.table_groups import group_tables, one_table
from digital_neuron.quantise.tables import whole_table
from digital_neuron.quantise.targets import RequantTarget, for_clip, for_sixteen_bits, for_tables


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
    alike = repeats(graph)
    all_ties = _with_periods(graph, ties(graph, alike))
    # One tensor stands for each tie: one that a layer makes, if there is any.
    tied = {max(each.members, key=lambda t: t not in graph.state): each for each in all_ties}
    others = {tensor for each in all_ties for tensor in each.members} - tied.keys()
    seen = {tensor: found[tensor] for tensor in _sources(graph) if tensor not in others}
    for tensor, each in tied.items():
        seen[tensor] = pooled([(found[member], own) for member, own in each.members.items()])
    tabled = {t: graph.makers[t] for t in seen if t in graph.makers and graph.makers[t].needs_table}
    groups = {}
    for t, layer in tabled.items():
        whole = (graph.state or alike) and whole_table(
            layer.activate, 16 if t in sixteen_bits else 8
        )
        groups[t] = (
            one_table(whole, len(seen[t].low)) if whole else group_tables(layer.activate, seen[t])
        )
    bounds = {t: bounds_of(graph, t) for t in seen if t not in groups}
    reach = {t: ranges.expected_range(seen[t]).within(*ends) for t, ends in bounds.items()}
    reach |= {t: group.channel_reach for t, group in groups.items()}
    moves = ([*each.inputs, each.output] for each in graph.operations if each.keeps_encoding)
    kin = components(graph.numbers, [*moves, *(each.members for each in all_ties)])
    zeroed = {tensor for layer in graph.operations for tensor in layer.zeroed_inputs}
    targets = {}
    for tensors in kin:
        sources, bits = [t for t in tensors if t in seen], 16 if tensors[0] in sixteen_bits else 8
        zero = None
        if not zeroed.isdisjoint(tensors):
            is_round = bits == 16 or any(
                groups[t].tables[0].is_whole for t in sources if t in groups
            )
            zero = ranges.best_zero([(reach[t], seen[t].importance) for t in sources], is_round)
        for t in sources:
            if t in groups:
                targets[t] = for_tables(groups[t], zero, bits)
            else:
                choose = for_clip if bits == 8 else for_sixteen_bits
                targets[t] = choose(reach[t], bounds[t], seen[t], zero)
            if bits == 8 and t in graph.given and (zero is None or sources == [t]):
                own = tied[t].members if t in tied else {}
                if all(
                    m in graph.inputs and (c == np.arange(len(c))).all() for m, c in own.items()
                ):
                    steps = measured.byte_steps[graph.numbers[t]]
                    exact = exact_encoding(steps, targets[t].encoding, padded=zero is not None)
                    targets[t] = replace(targets[t], encoding=exact)
    for tensor, each in tied.items():
        joint = targets[tensor]
        targets |= {member: joint.exactly(own) for member, own in each.members.items()}
    return Encodings(measured, targets, alike, kin)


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
