"""Pass: turn each float layer into an integer one.

A layer is fitted to what the integer layers before it really give, so that it can correct them.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from digital_neuron.ir.host import Host
from digital_neuron.ir.operation import Layer
from digital_neuron.ir.tensor import Array, Reals, Tensor
from digital_neuron.messages.errors import UserError
from digital_neuron.passes.encodings import Encodings, wide_outputs
from digital_neuron.passes.importance import yardstick
from digital_neuron.passes.input_scaling import input_scaling
from digital_neuron.passes.measuring import Measurement
from digital_neuron.passes.second_pass import SecondPasses
from digital_neuron.passes.sensitivity import sensitivities
from digital_neuron.quantise import codebooks
from digital_neuron.quantise.encoding import Encoding
from digital_neuron.quantise.lowering import Lowering
from digital_neuron.quantise.statistics import Statistics
from dn_models import inference, network, validate


@dataclass(frozen=True, eq=False)
class Twin:
    """One tensor of the calibration samples, as the float graph and the integer network give it."""

    real: Reals
    integers: Array
    encoding: Encoding


@dataclass(frozen=True, eq=False)
class IntegerNetwork:
    """With its host, its outputs on the calibration samples, and the error of every tensor."""

    network: network.Network
    host: Host
    outputs: list[Twin]
    errors: list[float]
    two_pass_layers: tuple[int, ...]

    def __str__(self) -> str:
        lines = [f"t0 = input: error {self.errors[0]:.2%}"]
        for index, layer in enumerate(self.network.layers):
            inputs = ", ".join(f"t{tensor}" for tensor in layer.inputs)
            passes = ", two passes" * (index in self.two_pass_layers)
            call = f"{type(layer).__name__}({inputs}{passes}) {layer.name!r}"
            lines.append(f"t{index + 1} = {call}: error {self.errors[index + 1]:.2%}")
        return "\n".join(lines)


def lower(
    chosen: Encodings,
    weight_bits: int,
    codebook: codebooks.Codebook | None = None,
    tick: Callable[[], object] = lambda: None,
) -> IntegerNetwork:
    """`codebook` replaces the PSI values, to compare other formats with them.

    `tick` is called for each layer. Raises UserError.
    """
    measured = chosen.measured
    graph, samples = measured.graph.accelerator, measured.samples
    second_passes, wide = _second_passes(chosen, weight_bits), wide_outputs(graph)
    layers: list[network.Layer] = []

    def visit(layer: Layer, inputs: list[Twin]) -> list[Twin]:
        sums, seen = layer.evaluate([x.real for x in inputs]), measured.statistics[layer.output]
        values = [x.integers[: samples.fitted] for x in inputs]
        encodings, wanted = [x.encoding for x in inputs], sums[: samples.fitted]
        if samples.synthetic:
            # What would undo the earlier layers' errors on made-up samples is wrong for real ones.
            wanted = layer.evaluate(list(map(Encoding.decode, encodings, values)))
        task = Lowering(
            tuple(graph.numbers[tensor] for tensor in layer.inputs),
            values,
            encodings,
            wanted,
            chosen.targets.get(layer.output),
            layer.output in wide,
            seen.importance * seen.slope,
            weight_bits,
            codebook or codebooks.finest(weight_bits, 1),
            partial(second_passes.grant, layer) if codebook is None else lambda _: False,
        )
        made = layer.lower(task)
        layers.append(made.layer)
        integers = inference.run_layer(made.layer, [x.integers for x in inputs])
        tick()
        return [Twin(layer.activate(sums), integers, made.encoding)]

    first = chosen.targets[graph.input].encoding
    codes = np.stack([first.encode(sample) for sample in measured.x])
    errors, kept = [], {}
    for tensor, twin in graph.walk([Twin(measured.x, codes, first)], visit):
        errors.append(_error(twin, measured.statistics[tensor], samples.checked))
        if tensor in graph.outputs:
            kept[tensor] = twin
    ends = tuple(graph.numbers[tensor] for tensor in graph.outputs)
    result = network.Network(weight_bits, codes.shape[1:], tuple(layers), ends)
    try:
        validate.check(result)
    except ValueError as error:
        raise UserError(f"the network does not fit the hardware: {error}") from None
    outputs = [kept[tensor] for tensor in graph.outputs]
    granted = tuple(graph.numbers[layer.output] - 1 for layer in second_passes.granted)
    return IntegerNetwork(result, _host(measured, first, outputs), outputs, errors, granted)


def _second_passes(chosen: Encodings, weight_bits: int) -> SecondPasses:
    measured = chosen.measured
    graph, x = measured.graph.accelerator, measured.x[: measured.samples.fitted]
    stepped = {tensor for tensor, target in chosen.targets.items() if target.stepped}
    yardsticks = {tensor: yardstick(measured.statistics[tensor]) for tensor in graph.outputs}
    gradients = partial(sensitivities, graph, x, yardsticks)
    return SecondPasses(graph, weight_bits, gradients, stepped)


def _host(measured: Measurement, first: Encoding, outputs: list[Twin]) -> Host:
    """The host that gives and takes integers. Its rounding absorbs its scaling of the input."""
    host = measured.graph.host
    gain, bias = input_scaling(host)
    outer = Encoding(first.scale / gain, (first.offset - bias) / gain, first.zero)
    source = replace(host.input, tensor=Tensor("", measured.x.shape[1:], "uint8", outer))
    heads = [
        replace(head, tensor=replace(head.tensor, dtype=y.integers.dtype.name, encoding=y.encoding))
        for head, y in zip(host.heads, outputs, strict=True)
    ]
    return host.with_ports([source], heads)


def _error(twin: Twin, seen: Statistics, checked: slice) -> float:
    """The RMS error over the deviation, each channel weighed by its importance.

    A constant tensor's is over its size.
    """
    real, squares = twin.real[checked], np.zeros_like(seen.low)
    step = max(1, (1 << 18) // real[0].size)
    for start in range(0, len(real), step):
        misses = twin.encoding.decode(twin.integers[checked][start : start + step])
        misses = (misses - real[start : start + step]).reshape(-1, len(squares))
        squares += np.einsum("pc,pc->c", misses, misses, dtype=np.float64)
    size = np.maximum(-seen.low, seen.high)
    spread = seen.deviation if (seen.deviation > 1e-6 * size).any() else size
    signal = seen.importance @ spread**2 or seen.importance.sum()
    error = np.sqrt(seen.importance @ squares * len(squares) / real.size / signal)
    return float(np.fmin(error, 1e4))
