"""Pass: find the layers that wait for their weights, and what narrower ones would cost in each."""

from digital_neuron.ir import ops
from digital_neuron.ir.operation import Layer
from digital_neuron.ir.tensor import Tensor
from digital_neuron.passes.importance import yardstick
from digital_neuron.passes.lowering import IntegerNetwork, may_wait
from digital_neuron.passes.repeats import is_recurrent
from digital_neuron.passes.sensitivity import sensitivities
from digital_neuron.schedule.cost import CostModel
from dn_models.geometry import Hardware

SIX_BITS = 6
_USUAL = Hardware()
_WORTH_TRYING = 0.02
"""The share of the clocks that must be at stake, for the layers to be quantised again."""


def waiting_layers(integer: IntegerNetwork) -> list[Tensor]:
    """The outputs of those that wait for their weights, if that is long enough to matter.

    Made-up samples cannot show the harm, and a recurrence might let it grow. So those have none.
    """
    measured = integer.chosen.measured
    graph = measured.graph.accelerator
    convs = {t: each for t, each in graph.makers.items() if isinstance(each, ops.Conv)}
    weights = sum(each.weights.size for each in convs.values())
    streamed = 1 - _USUAL.w_rows * _USUAL.lanes / max(weights, 1)
    if streamed <= 0 or measured.samples.synthetic or is_recurrent(graph):
        return []
    found = [
        tensor
        for tensor, conv in convs.items()
        if may_wait(conv) and integer.lowered[tensor].noise is not None
        if integer.numbers[tensor] - 1 not in integer.two_pass_layers
    ]
    saved = streamed * sum(_saving(convs[tensor]) for tensor in found)
    return (
        found
        if saved > _WORTH_TRYING * sum(it.array_steps(True) for it in graph.operations)
        else []
    )


def _saving(conv: Layer) -> float:
    """Clocks. Beats count for a little even where the steps hide them."""
    steps, (wide, narrow) = conv.output.pixels, map(_USUAL.row_beats, (False, True))
    cost = CostModel(_USUAL)
    return (
        conv.macs / steps / _USUAL.lanes * (cost.clocks(steps, wide) - cost.clocks(steps, narrow))
    )


def least_harmful(integer: IntegerNetwork, tensors: list[Tensor], share: float) -> list[Tensor]:
    """Those of the layers that save the most beats for this share of the harm that all would do."""
    measured = integer.chosen.measured
    graph, x = measured.graph.accelerator, [each[: measured.samples.fitted] for each in measured.x]
    effects = sensitivities(graph, x, {t: yardstick(measured.statistics[t]) for t in graph.outputs})
    noises = {t: noise for t in tensors if (noise := integer.lowered[t].noise) is not None}
    harms = {t: float(effects[graph.makers[t]] @ noise) for t, noise in noises.items()}
    left, chosen = share * sum(harms.values()), []
    for tensor in sorted(tensors, key=lambda t: harms[t] / _saving(graph.makers[t])):
        if harms[tensor] <= left:
            left -= harms[tensor]
            chosen.append(tensor)
    return chosen
