"""State, as an ONNX model of one step has it: outputs that are fed back to inputs."""

from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from digital_neuron.frontend.view import Grid
from digital_neuron.ir.inputs import Inputs
from digital_neuron.ir.tensor import Array, Reals

Values = Mapping[str, Array]
"""By name."""


@dataclass(frozen=True, eq=False)
class Carried:
    """`initial` is in the input's own type and shape. An integer input may have a `grid`.

    The output serves nothing else, so the host is given every output that is not one of these.
    """

    output: str
    input: str
    initial: Array
    grid: Grid | None = None


@dataclass(frozen=True, eq=False)
class Piece:
    """The `elements` of the flattened state that one tensor holds."""

    whole: Carried
    elements: Array

    def taken_from(self, values: Array) -> Reals:
        """Its real values, from samples of the whole state."""
        taken = values.reshape(len(values), -1)[:, self.elements].astype(np.float32)
        grid = self.whole.grid
        return (taken - np.float32(grid.zero)) * np.float32(grid.scale) if grid else taken


def starts_of(x: Inputs) -> set[int]:
    """The samples at which a stream begins."""
    return {stream.start for stream in x.streams()}


def closed_loop(
    step: Callable[[Values], Values],
    state: Sequence[Carried],
    batches: Iterable[Values],
    starts: Container[int] = (0,),
) -> Iterator[dict[str, Array]]:
    """Each step's outputs, and the state with which it began. Streams begin at `starts`."""
    now = first = {each.input: each.initial for each in state}
    for number, batch in enumerate(batches):
        now = first if number in starts else now
        outputs = step({**batch, **now})
        yield {**now, **outputs}
        now = {
            each.input: outputs[each.output].reshape(each.initial.shape).astype(each.initial.dtype)
            for each in state
        }
