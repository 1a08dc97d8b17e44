"""Pass: find the tensors for which bytes are too coarse, and the weights that need two passes.

How an error grows as state is fed back cannot be worked out, so it is measured. The float graph
runs in several variants side by side, each with one tensor rounded, or one layer's weights.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from digital_neuron.ir.graph import Graph
from digital_neuron.ir.operation import Layer
from digital_neuron.ir.tensor import Doubles, Reals, Tensor
from digital_neuron.passes.encodings import Encodings, takes_sixteen_bits
from digital_neuron.passes.importance import yardstick
from digital_neuron.passes.lowering import IntegerNetwork
from digital_neuron.passes.measuring import Measurement
from digital_neuron.quantise.encoding import Encoding
from digital_neuron.quantise.targets import RequantTarget

_MOST_SAMPLES, _MOST_STRETCHES, _MOST_STEPS = 32, 4, 1000
_MAC_BUDGET, _ELEMENT_BUDGET = 10**11, 1 << 26

Change = Callable[[Sequence[Reals], Reals], Reals]
"""A tensor in one variant, from its maker's inputs and its exact value."""
Variant = dict[Tensor, Change]
Errors = dict[tuple[Tensor, ...], float]


@dataclass(frozen=True, eq=False)
class Precision:
    """The error at the outputs that each set of tensors causes as bytes, and that the weights of
    each set of layers cause. Only those that are to have more bits are listed.
    """

    of_bytes: Errors = field(default_factory=dict)
    of_weights: Errors = field(default_factory=dict)

    @property
    def sixteen_bits(self) -> set[Tensor]:
        return {tensor for tensors in self.of_bytes for tensor in tensors}

    @property
    def two_pass(self) -> set[Tensor]:
        return {tensor for tensors in self.of_weights for tensor in tensors}

    def __str__(self) -> str:
        parts = {"16 bits": self.of_bytes, "two passes": self.of_weights}
        return (
            "\n".join(
                f"{what} for {tensors[0].name!r} and its kin, which caused {error:.2%}"
                for what, errors in parts.items()
                for tensors, error in errors.items()
            )
            or "bytes, and one pass"
        )


def may_have_sixteen_bits(chosen: Encodings) -> list[tuple[Tensor, ...]]:
    """The sets of tensors whose layers can all work on them, and that the host does not read."""
    graph = chosen.measured.graph.accelerator

    def may(tensor: Tensor) -> bool:
        maker, target = graph.makers.get(tensor), chosen.targets.get(tensor)
        if maker and target and (maker.levels or _needs_bounds(maker, target)):
            return False
        return takes_sixteen_bits(graph, tensor)

    return [tuple(tensors) for tensors in chosen.kin if all(map(may, tensors))]


def _needs_bounds(layer: Layer, target: RequantTarget) -> bool:
    """16 bits can only saturate, and their zero point can be no higher than the middle."""
    if layer.needs_table or not np.isfinite(layer.bounds).any():
        return False
    return target.low > 1 or target.high < 254 or target.encoding.zero > 128


def coarse_tensors(integer: IntegerNetwork, harmful: float) -> Errors:
    """The sets of tensors whose rounding to bytes causes a `harmful` error, and need not."""
    encodings = {tensor: target.result for tensor, target in integer.chosen.targets.items()}
    encodings |= {tensor: made.encoding for tensor, made in integer.lowered.items()}
    variants: list[Variant] = [
        {tensor: partial(_as_bytes, encodings[tensor]) for tensor in tensors}
        for tensors in may_have_sixteen_bits(integer.chosen)
    ]
    return _harmful(integer.chosen.measured, variants, harmful)


def coarse_weights(integer: IntegerNetwork, harmful: float) -> Errors:
    """The same for the outputs of layers whose weights take one pass."""
    measured, graph = integer.chosen.measured, integer.chosen.measured.graph.accelerator
    repeated = {layer: layers for layers in integer.chosen.repeats for layer in layers}
    means = {tensor: x.mean(axis=0, keepdims=True) for tensor, x in graph.values(measured.x)}
    variants: list[Variant] = []
    for tensor, layer in graph.makers.items():
        layers, rounded = repeated.get(layer, [layer]), integer.lowered[tensor].rounded
        if (
            rounded
            and layer is layers[0]
            and integer.numbers[tensor] - 1 not in integer.two_pass_layers
        ):
            mean = np.mean([means[each.inputs[0]] for each in layers], axis=0)
            change = partial(_with_layer, rounded(mean))
            variants.append({each.output: change for each in layers})
    return _harmful(measured, variants, harmful)


