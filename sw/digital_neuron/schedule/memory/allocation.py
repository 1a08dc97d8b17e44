"""Pass: give every tensor an address for as long as it lives, on chip or in memory."""

from collections.abc import Sequence

from digital_neuron.schedule.buffers import Allocation, Buffer, Cascade, Span, gaps
from digital_neuron.schedule.mapping import Plan
from dn_models.isa import Region


def allocate(plan: Plan, cascades: Sequence[Cascade]) -> Allocation:
    """Places on chip come with the cascades, which were chosen to fit. The rest go to memory."""
    buffers: dict[int, Buffer] = {}
    for tensor, offset in plan.state.offsets.items():
        region, start = (Region.SCRATCH, 0) if plan.state.in_memory else (None, plan.capacity)
        buffers[tensor] = Buffer(
            region, start + offset, plan.layouts[tensor].size, plan.layouts[tensor]
        )
    for cascade in cascades:
        for start, stop, tensor in cascade.resident:
            buffers[tensor] = Buffer(None, start, stop - start, plan.layouts[tensor])
        for tensor, (layout, size, transient) in cascade.chain.rolling.items():
            address = cascade.workspace.start + cascade.chain.offsets[tensor]
            buffers[tensor] = Buffer(None, address, size, layout, True, bool(transient))
    layouts = {
        tensor: layout if tensor in buffers else layout.for_the_bus()
        for tensor, layout in plan.layouts.items()
    }

    def in_memory(tensor: int, region: Region, address: int) -> int:
        buffers[tensor] = Buffer(region, address, layouts[tensor].size, layouts[tensor])
        return address + layouts[tensor].size

    inputs, end = {}, 0
    for tensor in plan.inputs:
        if tensor not in buffers:
            in_memory(tensor, Region.INPUT, end)
        inputs[tensor], end = end, end + layouts[tensor].size
    for region, tensors in ((Region.OUTPUT, plan.outputs), (Region.IMAGE, plan.constants)):
        end = 0
        for tensor in tensors:
            end = in_memory(tensor, region, end)
    live: list[Span] = []
    for cascade in cascades:
        operations = cascade.chain.operations
        live = [span for span in live if plan.last_use[span.tensor] >= operations.start]
        for tensor in (plan.operations[index].output for index in operations):
            if tensor not in buffers:
                size = layouts[tensor].size
                spans = (Span(0, plan.state.memory_bytes, 0), *live)
                most = max(span.stop for span in spans) + size
                start = next(gap.start for gap in gaps(spans, most) if len(gap) >= size)
                live.append(Span(start, in_memory(tensor, Region.SCRATCH, start), tensor))
    return Allocation(buffers, layouts, inputs)
