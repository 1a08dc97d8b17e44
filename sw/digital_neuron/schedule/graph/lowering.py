"""Pass: restate every layer as operations, which are sums of convolutions."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import count, pairwise, product

import numpy as np

from digital_neuron.schedule.factors import by_channel, copied, split_factors
from digital_neuron.schedule.graph.gates import gate_part
from digital_neuron.schedule.graph.gathering import gather_parts
from digital_neuron.schedule.graph.helpers import Helpers
from digital_neuron.schedule.graph.interleaving import can_interleave, interleaved, phases
from digital_neuron.schedule.graph.joins import make_in_place
from digital_neuron.schedule.graph.matrices import matmul_parts, transpose_parts
from digital_neuron.schedule.graph.maxima import channel_max_parts
from digital_neuron.schedule.graph.resampling import resample_parts
from digital_neuron.schedule.graph.state import with_state
from digital_neuron.schedule.graph.views import Views
from digital_neuron.schedule.loop_nests import MAX_SWEEP_STRIDE
from digital_neuron.schedule.operations import (
    MAX_POOL_ROWS,
    Area,
    Mode,
    Operand,
    Operation,
    OperationGraph,
    Part,
    StatePlace,
)
from dn_models.geometry import Hardware
from dn_models.network import (
    Add,
    AveragePool,
    ChannelMax,
    Concat,
    Constant,
    Conv,
    DepthToSpace,
    Gate,
    Gather,
    Integers,
    Layer,
    MatMul,
    MaxPool,
    Network,
    Product,
    Resample,
    Slice,
    Source,
    Transpose,
)
from dn_models.window import Shape, Window


def lower(
    network: Network, hardware: Hardware, mode: Mode = "fast", state: StatePlace = "chip"
) -> OperationGraph:
    """In mode "paper", the convolutions that can sweep are held to the paper's cases."""
    uses = Counter((*network.outputs, *(each.following for each in network.state.values())))
    uses.update(tensor for layer in network.layers for tensor in layer.inputs)
    spare_tensors = count(len(network.shapes))
    made: dict[int, Operation] = {}
    fused: dict[int, Operation] = {}
    views = Views(network, made)
    helpers = Helpers(hardware, views, made, spare_tensors)
    for tensor, layer in enumerate(network.layers, 1):
        if isinstance(layer, Source):
            continue
        if isinstance(layer, Constant):
            helpers.constant(layer.values, tensor)
            continue
        source, shape = layer.inputs[0], network.shapes[tensor]
        helpers.owner = operation = Operation(tensor - 1, layer.name, tensor, shape, ())
        if isinstance(layer, Slice | Concat):
            views.add(tensor, layer)
            if isinstance(layer, Concat) and layer.axis == 2 and shape[:2] != (1, 1):
                taken = {it.output for it in fused.values()}
                own = [it for it in layer.inputs if uses[it] == 1 and it not in taken]
                make_in_place(made, tensor, own, hardware)
        elif isinstance(layer, MaxPool) and _pays_to_separate(layer.window, network.shapes[source]):
            part = _separated(layer, network.shapes[source], shape, helpers)
            made[tensor] = replace(operation, parts=(part,))
        else:
            if isinstance(layer, Product):
                views.align(*layer.inputs)
            parts = views.seen_through(_parts(network, layer, shape, helpers))
            paper = mode == "paper" and _can_sweep(layer, shape)
            made[tensor] = replace(operation, parts=parts, paper=paper)
            if (
                source
                and uses[source] == 1
                and isinstance(conv := network.layers[source - 1], Conv)
            ):
                if isinstance(layer, MaxPool) and _pools_on_the_way_out(layer, made[source], shape):
                    fused[source] = _with_pool(made[source], layer, operation)
                if isinstance(layer, DepthToSpace) and can_interleave(conv, hardware):
                    fused[source] = interleaved(made[source], layer, operation, hardware)
    inputs = {it: (network.shapes[it], network.bits[it]) for it in network.inputs}
    graph = OperationGraph(
        *(
            inputs,
            _with_weights_early(network, made),
            network.outputs,
            fused,
            helpers.fixed_layouts,
        ),
        constants=helpers.constants,
    )
    return with_state(graph, network, views, spare_tensors, hardware, state)


def _with_weights_early(network: Network, made: dict[int, Operation]) -> tuple[Operation, ...]:
    """A MatMul's weights are made as soon as they can be, so that nothing parts the scores from
    their softmax and its product with the values. Those can then run as one cascade.
    """
    places: dict[int, int] = {}
    for place, (tensor, operation) in enumerate(made.items()):
        if isinstance(network.layers[operation.layer], MatMul) and tensor != operation.layer + 1:
            needs = (*operation.sources, *operation.coefficient_sources)
            place = max((places[it] for it in needs if it in places), default=place)
        places[tensor] = place
    return tuple(made[tensor] for tensor in sorted(made, key=places.__getitem__))


def _can_sweep(layer: Layer, shape: Shape) -> bool:
    """A dense layer has one position, and so one mapping in either mode."""
    moves = shape[:2] != (1, 1)
    return isinstance(layer, Conv) and moves and layer.window.stride[0] <= MAX_SWEEP_STRIDE


