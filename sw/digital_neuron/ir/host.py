"""All that the host does: one graph before the accelerator's part, and one after it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

from digital_neuron.ir.graph import Graph
from digital_neuron.ir.inputs import Inputs
from digital_neuron.ir.operation import Operation
from digital_neuron.ir.ops import Curve, Dequantise, Quantise, Rearrange, Softmax, Tail
from digital_neuron.ir.tensor import Array, Doubles, Tensor
from digital_neuron.quantise.encoding import Encoding

Kind = TypeVar("Kind", bound=Operation)


@dataclass(frozen=True, eq=False)
class Port:
    """What the host's graphs do with one of the accelerator's tensors.

    `shape` is that of one sample of the file's value. Element i of the flattened `tensor` is
    element `order[i]` of that sample. An output is called a head. Its `softmax` is the axes of a
    Softmax, and whether it gives logarithms.
    """

    name: str
    shape: tuple[int, ...]
    order: Array
    tensor: Tensor
    curve: Doubles | None = None
    softmax: tuple[tuple[int, ...], bool] | None = None

    @property
    def encoding(self) -> Encoding:
        """That of a network that has been quantised."""
        assert self.tensor.encoding
        return self.tensor.encoding


@dataclass(frozen=True, eq=False)
class Host:
    """`before` goes from the file's inputs to the accelerator's, and `after` from its outputs to
    the file's. With no tail, the heads are the file's outputs.
    """

    before: Graph[Operation]
    after: Graph[Operation]

    @classmethod
    def between(
        cls, inputs: Sequence[Port], heads: Sequence[Port], tail: bytes | None = None
    ) -> "Host":
        """The host that has these ports. `tail` is the model of a Tail, which reads the heads."""
        sources = [_Chain(Tensor(port.name, port.shape)) for port in inputs]
        for chain, port in zip(sources, inputs, strict=True):
            chain.then(Rearrange, port.tensor.shape, port.order)
            if port.curve is not None:
                chain.then(Curve, port.curve)
            if port.tensor.encoding:
                chain.then(Quantise, port.tensor.encoding)
        chains = [_Chain(replace(head.tensor, name=head.name, stated=None)) for head in heads]
        for chain, head in zip(chains, heads, strict=True):
            if head.tensor.encoding:
                chain.then(Dequantise)
            chain.then(Rearrange, head.shape, head.order, True)
            if head.softmax:
                chain.then(Softmax, *head.softmax)
        after = _side_by_side(chains)
        if tail is not None:
            last = Tail("tail", after.outputs, tail)
            after = Graph(after.inputs, (*after.operations, last), last.outputs)
        return cls(_side_by_side(sources), after)

    @cached_property
    def inputs(self) -> tuple[Port, ...]:
        ports = []
        for sample, tensor in zip(self.before.inputs, self.before.outputs, strict=True):
            curve = _following(self.before, sample, Curve)
            order, knots = _rearrangement(self.before, sample).order, curve.knots if curve else None
            ports.append(Port(sample.name, sample.shape, order, tensor, knots))
        return tuple(ports)

    @property
    def input(self) -> Port:
        """The first."""
        return self.inputs[0]

    @cached_property
    def heads(self) -> tuple[Port, ...]:
        ports = []
        for tensor in self.after.inputs:
            last = _following(self.after, tensor, Softmax)
            softmax = (last.axes, last.logarithm) if last else None
            move = _rearrangement(self.after, tensor)
            ports.append(Port(tensor.name, move.shape, move.order, tensor, softmax=softmax))
        return tuple(ports)

    @property
    def tail(self) -> Tail | None:
        return next((each for each in self.after.operations if isinstance(each, Tail)), None)

    @property
    def output_shapes(self) -> dict[str, tuple[int, ...]]:
        """The shape of one sample of each of the file's outputs, by name."""
        return {tensor.name: tensor.shape for tensor in self.after.outputs}

    def with_ports(self, inputs: Sequence[Port] = (), heads: Sequence[Port] = ()) -> "Host":
        """The same host but for these ports."""
        tail = self.tail.model if self.tail else None
        return Host.between(inputs or self.inputs, heads or self.heads, tail)

    def check(self, taken: Sequence[tuple[tuple[int, ...], int]]) -> None:
        """Raise ValueError unless it gives tensors of these shapes and bits, each from an input of
        its own, and reads each head as reals.
        """
        given = [(tensor.shape, tensor.dtype) for tensor in self.before.outputs]
        wanted = [(shape, f"uint{bits}") for shape, bits in taken]
        if len(self.before.inputs) != len(wanted) or given != wanted:
            raise ValueError("the host does not give what the network takes")
        for sample, port in zip(self.before.inputs, self.inputs, strict=True):
            last = _following(self.before, sample, Quantise)
            if last is None or last.output is not port.tensor:
                raise ValueError(f"the host does not quantise {port.name!r}")
        if len({port.name for port in self.inputs}) != len(wanted):
            raise ValueError("two inputs have one name")
        for head in self.heads:
            if not isinstance(self.after.readers[head.tensor][0], Dequantise):
                raise ValueError(f"the host does not dequantise {head.name!r}")
        if len(self.output_shapes) != len(self.after.outputs):
            raise ValueError("two outputs have one name")

    def send(self, x: Array | Inputs) -> list[Array]:
        """The accelerator's inputs, for samples of the file's."""
        return self.before.run(Inputs.of(x).arrays)

    def receive(self, heads: Sequence[Array]) -> dict[str, Array]:
        """The file's outputs by name, from the accelerator's."""
        return dict(zip(self.output_shapes, self.after.run(heads), strict=True))


class _Chain:
    """Operations of one input, each of which reads the one before and takes its name."""

    def __init__(self, first: Tensor) -> None:
        self.first = self.last = first
        self.operations: list[Operation] = []

    def then(self, kind: type[Operation], *fields: object) -> "_Chain":
        self.operations.append(kind(self.last.name, (self.last,), *fields))
        self.last = self.operations[-1].output
        return self


def _side_by_side(chains: Sequence[_Chain]) -> Graph[Operation]:
    operations = tuple(operation for chain in chains for operation in chain.operations)
    return Graph(
        tuple(each.first for each in chains), operations, tuple(each.last for each in chains)
    )


def _following(graph: Graph[Operation], tensor: Tensor, kind: type[Kind]) -> Kind | None:
    """The first operation of a kind on the way from this tensor to the tail or an output."""
    while len(readers := graph.readers[tensor]) == 1 and not isinstance(readers[0], Tail):
        if isinstance(readers[0], kind):
            return readers[0]
        tensor = readers[0].output
    return None


def _rearrangement(graph: Graph[Operation], tensor: Tensor) -> Rearrange:
    if (move := _following(graph, tensor, Rearrange)) is None:
        raise ValueError(f"the host has no order for {tensor.name!r}")
    return move
