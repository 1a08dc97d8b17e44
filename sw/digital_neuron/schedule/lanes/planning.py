"""Pass: choose a layout for every tensor, and which layers to fuse.

An operation can read almost any layout, only not equally fast. So the choice is greedy, in order:
a tensor gets the layout that costs least to write plus to read.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from math import inf

from digital_neuron.schedule.buffers import Allocation
from digital_neuron.schedule.cost import CostModel
from digital_neuron.schedule.lanes.gains import with_gains_as_tensors
from digital_neuron.schedule.lanes.mapper import Mapper
from digital_neuron.schedule.layout import Layout, whole_pixels
from digital_neuron.schedule.mapping import Layouts, Mapping, Plan
from digital_neuron.schedule.operations import Operation, OperationGraph, Part
from dn_models.geometry import BEAT, NT_ELEMENTS, ceil_div

_MANY_SOURCES = 16


def choose_layouts(graph: OperationGraph, cost: CostModel) -> Plan:
    """Plan for speed alone if the weights then fit on chip. If not, count their loads too."""
    hardware = cost.hardware
    weights = sum(
        operand.weights.size
        for operation in {it.weights: it for it in graph.operations}.values()
        for part in operation.parts
        for operand in part.operands
        if not operand.uniform
    )
    if weights <= hardware.w_rows * hardware.lanes:
        plan = _Planner(graph, replace(cost, streaming=False)).plan()
        each = zip(plan.operations, plan.estimates, strict=True)
        rows = {(operation.weights, it.unrolling, it.weight_rows) for operation, it in each}
        if sum(count for *_, count in rows) <= hardware.w_rows:
            return plan
    return _Planner(with_gains_as_tensors(graph, hardware), replace(cost, streaming=True)).plan()


def map_operations(plan: Plan, allocation: Allocation) -> list[Mapping]:
    """Pass: the loop nests of every operation, now that the row pitches are known."""
    mapper, uses = Mapper(plan.cost), Counter(it.kernels for it in plan.operations)
    return [
        mapper.map(it, allocation.layouts, uses[it.kernels] > 1, it.output in allocation.in_memory)
        for it in plan.operations
    ]


def _by_source(operation: Operation) -> dict[int, Operation]:
    """What to price for each source. One of very many is judged by the operands that read it."""
    if len(operation.sources) <= _MANY_SOURCES or operation.multiplied:
        return dict.fromkeys(operation.sources, operation)
    parts: dict[int, list[Part]] = defaultdict(list)
    for part in operation.parts:
        for operand in part.operands:
            parts[operand.source].append(replace(part, operands=(operand,)))
    return {source: replace(operation, parts=tuple(own)) for source, own in parts.items()}


class _Planner:
    def __init__(self, graph: OperationGraph, cost: CostModel) -> None:
        self._graph, self._cost, self._mapper = graph, cost, Mapper(cost)
        self._shapes = {tensor: shape for tensor, (shape, _) in graph.inputs.items()}
        self._shapes |= {it.output: it.shape for it in graph.operations}
        self._losses: dict[tuple[int, Layout], float] = {}
        self._readers: dict[int, list[Operation]] = defaultdict(list)
        for operation in graph.operations:
            for source, reader in _by_source(operation).items():
                self._readers[source].append(reader)

    def plan(self) -> Plan:
        graph, chosen = self._graph, []
        layouts = {it: at for it, at in graph.fixed_layouts.items() if it not in self._shapes}
        for tensor in graph.inputs:
            price = partial(self._to_take_in, tensor, layouts)
            layouts[tensor] = min(self._input_layouts(tensor), key=price)
        for operation in graph.operations:
            if operation.output not in layouts:  # or it has been fused
                _, variant, layout = min(self._choices(operation, layouts), key=lambda it: it[0])
                layouts[variant.output] = layout
                chosen.append(variant)
        estimates = tuple(self._mapper.estimate(operation, layouts) for operation in chosen)
        ends = (tuple(graph.inputs), graph.outputs, graph.state, graph.constants)
        return Plan(tuple(chosen), estimates, layouts, *ends, self._cost)

    def _variants(self, operation: Operation) -> list[Operation]:
        fused = self._graph.fused.get(operation.output)
        return [fused, operation] if fused else [operation]

    def _choices(
        self, operation: Operation, layouts: Layouts
    ) -> Iterator[tuple[float, Operation, Layout]]:
        """Each way to make the operation's output, costed up to the same point in the network."""
        variants = self._variants(operation)
        for variant in variants:
            for layout in self._output_layouts(variant):
                known = {source: layouts[source] for source in variant.sources}
                known[variant.output] = layout
                cost = self._mapper.estimate(variant, known).cost
                if cost == inf:
                    continue
                cost += self._to_move(layout)
                if variant is variants[0]:
                    cost += self._to_read(variant.output, known)
                else:  # the next layer is an operation of its own, and it is still to pay
                    following = self._readers[operation.output][0]
                    choices = self._choices(following, self._of_sources(following, layouts) | known)
                    cost += min((choice[0] for choice in choices), default=inf)
                yield cost, variant, layout

    def _to_read(self, tensor: int, layouts: Layouts, further: bool = True) -> float:
        """What the tensor's readers cost at best."""
        total = 0.0
        for reader in self._readers[tensor]:
            known = self._of_sources(reader, layouts)
            total += min(
                self._mapper.estimate(variant, known | {variant.output: layout}).cost
                + self._left_unfused(variant)
                + (self._for_narrow_planes(variant.output, layout) if further else 0)
                for variant in self._variants(reader)
                for layout in self._output_layouts(variant)
            )
        return total

    def _of_sources(self, reader: Operation, layouts: Layouts) -> dict[int, Layout]:
        """A reader's other inputs may be yet to come."""
        fixed = self._graph.fixed_layouts
        return {
            source: layouts.get(source) or fixed.get(source) or whole_pixels(self._shapes[source])
            for source in reader.sources
        }

    def _for_narrow_planes(self, tensor: int, layout: Layout) -> float:
        """What its readers lose by them. One that is quick only with them passes that on."""
        if layout.planes == 1 or layout.plane_channels >= self._cost.hardware.line:
            return 0
        if (tensor, layout) not in self._losses:
            whole = whole_pixels(layout.shape, 8 * layout.halves)
            narrow, usual = (self._to_read(tensor, {tensor: it}, False) for it in (layout, whole))
            self._losses[tensor, layout] = narrow - usual if narrow > usual else 0
        return self._losses[tensor, layout]

    def _left_unfused(self, operation: Operation) -> float:
        """A rough price for the layer that it could have done too: a step a line of each pixel."""
        if (fused := self._graph.fused.get(operation.output)) is None:
            return 0
        line = self._cost.hardware.line
        return max(y * x * ceil_div(size, line) for y, x, size in (operation.shape, fused.shape))

    def _to_take_in(self, tensor: int, others: Layouts, layout: Layout) -> float:
        reading = self._to_read(tensor, others | {tensor: layout})
        return self._cost.bus_clocks(layout.size / BEAT) + reading

    def _to_move(self, layout: Layout) -> float:
        """A tensor that leaves no room for a cascade goes to memory and back.

        Of smaller ones, prefer the least.
        """
        large = layout.size > self._cost.hardware.fmap_bytes * 3 / 4
        return self._cost.bus_clocks(layout.size / BEAT) * 2 if large else layout.size / BEAT / 64

    def _input_layouts(self, tensor: int) -> list[Layout]:
        """Always one plane, which is easy for a host to fill."""
        shape, bits = self._graph.inputs[tensor]
        line = self._cost.hardware.line
        sizes = (shape[2], whole_pixels(shape).plane_channels, max(shape[2], line))
        return [Layout.of(shape, size, bits) for size in dict.fromkeys(sizes)]

    def _output_layouts(self, operation: Operation) -> list[Layout]:
        if fixed := self._graph.fixed_layouts.get(operation.output):
            return [fixed]
        shape = operation.shape
        sizes, line = [whole_pixels(shape).plane_channels], self._cost.hardware.line
        if operation.paper:  # the only way to write several windows at once
            sizes.append(NT_ELEMENTS)
        if operation.output not in self._graph.outputs and shape[:2] != (1, 1):
            # Narrow planes let a layer of few filters work on several windows.
            narrow = (NT_ELEMENTS, 2 * NT_ELEMENTS)
            sizes += [size for size in narrow if shape[2] <= 3 * size] + [line]
        return [Layout.of(shape, size, operation.bits) for size in dict.fromkeys(sizes)]
