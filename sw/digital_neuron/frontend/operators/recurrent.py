"""LSTM, GRU and RNN."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from digital_neuron.frontend import cells
from digital_neuron.frontend.call import MIXES_SAMPLES, Call, Operator, Value
from digital_neuron.frontend.cells import Cell, Function, Gate
from digital_neuron.frontend.operators.composing import Composer
from digital_neuron.frontend.view import View
from digital_neuron.ir.limits import Fault, Refusal
from digital_neuron.ir.tensor import Array

_SETTINGS = {
    **{name: {} for name in ("Relu", "Tanh", "Sigmoid", "Softsign", "Softplus")},
    "LeakyRelu": {"alpha": 0.01},
    "ThresholdedRelu": {"alpha": 1.0},
    "Elu": {"alpha": 1.0},
    "HardSigmoid": {"alpha": 0.2, "beta": 0.5},
    "Affine": {"alpha": 1.0, "beta": 0.0},
    "ScaledTanh": {"alpha": 1.0, "beta": 1.0},
}
"""Each activation's, with their defaults."""


def _activate(nodes: Composer, kind: str, settings: dict[str, float], x: Value) -> Value:
    if kind == "Affine":
        return nodes.Add(nodes.Mul(x, settings["alpha"]), settings["beta"])
    if kind == "ScaledTanh":
        return nodes.Mul(nodes.Tanh(nodes.Mul(x, settings["beta"])), settings["alpha"])
    return nodes.one(kind, x, **settings)


def _functions(call: Call, nodes: Composer, defaults: Sequence[str]) -> list[Function]:
    """Those of every direction. Each takes the next alpha and the next beta, if it has them."""
    listed = [name.decode(errors="replace") for name in call.attributes.get("activations", [])]
    left = {key: iter(call.attributes.get(f"activation_{key}", [])) for key in ("alpha", "beta")}
    kinds, found = {kind.lower(): kind for kind in _SETTINGS}, list[Function]()
    for name in listed or defaults:
        if (kind := kinds.get(name.lower())) is None:
            raise Refusal(f"its activation {name!r} is not supported")
        settings = {key: next(left[key], usual) for key, usual in _SETTINGS[kind].items()}
        found.append(partial(_activate, nodes, kind, settings))
    if len(found) < len(defaults):
        raise Refusal(f"it needs {len(defaults)} activations, and has {len(found)}")
    return found


class _Direction:
    """The weights of one direction, gate by gate."""

    def __init__(self, call: Call, nodes: Composer, number: int, gates: int) -> None:
        self.call, self.nodes, self.number = call, nodes, number
        self.weights, self.recurrent = (
            np.split(np.asarray(call.constant(n, "weights")[number], np.float32), gates)
            for n in (1, 2)
        )
        self.biases = self.rows(3, "bias", 2 * gates).reshape(2, gates, -1)

    def rows(self, position: int, what: str, count: int) -> Array:
        zeros = np.zeros((2, count * len(self.recurrent[0])))
        return self.call.reals(position, what, zeros)[self.number].reshape(count, -1)

    def gate(self, name: str, n: int, function: Function, bias: Any = None, **more: Any) -> Gate:
        def clipped(x: Value) -> Value:
            bound = self.call.attributes.get("clip")
            return function(x if bound is None else self.nodes.Clip(x, -bound, bound))

        bias = self.biases[:, n].sum(axis=0) if bias is None else bias
        return Gate(name, self.weights[n], self.recurrent[n], bias, clipped, **more)


def _rnn(side: _Direction, functions: Sequence[Function]) -> Cell:
    return cells.Rnn(side.gate("h", 0, functions[0]))


def _gru(side: _Direction, functions: Sequence[Function]) -> Cell:
    (gating, squash), is_late = functions, side.call.attributes.get("linear_before_reset")
    early, late = side.biases[:, 2] if is_late else (None, None)
    update, reset = side.gate("update gate", 0, gating), side.gate("reset gate", 1, gating)
    return cells.Gru(update, reset, side.gate("candidate", 2, squash, early), late)


