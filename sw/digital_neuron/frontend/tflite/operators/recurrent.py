"""The fused cells: LSTM, RNN and SVDF. Each keeps its state in variable tensors."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from ai_edge_litert.schema_py_generated import ActivationFunctionType

from digital_neuron.frontend import cells
from digital_neuron.frontend.cells import Cell, Gate
from digital_neuron.frontend.tflite.call import Call, Converter
from digital_neuron.frontend.tflite.operators.arithmetic import fused_activation
from digital_neuron.frontend.tflite.operators.layers import dynamic_range_weights
from digital_neuron.frontend.tflite.operators.moves import reshape
from digital_neuron.frontend.tflite.writer import Value
from digital_neuron.ir.limits import Refusal
from digital_neuron.ir.tensor import Array

_GATES = ("input gate", "forget gate", "candidate", "output gate")
_NORM_UNIT = 2.0**-10
"""The step of a normalised sum in an integer LSTM."""


def _is_integer(call: Call) -> bool:
    return call.tensor(0).quantisation is not None


def _weights(call: Call, number: int) -> Array:
    weights = call.constant(number, "weights")
    if call.tensor(number).quantisation and not _is_integer(call):
        weights = dynamic_range_weights(call.operator.kind, call.tensor(number))
    if weights.dtype.kind != "f":
        raise Refusal("its weights must be floats or have a scale")
    return weights


def _scale(call: Call, number: int) -> float:
    """That of one of the subgraph's tensors."""
    if (grid := call.tensors[number].grid) is None:
        raise Refusal(f"{call.tensors[number].name!r} must have one scale")
    return grid.scale


def _bias(call: Call, number: int, factors: Sequence[int], unit: float = 1.0) -> Array:
    """An integer bias counts in the product of the scales of the tensors `factors`."""
    if call.optional(number) is None:
        return np.zeros((), np.float32)
    if (bias := call.constant(number, "bias")).dtype.kind != "f":
        bias = bias * unit * np.prod([_scale(call, each) for each in factors])
    return bias.astype(np.float32)


def _activated(call: Call, x: Value) -> Value:
    is_tanh = call.option("fusedActivationFunction") == ActivationFunctionType.TANH
    return call.onnx.Tanh(x) if is_tanh else fused_activation(call, x)


def _bounded(call: Call, x: Value, state: int, clip: float = 0.0) -> Value:
    """Within the operator's own clip, and what the tensor that is to hold it can."""
    grid = call.tensor(state).grid if _is_integer(call) else None
    low, high = grid.span if grid else (-np.inf, np.inf)
    low, high = (max(low, -clip), min(high, clip)) if clip > 0 else (low, high)
    return call.onnx.Clip(x, float(low), float(high)) if np.isfinite(high) else x


def _lstm(call: Call, first: int, state: Sequence[int]) -> Cell:
    """Its 17 arrays are the inputs from `first` on, and the gains of its norms follow its state."""
    onnx, numbers = call.onnx, call.operator.inputs
    if call.option("kernelType"):
        raise Refusal("its kernel is BASIC, and only FULL is read")
    squash = onnx.Tanh if _is_integer(call) else partial(_activated, call)

    def gate(n: int) -> Gate | None:
        if call.optional(first + n) is None:
            return None
        eye, gains, norm = first + 8 + min(n, 2), state[1] + 1 + n, None
        peephole = _weights(call, eye) if n != 2 and call.optional(eye) else None
        if len(numbers) == 24 and call.optional(gains):
            norm = _weights(call, gains), _bias(call, first + 11 + n, [numbers[gains]], _NORM_UNIT)
        own = [numbers[0], numbers[first + n]]
        bias = np.zeros((), np.float32) if norm else _bias(call, first + 11 + n, own)
        arrays = _weights(call, first + n), _weights(call, first + 4 + n), bias
        return Gate(_GATES[n], *arrays, squash if n == 2 else onnx.Sigmoid, peephole, norm)

    def project(h: Value) -> Value:
        if call.optional(first + 15):
            bias = _bias(call, first + 16, [numbers[first + 15], *call.operator.intermediates[4:]])
            h = onnx.Add(onnx.MatMul(h, _weights(call, first + 15).T), bias)
            return _bounded(call, h, state[0], call.option("projClip"))
        grid = call.tensor(state[0]).grid if _is_integer(call) else None
        is_narrow = grid and min(np.abs(grid.span)) < 1 - 2 * grid.scale
        return _bounded(call, h, state[0]) if is_narrow else h

    admit, keep, candidate, show = map(gate, range(4))
    if not (keep and candidate and show):
        raise Refusal("the weights of one of its gates are missing")
    bound = partial(_bounded, call, state=state[1], clip=call.option("cellClip"))
    return cells.Lstm(admit, keep, candidate, show, squash, bound, project)