def _harmful(measured: Measurement, variants: Sequence[Variant], harmful: float) -> Errors:
    errors = zip(variants, _errors(measured, variants), strict=True)
    return {tuple(variant): float(error) for variant, error in errors if error > harmful}


def _as_bytes(encoding: Encoding, _: Sequence[Reals], exact: Reals) -> Reals:
    return encoding.decode(encoding.encode(exact))


def _with_layer(layer: Layer, inputs: Sequence[Reals], _: Reals) -> Reals:
    return layer.run(inputs)[0]


def _errors(measured: Measurement, variants: Sequence[Variant]) -> Doubles:
    """The error of the worst head in each variant. They are 0 if the graph is too large to try."""
    whole, graph, copies = measured.graph, measured.graph.accelerator, len(variants) + 1
    affordable = _MAC_BUDGET // max(whole.macs, 1) // copies
    count = min(
        _ELEMENT_BUDGET // whole.largest_tensor // copies, affordable, measured.samples.fitted
    )
    if count == 0 or not variants:
        return np.zeros(len(variants))
    rows = np.arange(min(count, _MOST_SAMPLES))[None]
    if graph.state:
        rows = _stretches(measured, min(count, _MOST_STRETCHES), affordable)
    changes: dict[Tensor, list[tuple[slice, Change]]] = {tensor: [] for tensor in graph.numbers}
    for number, variant in enumerate(variants, 1):
        for tensor, change in variant.items():
            changes[tensor].append(
                (slice(number * rows.shape[1], (number + 1) * rows.shape[1]), change)
            )
    squares = np.zeros((len(graph.heads), len(variants)))
    scales = [yardstick(measured.statistics[head]) for head in graph.heads]
    state = [x[np.tile(rows[0], copies)] for x in measured.x[len(graph.given) :]]
    for now in np.tile(rows, copies):
        outputs = _run(graph, [*(x[now] for x in measured.x[: len(graph.given)]), *state], changes)
        state = outputs[len(scales) :]
        for total, scale, y in zip(squares, scales, outputs, strict=False):
            scaled = (y / scale).reshape(copies, -1)
            total += np.square(scaled[1:] - scaled[0]).mean(axis=1)
    return np.sqrt(np.nan_to_num(squares, nan=np.inf).max(axis=0) / len(rows))


def _stretches(measured: Measurement, count: int, affordable: int) -> np.ndarray:
    """Runs of steps from all over the samples, as (steps, runs). Each lies within one stream."""
    streams = list(measured.samples.samples.streams())
    longest = max(each.stop - each.start for each in streams)
    steps = max(1, min(longest, _MOST_STEPS, affordable // count))
    starts = [at for each in streams for at in range(each.start, each.stop - steps + 1, steps)]
    spread = np.linspace(0, len(starts) - 1, min(count, len(starts))).astype(int)
    return np.arange(steps)[:, None] + np.array(starts)[spread]


def _run(
    graph: Graph[Layer], inputs: list[Reals], changes: dict[Tensor, list[tuple[slice, Change]]]
) -> list[Reals]:
    def changed(tensor: Tensor, operands: Sequence[Reals], exact: Reals) -> Reals:
        values = exact.copy()
        for rows, change in changes[tensor]:
            values[rows] = change([x[rows] for x in operands], exact[rows])
        return values

    def visit(layer: Layer, operands: list[Reals]) -> list[Reals]:
        return [changed(layer.output, operands, *layer.run(operands))]

    inputs = [changed(tensor, (), x) for tensor, x in zip(graph.inputs, inputs, strict=True)]
    kept = {tensor: x for tensor, x in graph.walk(inputs, visit) if tensor in graph.outputs}
    return [kept[tensor] for tensor in graph.outputs]