def _lstm(side: _Direction, functions: Sequence[Function]) -> Cell:
    gating, propose, squash = functions
    peepholes = [row if row.any() else None for row in side.rows(7, "peepholes", 3)]
    admit, show, keep = (
        side.gate(f"{name} gate", n, gating, peephole=peepholes[n])
        for n, name in enumerate(("input", "output", "forget"))
    )
    forget = None if side.call.attributes.get("input_forget") else keep
    return cells.Lstm(admit, forget, side.gate("candidate", 3, propose), show, squash)


def _check(call: Call, x: Value, directions: int, gates: int) -> None:
    """`x` has its steps first."""
    if isinstance(x, View) and x.batch_axis == 0 and (call.batch.size > 1 or call.batch.symbolic):
        raise Fault(f"{MIXES_SAMPLES}. If that counts steps, give every length with --input-shape")
    weights, recurrent = (call.constant(n, "weights").shape for n in (1, 2))
    size = call.attributes.get("hidden_size", recurrent[-1])
    rows = directions, gates * size
    if (weights, recurrent) != ((*rows, x.shape[2]), (*rows, size)):
        raise Refusal(
            f"its weights do not suit its input, its direction or a hidden size of {size}"
        )
    if np.any(call.constant(4, "sequence lengths", x.shape[0]) != x.shape[0]):
        raise Refusal("its sequence lengths are not all that of its input")


def _layer(
    call: Call,
    make: Callable[[_Direction, Sequence[Function]], Cell],
    gates: int,
    defaults: Sequence[str],
) -> list[Value]:
    nodes, direction = Composer(call), call.attributes.get("direction", "forward")
    reversals = {"forward": [False], "reverse": [True], "bidirectional": [False, True]}[direction]
    is_batch_first = bool(call.attributes.get("layout"))

    def turned(value: Value) -> Value:
        if value.ndim != 3:
            raise Refusal(f"its input and its states must have rank 3, and one has {value.ndim}")
        return nodes.Transpose(value, perm=[1, 0, 2]) if is_batch_first else value

    x, count = turned(call.value(0)), len(defaults)
    _check(call, x, len(reversals), gates)
    functions = _functions(call, nodes, [*defaults] * len(reversals))
    (steps, batch, _), size = call.batch.onnx_shape(x), call.value(2).shape[2]
    zeros = np.zeros((len(reversals), batch, size))
    given = [*call.inputs, *[None] * 4][5 : 7 if make is _lstm else 6]
    initial = [zeros if value is None else turned(value) for value in given]
    sequences, lasts = [], []
    for n, backwards in enumerate(reversals):
        cell = make(_Direction(call, nodes, n, gates), functions[n * count :][:count])
        state = [nodes.Slice(value, [n], [n + 1], [0]) for value in initial]
        sequence, last = cells.unroll(nodes, cell, x, state, backwards)
        sequences.append(sequence)
        lasts.append(last)
    # The directions are joined as channels, which is how the next layer will want them.
    y = nodes.Reshape(nodes.Concat(*sequences, axis=2), [steps, batch, len(reversals), size])
    y = nodes.Transpose(y, perm=[1, 0, 2, 3] if is_batch_first else [0, 2, 1, 3])
    return [y, *(turned(nodes.Concat(*parts, axis=0)) for parts in zip(*lasts, strict=True))]


def _operator(attributes: str, **kind: Any) -> Operator:
    return Operator(
        partial(_layer, **kind),
        f"activation_alpha activation_beta activations clip hidden_size {attributes}",
        {"direction": ("forward", "reverse", "bidirectional"), "layout": (0, 1)},
    )


OPERATORS = {
    "RNN": _operator("", make=_rnn, gates=1, defaults=["Tanh"]),
    "GRU": _operator("linear_before_reset", make=_gru, gates=3, defaults=["Sigmoid", "Tanh"]),
    "LSTM": _operator("input_forget", make=_lstm, gates=4, defaults=["Sigmoid", "Tanh", "Tanh"]),
}
