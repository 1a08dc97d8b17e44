"""Pass: encode the instructions, and put the coefficients after them."""

from collections.abc import Sequence

from digital_neuron.schedule.buffers import Allocation
from digital_neuron.schedule.codegen.coefficients import Coefficients
from digital_neuron.schedule.cost import CostModel
from digital_neuron.schedule.mapping import Mapping
from digital_neuron.schedule.program import Program
from digital_neuron.schedule.tasks import Stream
from dn_models.isa import Region
from dn_models.network import Network


def assemble(
    network: Network,
    allocation: Allocation,
    mappings: Sequence[Mapping],
    coefficients: Coefficients,
    stream: Stream,
    cost: CostModel,
) -> Program:
    """Encode the instructions, and put the coefficients after them."""
    instructions = (*stream.setup, *(task.instruction for task in stream.body))
    code = b"".join(record.encode() for record in (stream.header, *instructions))
    # A layer's last operation makes its result.
    described = {mapping.operation.layer: str(mapping) for mapping in mappings}
    outputs = [allocation.buffers[tensor] for tensor in network.outputs]
    return Program(
        hardware=cost.hardware,
        image=code + coefficients.data,
        input_layout=allocation.layouts[0],
        output_layouts=tuple(buffer.layout for buffer in outputs),
        output_offsets=tuple(buffer.address for buffer in outputs),
        scratch_bytes=allocation.extent(Region.SCRATCH),
        header=stream.header,
        instructions=instructions,
        owners=tuple(task.layer for task in stream.body),
        layers=tuple(
            (layer.name, described.get(index, "fused"))
            for index, layer in enumerate(network.layers)
        ),
        network=network,
        memory=cost.memory,
        _results=tuple(task.results for task in stream.body),
    )
