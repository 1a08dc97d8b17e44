"""Pass: turn each float layer into an integer one.

A layer is fitted to what the integer layers before it really give, so that it can correct them.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import partial
from itertools import dropwhile

import numpy as np

from digital_neuron.ir import ops
from digital_neuron.ir.graph import Graph
from digital_neuron.ir.host import Host
from digital_neuron.ir.operation import Layer
from digital_neuron.ir.tensor import Array, Reals, Tensor
from digital_neuron.messages.errors import UserError
from digital_neuron.passes.encodings import Encodings, wide_outputs
from digital_neuron.passes.importance import yardstick
from digital_neuron.passes.input_scaling import input_scaling
from digital_neuron.passes.measuring import Measurement, heeding
from digital_neuron.passes.repeated_layers import RepeatedLayers
from digital_neuron.passes.repeats import is_recurrent
from digital_neuron.passes.second_pass import SecondPasses
from digital_neuron.passes.sensitivity import sensitivities
from digital_neuron.quantise import codebooks
from digital_neuron.quantise.encoding import Encoding
from digital_neuron.quantise.lowering import Lowered, Lowering, run_helper
from digital_neuron.quantise.statistics import Statistics
from dn_models import network, validate
from dn_models.geometry import Hardware

_FEW_TOKENS = 0.25


@dataclass(frozen=True, eq=False)
class Twin:
    """One tensor of the calibration samples, as the float graph and the integer network give it."""

    real: Reals
    integers: Array
    encoding: Encoding


@dataclass(frozen=True, eq=False)
class IntegerNetwork:
    """With its host, its heads on the calibration samples, and the error of every tensor.

    Each sample starts from the float graph's state, so these do not show how an error grows.
    """

    network: network.Network
    host: Host
    outputs: list[Twin]
    errors: list[float]
    two_pass_layers: tuple[int, ...]
    chosen: Encodings
    lowered: dict[Tensor, Lowered]
    numbers: dict[Tensor, int]
    """Of the graph's tensors in the network."""
    six_bits: tuple[Tensor, ...]
    rest: Graph[Layer]
    """The graph from the first layer that may wait for its weights, to be lowered again."""
    rest_inputs: list[Twin]

    @property
    def layer_errors(self) -> tuple[float, ...]:
        """A helper has the error of the layer that it serves."""
        counts = np.diff([*self.numbers.values()])
        return tuple(np.repeat(self.errors[1:], counts).tolist())

    def __str__(self) -> str:
        lines = [f"t0 = input: error {self.errors[0]:.2%}"]
        for index, (layer, error) in enumerate(
            zip(self.network.layers, self.layer_errors, strict=True)
        ):
            inputs = ", ".join(f"t{tensor}" for tensor in layer.inputs)
            passes = ", two passes" * (index in self.two_pass_layers)
            passes += ", 6-bit weights" * (index + 1 in map(self.numbers.get, self.six_bits))
            passes += ", 16 bits" * (self.network.bits[index + 1] == 16)
            call = f"{type(layer).__name__}({inputs}{passes}) {layer.name!r}"
            lines.append(f"t{index + 1} = {call}: error {error:.2%}")
        return "\n".join(lines)


