"""Recurrent cells, unrolled into ONNX's simpler operators. Both formats' cells are these.

A sequence is (steps, batch, values), and a state is one step of that.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from digital_neuron.ir import limits
from digital_neuron.ir.tensor import Array

Function = Callable[[Any], Any]


class Nodes(Protocol):
    """`nodes.Relu(x)` gives the result of an operator of opset 21."""

    def __getattr__(self, kind: str) -> Callable[..., Any]: ...

    def label(self, role: str) -> None:
        """Name what follows after its part in the whole."""


@dataclass(frozen=True, eq=False)
class Gate:
    """function(weights @ x + bias + recurrent @ h + peephole * c).

    `recurrent` may be a diagonal. `norm` has the gain and the bias of a layer norm of the sum.
    """

    name: str
    weights: Array
    recurrent: Array
    bias: Array
    function: Function
    peephole: Array | None = None
    norm: tuple[Array, Array] | None = None

    def of_state(self, nodes: Nodes, h: Any) -> Any:
        nodes.label(self.name)
        is_diagonal = self.recurrent.ndim == 1
        return nodes.Mul(h, self.recurrent) if is_diagonal else nodes.MatMul(h, self.recurrent.T)

    def value(self, nodes: Nodes, given: "Given", h: Any, c: Any = None) -> Any:
        total = nodes.Add(self.of_state(nodes, h), given[self])
        if self.peephole is not None:
            total = nodes.Add(total, nodes.Mul(c, self.peephole))
        if self.norm:
            total = nodes.LayerNormalization(total, *self.norm, epsilon=1e-8)
        return self.function(total)


Given = dict[Gate, Any]
"""What one step's input adds to each gate."""


class Cell(Protocol):
    @property
    def gates(self) -> Sequence[Gate]: ...

    def step(self, nodes: Nodes, given: Given, *state: Any) -> Sequence[Any]:
        """The next state, whose first part is the output."""


@dataclass(frozen=True)
class Rnn:
    gate: Gate

    @property
    def gates(self) -> Sequence[Gate]:
        return [self.gate]

    def step(self, nodes: Nodes, given: Given, *state: Any) -> Sequence[Any]:
        return [self.gate.value(nodes, given, *state)]


@dataclass(frozen=True, eq=False)
class Gru:
    """With a `late_bias`, the reset comes after the candidate's recurrent weights and that bias."""

    update: Gate
    reset: Gate
    candidate: Gate
    late_bias: Array | None

    @property
    def gates(self) -> Sequence[Gate]:
        return self.update, self.reset, self.candidate

    def step(self, nodes: Nodes, given: Given, *state: Any) -> Sequence[Any]:
        (h,) = state
        update, reset = (gate.value(nodes, given, h) for gate in (self.update, self.reset))
        if self.late_bias is None:
            new = self.candidate.value(nodes, given, nodes.Mul(reset, h))
        else:
            late = nodes.Mul(reset, nodes.Add(self.candidate.of_state(nodes, h), self.late_bias))
            new = self.candidate.function(nodes.Add(late, given[self.candidate]))
        nodes.label("h")
        return [nodes.Add(nodes.Mul(nodes.Sub(1.0, update), new), nodes.Mul(update, h))]


@dataclass(frozen=True)
class Lstm:
    """If the input gate or the forget gate is missing, it is one less the other.

    `bound` is applied to the new c, `squash` to c on its way out, and `project` to the new h.
    """

    input: Gate | None
    forget: Gate | None
    candidate: Gate
    output: Gate
    squash: Function
    bound: Function = lambda c: c
    project: Function = lambda h: h

    @property
    def gates(self) -> Sequence[Gate]:
        return [gate for gate in (self.input, self.forget, self.candidate, self.output) if gate]

    def step(self, nodes: Nodes, given: Given, *state: Any) -> Sequence[Any]:
        h, c = state
        admit, keep, new = (
            gate.value(nodes, given, h, c) if gate else None
            for gate in (self.input, self.forget, self.candidate)
        )
        nodes.label("c")
        admit = nodes.Sub(1.0, keep) if admit is None else admit
        keep = nodes.Sub(1.0, admit) if keep is None else keep
        c = self.bound(nodes.Add(nodes.Mul(keep, c), nodes.Mul(admit, new)))
        show = self.output.value(nodes, given, h, c)
        nodes.label("h")
        return self.project(nodes.Mul(show, self.squash(c))), c


def unroll(
    nodes: Nodes, cell: Cell, x: Any, state: Sequence[Any], backwards: bool
) -> tuple[Any, Sequence[Any]]:
    """The outputs, and the last state. The input's part is done for all steps at once."""
    limits.check_steps(steps := x.shape[0])
    parts, outputs = {}, {}
    for gate in cell.gates:
        nodes.label(f"{gate.name} of the input")
        parts[gate] = nodes.Add(nodes.MatMul(x, gate.weights.T), gate.bias)
    for step in range(steps)[:: -1 if backwards else 1]:
        given = {gate: nodes.Slice(part, [step], [step + 1], [0]) for gate, part in parts.items()}
        state = cell.step(nodes, given, *state)
        outputs[step] = state[0]
    nodes.label("outputs")
    return nodes.Concat(*(outputs[step] for step in range(steps)), axis=0), state