def _parts(network: Network, layer: Layer, shape: Shape, helpers: Helpers) -> Iterator[Part]:
    bits, channels, area = network.weight_bits, shape[2], Area.of(shape)
    source = layer.inputs[0]
    match layer:
        case Conv():
            operands = [
                Operand(source, digits, shift, layer.window, layer.groups, layer.pad_value)
                for shift, digits in split_factors(layer.weights, bits)
            ]
            if layer.residual_gain is not None:
                operands += by_channel(layer.inputs[1], layer.residual_gain, bits)
            yield Part(0, tuple(operands), layer.bias, layer.requant, area)
        case Add():
            operands = [
                operand
                for tensor, gains in zip(layer.inputs, layer.gains, strict=True)
                for operand in by_channel(tensor, gains, bits)
            ]
            yield Part(0, tuple(operands), layer.bias, layer.requant, area)
        case AveragePool():
            yield from _average_parts(layer, channels, bits)
        case MaxPool():
            yield _largest(source, shape, layer.window)
        case Product():
            ones = np.ones(channels, int)
            (a,), (b,) = (by_channel(tensor, ones, bits) for tensor in layer.inputs)
            operands = [
                operand
                for tensor, gains in zip(layer.inputs, layer.gains, strict=True)
                for operand in by_channel(tensor, gains, bits)
                if gains.any()
            ]
            yield Part(0, (*operands, replace(a, times=b)), layer.bias, layer.requant, area)
        case Resample():
            yield from resample_parts(layer, shape, bits)
        case DepthToSpace():
            for phase, own in phases(layer, shape):
                yield copied(source, channels, phase, first_channel=own.start)
        case Gate():
            yield gate_part(layer, shape, helpers)
        case MatMul():
            yield from matmul_parts(layer, network.shapes, helpers)
        case Transpose():
            yield from transpose_parts(source, network.shapes[source], helpers)
        case ChannelMax():
            yield from channel_max_parts(source, network.shapes[source], layer.groups, helpers)
        case Gather():
            runs = (network.shapes[source], layer.starts, layer.length)
            yield from gather_parts(source, *runs, helpers, bits=network.bits[source])


def _average_parts(layer: AveragePool, channels: int, bits: int) -> Iterator[Part]:
    """A part for each rectangle of the output over which the gain is the same."""
    window = layer.window
    taps = window.kernel[0] * window.kernel[1]
    for rows, columns in product(_runs_alike(layer.gain), _runs_alike(layer.gain.T)):
        gain = int(layer.gain[rows.start, columns.start])
        # Padding reads the zero point, so every window holds it `taps` times too often.
        bias = layer.bias.astype(np.int64) - gain * taps * layer.zero_point
        top = window.pads[0] - rows.start * window.stride[0]
        left = window.pads[1] - columns.start * window.stride[1]
        moved = replace(window, pads=(top, left, *window.pads[2:]))
        gains = np.full(channels, gain)
        if layer.gain.size == 1 and not any(window.pads):  # It neither moves nor meets padding.
            operands = by_channel(layer.inputs[0], gains, bits, replace(window, stride=(1, 1)))
        else:
            operands = by_channel(layer.inputs[0], gains, bits, moved, layer.zero_point)
        yield Part(0, tuple(operands), bias, layer.requant, Area(rows, columns))


def _runs_alike(table: Integers) -> list[range]:
    """The table's rows, cut wherever one differs from the one before."""
    cuts = np.flatnonzero((table[1:] != table[:-1]).any(axis=1)) + 1
    return [range(start, stop) for start, stop in pairwise([0, *cuts.tolist(), len(table)])]


def _pays_to_separate(window: Window, source: Shape) -> bool:
    """A max pool takes a step a tap. Two must save a third, as they have a tensor between them."""
    (rows, columns), (_, width) = window.kernel, window.output_size(*source[:2])
    return 3 * (rows * source[1] + columns * width) <= 2 * rows * columns * width


def _separated(pool: MaxPool, source: Shape, result: Shape, helpers: Helpers) -> Part:
    """The largest down each column of the window, and then the largest of those."""
    window, shape = pool.window, (result[0], *source[1:])
    kernel, stride, dilation, pads = window.kernel, window.stride, window.dilation, window.pads
    down = Window((kernel[0], 1), (stride[0], 1), (dilation[0], 1), (pads[0], 0, pads[2], 0))
    across = Window((1, kernel[1]), (1, stride[1]), (1, dilation[1]), (0, pads[1], 0, pads[3]))
    return _largest(helpers.add(shape, [_largest(pool.inputs[0], shape, down)]), result, across)


def _largest(source: int, shape: Shape, window: Window) -> Part:
    return replace(copied(source, shape[2], Area.of(shape), window), takes_max=True)


def _pools_on_the_way_out(pool: MaxPool, conv: Operation, shape: Shape) -> bool:
    """The output path pools small windows that lie side by side, within the image."""
    window = pool.window
    rows, columns = window.kernel
    side_by_side = window == Window(window.kernel, window.kernel, pads=(0, 0, *window.pads[2:]))
    inside = shape[0] * rows <= conv.shape[0] and shape[1] * columns <= conv.shape[1]
    return side_by_side and inside and rows <= MAX_POOL_ROWS and columns <= 2


def _with_pool(conv: Operation, pool: MaxPool, result: Operation) -> Operation:
    parts = tuple(replace(part, area=Area.of(result.shape)) for part in conv.parts)
    return replace(
        conv, output=result.output, shape=result.shape, parts=parts, pool=pool.window.kernel
    )