def lower(
    chosen: Encodings,
    weight_bits: int,
    codebook: codebooks.Codebook | None = None,
    tick: Callable[[], object] = lambda: None,
    two_pass: Collection[Tensor] = (),
    six_bits: Collection[Tensor] = (),
    earlier: IntegerNetwork | None = None,
) -> IntegerNetwork:
    """`codebook` replaces the PSI values, to compare other formats with them.

    `tick` is called for each layer, and those that make `two_pass` get two. Those that make
    `six_bits` get narrow weights, and all before them are taken from `earlier`. Raises UserError.
    """
    measured = chosen.measured
    graph, samples = measured.graph.accelerator, measured.samples
    second_passes, wide = _second_passes(chosen, weight_bits, two_pass), wide_outputs(graph)
    is_fitted_alone = samples.synthetic or is_recurrent(graph) or _has_class_token(graph)
    repeated, lowered = RepeatedLayers(chosen), dict[Tensor, Lowered]()
    numbers = {tensor: number for number, tensor in enumerate(graph.inputs)}
    usual = codebook or codebooks.finest(weight_bits, 1)
    settled = min(earlier.numbers[tensor] for tensor in six_bits) - 1 if earlier else 0

    def visit(layer: Layer, inputs: list[Twin]) -> list[Twin]:
        sums, seen = layer.evaluate([x.real for x in inputs]), measured.statistics[layer.output]
        values = [x.integers[: samples.fitted] for x in inputs]
        encodings, wanted = [x.encoding for x in inputs], sums[: samples.fitted]
        if is_fitted_alone:
            # What would undo the earlier layers' errors on made-up samples is wrong for real ones.
            # So it is at other steps of a recurrence, whose state would add it up, and for a token
            # that is unlike all the rest.
            wanted = layer.evaluate(list(map(Encoding.decode, encodings, values)))
        task = Lowering(
            tuple(numbers[tensor] for tensor in layer.inputs),
            values,
            encodings,
            wanted,
            chosen.targets.get(layer.output),
            layer.output in wide,
            seen.importance * seen.slope,
            weight_bits,
            codebooks.six_bits() if layer.output in six_bits else usual,
            partial(second_passes.grant, layer) if codebook is None else lambda _: False,
            next(reversed(numbers.values())) + 1,
        )
        is_settled = earlier and earlier.numbers[layer.output] <= settled
        made = (
            earlier.lowered[layer.output] if earlier and is_settled else repeated.lower(layer, task)
        )
        lowered[layer.output] = made
        known = {number: x.integers for number, x in zip(task.inputs, inputs, strict=True)}
        for number, each in enumerate((*made.helpers, made.layer), task.first):
            known[number] = run_helper(each, known)
        numbers[layer.output] = number
        tick()
        return [Twin(layer.activate(sums), known[number], made.encoding)]

    firsts = [chosen.targets[tensor].encoding for tensor in graph.inputs]
    twins = [
        Twin(x, np.concatenate([first.encode(part) for part in np.array_split(x, 64)]), first)
        for x, first in zip(measured.x, firsts, strict=True)
    ]
    rest, errors, kept = _from_first_waiting(graph), dict[Tensor, float](), {}
    if earlier:
        done = graph.operations[: len(graph.operations) - len(rest.operations)]
        numbers |= {each.output: earlier.numbers[each.output] for each in done}
        lowered |= {each.output: earlier.lowered[each.output] for each in done}
        errors |= zip(graph.numbers, earlier.errors, strict=True)
    wanted_later = {*graph.heads, *rest.inputs}
    steps = rest.walk(earlier.rest_inputs, visit) if earlier else graph.walk(twins, visit)
    for tensor, twin in steps:
        seen = measured.statistics[tensor]
        errors[tensor] = _error(twin, seen, samples.checked, heeding(graph, tensor))
        if tensor in wanted_later:
            kept[tensor] = twin
    made = (layer for each in lowered.values() for layer in (*each.helpers, each.layer))
    layers = (*_sources(graph, firsts, numbers)[1:], *made)
    ends = tuple(numbers[tensor] for tensor in graph.heads)
    result = network.Network(weight_bits, twins[0].real.shape[1:], layers, ends, firsts[0].bits)
    try:
        validate.check(result)
    except ValueError as error:
        raise UserError(f"the network does not fit the hardware: {error}") from None
    outputs = [kept[tensor] for tensor in graph.heads]
    granted = tuple(numbers[layer.output] - 1 for layer in second_passes.granted)
    if earlier:
        granted = tuple(sorted({*granted, *(it for it in earlier.two_pass_layers if it < settled)}))
    host = _host(measured, firsts, outputs)
    return IntegerNetwork(
        *(result, host, outputs, [*errors.values()], granted, chosen, lowered, numbers),
        *(tuple(six_bits), rest, [kept[tensor] for tensor in rest.inputs]),
    )


def may_wait(layer: Layer) -> bool:
    """Whether it uses a row of weights for no longer than one takes to load."""
    is_conv = isinstance(layer, ops.Conv) and layer.groups == 1
    return is_conv and layer.output.pixels <= Hardware().weight_beats


