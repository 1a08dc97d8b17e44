"""Give state a place of its own, and have each run leave the next value there.

The operation that makes the next value writes it straight over the old one, if that is dead by
then. Otherwise a copy follows the old one's last reader. A state that others are copied from, as in
a delay line, is dealt with after them. A ring of such, as in a swap, is broken by a spare tensor.
"""

from collections.abc import Iterator
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from itertools import count

from digital_neuron.schedule.graph.views import Box, Views
from digital_neuron.schedule.layout import whole_pixels
from digital_neuron.schedule.operations import (
    Operand,
    Operation,
    OperationGraph,
    Part,
    StateBlock,
    StatePlace,
)
from dn_models.geometry import Hardware
from dn_models.network import Network

_Time = tuple[int, int]
"""The number of a layer's operation, and a count that orders the copies which follow it."""
_START = (-1, 0)


def with_state(
    graph: OperationGraph,
    network: Network,
    views: Views,
    spare_tensors: Iterator[int],
    hardware: Hardware,
    place: StatePlace,
) -> OperationGraph:
    """State that would take over half the feature map goes to memory, wherever it is wanted."""
    layouts = {it: whole_pixels(network.shapes[it], network.bits[it]) for it in network.state}
    size = sum(layout.size for layout in layouts.values())
    in_memory = place == "memory" or size > hardware.fmap_bytes // 2
    offsets, initial = {}, b""
    for tensor, layer in network.state.items():
        layouts[tensor] = layouts[tensor].for_the_bus() if in_memory else layouts[tensor]
        offsets[tensor] = len(initial)
        initial += layouts[tensor].packed(layer.initial[None]).tobytes()
    writer = _Writer(graph, network, views, spare_tensors, in_memory)
    for state, successor in writer.successors():
        offsets[successor], layouts[successor] = offsets[state], layouts[state]
    return replace(
        graph,
        operations=writer.operations(),
        outputs=writer.outputs,
        fixed_layouts=graph.fixed_layouts | layouts,
        state=StateBlock(offsets, initial, in_memory),
    )


class _Writer:
    def __init__(
        self,
        graph: OperationGraph,
        network: Network,
        views: Views,
        spare_tensors: Iterator[int],
        in_memory: bool,
    ) -> None:
        self._views, self._spare_tensors, self._in_memory = views, spare_tensors, in_memory
        self._network, self._copies = network, count(1)
        self._makers: dict[int, tuple[_Time, Operation]] = {}
        self._last_read: dict[int, _Time] = {}
        for index, operation in enumerate(graph.operations):
            self._add((index, 0), operation)
        self._next = {state: views.boxes(it.following) for state, it in network.state.items()}
        # An output that state is made of stays on chip, and a copy of it leaves.
        kept = {box.source for boxes in self._next.values() for box in boxes}
        self.outputs = tuple(
            self._copy(views.boxes(it), it) if it in kept else it for it in graph.outputs
        )
        self._taken = {*graph.fused, *(operation.output for operation in graph.fused.values())}

    def operations(self) -> tuple[Operation, ...]:
        return tuple(it for _, it in sorted(self._makers.values(), key=lambda it: it[0]))

    def successors(self) -> Iterator[tuple[int, int]]:
        """Each state that changes, and the tensor that takes its place."""
        for state in self._readers_first():
            # Of the boxes that move within the state, the first may do so in place.
            boxes = sorted(self._next[state], key=lambda box: box.source != state)
            if boxes == self._views.boxes(state):
                continue
            if boxes == self._whole(state, boxes[0].source) and self._fits(boxes[0].source, state):
                self._taken.add(boxes[0].source)
                yield state, boxes[0].source
                continue
            if not _may_overwrite(self._views.copy(boxes, state, state), state):
                boxes = self._whole(state, self._copy(boxes, state))
            yield state, self._copy(boxes, state, self._last_read.get(state, _START))

    def _readers_first(self) -> list[int]:
        while True:
            readers: dict[int, list[int]] = {state: [] for state in self._next}
            for state, boxes in self._next.items():
                for box in boxes:
                    if box.source in readers and box.source != state:
                        readers[box.source].append(state)
            try:
                return list(TopologicalSorter(readers).static_order())
            except CycleError as error:
                state = error.args[1][0]
                self._next[state] = self._whole(state, self._copy(self._next[state], state))

    def _whole(self, state: int, source: int) -> list[Box]:
        """All of a tensor that has the state's shape."""
        return [box._replace(source=source) for box in self._views.boxes(state)]

    def _fits(self, tensor: int, state: int) -> bool:
        """Whether the tensor can be made in the state's place."""
        if tensor not in self._makers or tensor in self._taken:
            return False
        time, maker = self._makers[tensor]
        comes_back = self._in_memory and tensor in self._last_read
        is_dead = self._last_read.get(state, _START) <= time
        alike = maker.shape == self._network.shapes[state]
        return alike and is_dead and not comes_back and _may_overwrite(maker, state)

    def _copy(self, boxes: list[Box], owner: int, after: _Time = _START) -> int:
        """As early as it may be, where it fills the wait for an earlier job's results."""
        made = (self._makers[box.source][0] for box in boxes if box.source in self._makers)
        operation = self._views.copy(boxes, owner, next(self._spare_tensors))
        self._add((max(after, *made, _START)[0], next(self._copies)), operation)
        return operation.output

    def _add(self, time: _Time, operation: Operation) -> None:
        self._makers[operation.output] = (time, operation)
        for source in operation.sources:
            self._last_read[source] = max(self._last_read.get(source, _START), time)


def _may_overwrite(operation: Operation, source: int) -> bool:
    """Whether it has read each element of `source` before it writes its own result there.

    A part's rows, columns and channels are each made in rising order, and so are the tiles.
    """
    for part in operation.parts:
        for factor in (it for it in part.factors if it.source == source):
            ahead = _reads_ahead(part, factor)
            if ahead is None or min(ahead) < 0 or (any(ahead) and part is not operation.parts[0]):
                return False
    return True


def _reads_ahead(part: Part, operand: Operand) -> tuple[int, int, int] | None:
    """From each result to the one element that it takes of an operand, if that is a fixed way."""
    window, rows, columns = operand.window, part.area.rows, part.area.columns
    steps = (*window.kernel, *window.stride, rows.step, columns.step)
    if not operand.footprint.depthwise or operand.view or set(steps) != {1}:
        return None
    y, x = -window.pads[0] - rows.start, -window.pads[1] - columns.start
    return y, x, operand.first_channel - part.first_channel
