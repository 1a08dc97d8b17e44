"""A graph: operations in an order in which they can run, and the tensors between them."""

from collections import Counter
from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Generic, TypeVar

from digital_neuron.ir.operation import Operation
from digital_neuron.ir.tensor import Array, Reals, Tensor

Op = TypeVar("Op", bound=Operation, covariant=True)
NewOp = TypeVar("NewOp", bound=Operation)
Value = TypeVar("Value")


@dataclass(frozen=True, eq=False)
class Graph(Generic[Op]):
    """A pass gives a new graph, and leaves the old one as it was.

    If it has state, that is its last inputs, and its last outputs are their values for the next
    sample. `initial` holds those for the first. Most passes treat them like any other.
    """

    inputs: tuple[Tensor, ...]
    operations: tuple[Op, ...]
    outputs: tuple[Tensor, ...]
    initial: tuple[Reals, ...] = ()

    @property
    def input(self) -> Tensor:
        """The first."""
        return self.inputs[0]

    @property
    def given(self) -> tuple[Tensor, ...]:
        """The inputs that are not state."""
        return self.inputs[: len(self.inputs) - len(self.initial)]

    @property
    def heads(self) -> tuple[Tensor, ...]:
        """The outputs that are not state."""
        return self.outputs[: len(self.outputs) - len(self.initial)]

    @property
    def state(self) -> dict[Tensor, Tensor]:
        """Each input that is state, with the output that follows it."""
        return dict(
            zip(self.inputs[len(self.given) :], self.outputs[len(self.heads) :], strict=True)
        )

    @cached_property
    def makers(self) -> Mapping[Tensor, Op]:
        return {tensor: operation for operation in self.operations for tensor in operation.outputs}

    @cached_property
    def numbers(self) -> Mapping[Tensor, int]:
        """Every tensor, in the order in which it is made. The inputs come first."""
        return {tensor: number for number, tensor in enumerate([*self.inputs, *self.makers])}

    @cached_property
    def readers(self) -> Mapping[Tensor, Sequence[Op]]:
        """An operation that reads a tensor twice is listed twice."""
        readers: dict[Tensor, list[Op]] = {tensor: [] for tensor in self.numbers}
        for operation in self.operations:
            for tensor in operation.inputs:
                readers[tensor].append(operation)
        return readers

    def uses(self) -> Counter[Tensor]:
        """How often each tensor is read or given as an output."""
        return Counter([*self.outputs, *(t for each in self.operations for t in each.inputs)])

    def walk(
        self, inputs: Sequence[Value], visit: Callable[[Op, list[Value]], Sequence[Value]]
    ) -> Iterator[tuple[Tensor, Value]]:
        """Each tensor with what `visit` gives for it. A value is kept only while it is needed."""
        live = dict(zip(self.inputs, inputs, strict=True))
        yield from list(live.items())
        for operation in self.operations:
            results = visit(operation, [live[tensor] for tensor in operation.inputs])
            for tensor in set(operation.inputs):
                if self.readers[tensor][-1] is operation:
                    del live[tensor]
            for tensor, value in zip(operation.outputs, results, strict=True):
                live[tensor] = value
                yield tensor, value

    def values(self, inputs: Sequence[Array]) -> Iterator[tuple[Tensor, Array]]:
        """Each tensor with its value."""
        return self.walk(inputs, lambda operation, operands: operation.run(operands))

    def run(self, inputs: Sequence[Array]) -> list[Array]:
        """The values of the outputs."""
        kept = {tensor: value for tensor, value in self.values(inputs) if tensor in self.outputs}
        return [kept[tensor] for tensor in self.outputs]

    def rebuilt(
        self, makers: Mapping[Tensor, NewOp], outputs: Sequence[Tensor] | None = None
    ) -> "Graph[NewOp]":
        """The graph in which these operations, in this order, give these tensors.

        Shapes are worked out afresh, and whatever the outputs do not need is left out.
        """
        outputs = self.outputs if outputs is None else outputs
        needed = needed_for(outputs, makers)
        fresh, operations = {tensor: tensor for tensor in self.inputs}, []
        for tensor, maker in makers.items():
            if tensor in needed:
                maker = replace(maker, inputs=tuple(fresh[each] for each in maker.inputs))
                shape = maker.output_shape()
                fresh[tensor] = tensor if shape == tensor.shape else replace(tensor, shape=shape)
                operations.append(replace(maker, outputs=(fresh[tensor],)))
        ends = tuple(fresh[tensor] for tensor in outputs)
        return Graph(self.inputs, tuple(operations), ends, self.initial)

    def with_tensors(self, new: Mapping[Tensor, Tensor]) -> "Graph[Op]":
        """The graph with some of its tensors replaced, wherever they stand."""

        def swapped(tensors: tuple[Tensor, ...]) -> tuple[Tensor, ...]:
            return tuple(new.get(tensor, tensor) for tensor in tensors)

        operations = tuple(
            replace(each, inputs=swapped(each.inputs), outputs=swapped(each.outputs))
            for each in self.operations
        )
        return Graph(swapped(self.inputs), operations, swapped(self.outputs), self.initial)

    def without(self, dropped: Container[Tensor]) -> "Graph[Op]":
        """The graph less these tensors. Whatever read one reads its maker's input instead."""
        sources: dict[Tensor, Tensor] = {}
        for tensor, maker in self.makers.items():
            if tensor in dropped:
                sources[tensor] = sources.get(maker.inputs[0], maker.inputs[0])
        kept = tuple(each for each in self.operations if each.output not in dropped)
        return replace(self, operations=kept).with_tensors(sources)

    def check(self) -> None:
        """Raise ValueError unless each tensor is made once, before its use, and in its shape."""
        made = set(self.inputs)
        for operation in self.operations:
            if not made.issuperset(operation.inputs) or not made.isdisjoint(operation.outputs):
                raise ValueError(f"{operation.name!r} is out of order")
            if [t.shape for t in operation.outputs] != [t.shape for t in operation.new_outputs()]:
                raise ValueError(f"{operation.name!r} does not give the shape that it declares")
            made.update(operation.outputs)
        if not made.issuperset(self.outputs):
            raise ValueError("nothing gives one of the outputs")

    def __str__(self) -> str:
        def named(tensors: Sequence[Tensor]) -> str:
            return ", ".join(f"t{self.numbers[tensor]}" for tensor in tensors)

        lines = [f"{named([tensor])} = input {tensor.name!r}: {tensor}" for tensor in self.inputs]
        for each in self.operations:
            call = f"{type(each).__name__}({', '.join([named(each.inputs), *each.details()])})"
            types = ", ".join(map(str, each.outputs))
            lines.append(f"{named(each.outputs)} = {call} {each.name!r}: {types}")
        lines += [f"next {named([now])} = {named([then])}" for now, then in self.state.items()]
        return "\n".join([*lines, f"outputs {named(self.heads)}"])


def needed_for(outputs: Sequence[Tensor], makers: Mapping[Tensor, Operation]) -> set[Tensor]:
    """The outputs, and every tensor that they depend on."""
    needed = set(outputs)
    for tensor in reversed(list(makers)):
        if tensor in needed:
            needed.update(makers[tensor].inputs)
    return needed
