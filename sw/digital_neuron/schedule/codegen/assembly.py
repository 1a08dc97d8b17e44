"""Pass: encode the instructions, and put the coefficients after them."""

from collections.abc import Sequence

from digital_neuron.schedule.buffers import Allocation
from digital_neuron.schedule.mapping import Mapping, Plan
from digital_neuron.schedule.program import Program
from digital_neuron.schedule.tasks import Stream
from dn_models.isa import Region
from dn_models.network import Concat, Constant, Input, Network, Slice, State

_WITH_NO_JOB: dict[type, str] = {
    Slice: "view",
    Concat: "view",
    Input: "input",
    State: "state",
    Constant: "constant",
}


def assemble(
    network: Network,
    plan: Plan,
    allocation: Allocation,
    mappings: Sequence[Mapping],
    data: bytes,
    stream: Stream,
) -> Program:
    """`data` are the coefficients, and then the state's initial values."""
    instructions = (*stream.setup, *(task.instruction for task in stream.body))
    code = b"".join(record.encode() for record in (stream.header, *instructions))
    # Of a layer's operations, the one that makes its own tensor tells most.
    telling = sorted(mappings, key=lambda it: it.operation.output == it.operation.layer + 1)
    described = {
        layer: str(mapping)
        for mapping in telling
        for layer in set(map(mapping.operation.layer_of, mapping.operation.parts))
    }
    outputs = [allocation.buffers[tensor] for tensor in plan.outputs]
    return Program(
        hardware=plan.cost.hardware,
        image=code + data,
        input_layouts=tuple(allocation.layouts[tensor] for tensor in allocation.inputs),
        input_offsets=tuple(allocation.inputs.values()),
        output_layouts=tuple(buffer.layout for buffer in outputs),
        output_offsets=tuple(buffer.address for buffer in outputs),
        scratch_bytes=allocation.extent(Region.SCRATCH),
        state_bytes=plan.state.memory_bytes,
        header=stream.header,
        instructions=instructions,
        owners=tuple(task.layer for task in stream.body),
        layers=tuple(
            (layer.name, described.get(index) or _WITH_NO_JOB.get(type(layer), "fused"))
            for index, layer in enumerate(network.layers)
        ),
        network=network,
        memory=plan.cost.memory,
        _results=tuple(task.results for task in stream.body),
    )