def _rnn(call: Call, first: int, state: Sequence[int]) -> Cell:
    arrays = _weights(call, first), _weights(call, first + 1), _bias(call, first + 2, [])
    return cells.Rnn(Gate("h", *arrays, partial(_activated, call)))


def _recall(call: Call, number: int, shape: tuple[int, ...], steps: int) -> Value:
    if not (tensor := call.tensor(number)).is_variable:
        raise Refusal(f"its state {tensor.name!r} is not a variable tensor")
    return call.variables.of_cell(tensor, f"{tensor.name}/state", shape, steps)


def _run(call: Call, x: Value, cell: Cell, state: Sequence[int], backwards: bool = False) -> Value:
    """The cell's outputs, laid out as the input is."""
    is_turned = x.ndim == 3 and not call.option("timeMajor")
    rows = call.onnx.Transpose(x, perm=[1, 0, 2]) if is_turned else x
    rows = reshape(call, rows, (1, *rows.shape)[-3:])
    steps, batch, _ = rows.shape
    first = [_recall(call, n, (1, batch, call.tensor(n).shape[-1]), steps) for n in state]
    y, last = cells.unroll(call.onnx, cell, rows, first, backwards)
    for number, value in zip(state, last, strict=True):
        call.variables.write(call.tensor(number), value)
    y = call.onnx.Transpose(y, perm=[1, 0, 2]) if is_turned else y
    return reshape(call, y, (*x.shape[:-1], -1))


Maker = Callable[[Call, int, Sequence[int]], Cell]


def _forwards(call: Call, make: Maker, state: Sequence[int]) -> Value:
    return _run(call, call.x, make(call, 1, state), state)


def _both_ways(
    call: Call, make: Maker, second: int, states: Sequence[Sequence[int]], auxiliary: int
) -> list[Value]:
    """An auxiliary input with no weights of its own is that of the backward cell."""
    if any(value and 0 not in value.shape for value in call.inputs[auxiliary + 1 :]):
        raise Refusal("weights for an auxiliary input are not supported")
    forward = _forwards(call, make, states[0])
    x = call.optional(auxiliary) or call.x
    backward = _run(call, x, make(call, second, states[1]), states[1], backwards=True)
    both = [forward, backward]
    return [call.onnx.Concat(*both, axis=-1)] if call.option("mergeOutputs") else both


def _svdf(call: Call) -> Value:
    """A dense layer, and a filter along the latest results of each of its outputs."""
    onnx, numbers, features, taps = (
        call.onnx,
        call.operator.inputs,
        *map(partial(_weights, call), (1, 2)),
    )
    (batch, _), (filters, memory), rank = call.x.shape, taps.shape, call.option("rank")
    rows = _bounded(call, onnx.MatMul(reshape(call, call.x, (1, batch, -1)), features.T), 4)
    if memory > 1:
        rows = onnx.Concat(_recall(call, 4, (memory - 1, batch, filters), 1), rows, axis=0)
        call.variables.write(call.tensor(4), onnx.Slice(rows, [1], [memory], [0]))
    image = reshape(call, onnx.Transpose(rows, perm=[2, 0, 1]), (1, filters, memory, batch))
    y = onnx.Conv(image, taps.reshape(-1, rank, memory, 1), group=filters // rank)
    y = onnx.Transpose(reshape(call, y, (-1, batch)), perm=[1, 0])
    y = onnx.Add(y, _bias(call, 3, [numbers[4], numbers[2]]))
    return y if _is_integer(call) else _activated(call, y)  # The integer kernel applies none.


_ONE_LSTM = partial(_forwards, make=_lstm, state=(18, 19))
_ONE_RNN = partial(_forwards, make=_rnn, state=(4,))

CONVERTERS: dict[str, Converter] = {
    "LSTM": _ONE_LSTM,
    "UNIDIRECTIONAL_SEQUENCE_LSTM": _ONE_LSTM,
    "BIDIRECTIONAL_SEQUENCE_LSTM": partial(
        _both_ways, make=_lstm, second=18, states=((35, 36), (37, 38)), auxiliary=39
    ),
    "RNN": _ONE_RNN,
    "UNIDIRECTIONAL_SEQUENCE_RNN": _ONE_RNN,
    "BIDIRECTIONAL_SEQUENCE_RNN": partial(
        _both_ways, make=_rnn, second=5, states=((4,), (8,)), auxiliary=9
    ),
    "SVDF": _svdf,
}