def _from_first_waiting(graph: Graph[Layer]) -> Graph[Layer]:
    """Its inputs are all that it reads, and the heads, of what the earlier layers have made."""
    later = tuple(dropwhile(lambda layer: not may_wait(layer), graph.operations))
    needed = dict.fromkeys([*(tensor for each in later for tensor in each.inputs), *graph.heads])
    made = {each.output for each in later}
    return Graph(tuple(tensor for tensor in needed if tensor not in made), later, graph.outputs)


def _has_class_token(graph: Graph[Layer]) -> bool:
    """Whether the network mixes tokens, and in the end reads only a few of them."""
    return any(isinstance(layer, ops.MatMul) for layer in graph.operations) and any(
        all(isinstance(each, ops.Slice) for each in readers)
        and 0 < sum(each.output.pixels for each in readers) < _FEW_TOKENS * tensor.pixels
        for tensor, readers in graph.readers.items()
    )


def _sources(
    graph: Graph[Layer], encodings: list[Encoding], numbers: dict[Tensor, int]
) -> list[network.Source]:
    initial = dict(zip(graph.state, graph.initial, strict=True))
    sources: list[network.Source] = []
    for tensor, encoding in zip(graph.inputs, encodings, strict=True):
        height, width, channels = tensor.shape
        if tensor in initial:
            first, following = encoding.encode(initial[tensor]), numbers[graph.state[tensor]]
            sources.append(network.State(tensor.name, (), first, following, encoding.bits))
        else:
            sources.append(network.Input(tensor.name, (), (height, width, channels), encoding.bits))
    return sources


def _second_passes(chosen: Encodings, weight_bits: int, asked: Collection[Tensor]) -> SecondPasses:
    measured = chosen.measured
    graph, x = measured.graph.accelerator, [each[: measured.samples.fitted] for each in measured.x]
    # Before a jump, noise moves a value by a whole level or not at all, so the error falls only
    # as the noise's square root.
    stepped = {tensor for tensor, target in chosen.targets.items() if target.stepped}
    made = [tensor for tensor in graph.outputs if tensor in graph.makers]
    yardsticks = {tensor: yardstick(measured.statistics[tensor]) for tensor in made}
    gradients = partial(sensitivities, graph, x, yardsticks)
    return SecondPasses(graph, weight_bits, gradients, {*stepped, *asked})


def _host(measured: Measurement, firsts: list[Encoding], outputs: list[Twin]) -> Host:
    """The host that gives and takes integers. Its rounding absorbs its scaling of the inputs."""
    host, inputs = measured.graph.host, []
    for index, (port, first) in enumerate(zip(host.inputs, firsts, strict=False)):
        gain, bias = input_scaling(host, index)
        outer = replace(first, scale=first.scale / gain, offset=(first.offset - bias) / gain)
        inputs.append(replace(port, tensor=replace(port.tensor, encoding=outer)))
    heads = [
        replace(head, tensor=replace(head.tensor, dtype=y.integers.dtype.name, encoding=y.encoding))
        for head, y in zip(host.heads, outputs, strict=True)
    ]
    return host.with_ports(inputs, heads)


def _error(twin: Twin, seen: Statistics, checked: slice, heeded: Callable[[Reals], Reals]) -> float:
    """The RMS error over the deviation, each channel weighed by its importance.

    A constant tensor's is over its size.
    """
    real, squares = twin.real[checked], np.zeros_like(seen.low)
    step = max(1, (1 << 18) // real[0].size)
    for start in range(0, len(real), step):
        ours = twin.encoding.decode(twin.integers[checked][start : start + step])
        misses = (heeded(ours) - heeded(real[start : start + step])).reshape(-1, len(squares))
        squares += np.einsum("pc,pc->c", misses, misses, dtype=np.float64)
    size = np.maximum(-seen.low, seen.high)
    spread = seen.deviation if (seen.deviation > 1e-6 * size).any() else size
    signal = seen.importance @ spread**2 or seen.importance.sum()
    error = np.sqrt(seen.importance @ squares * len(squares) / real.size / signal)
    return float(np.fmin(error, 1e4))
