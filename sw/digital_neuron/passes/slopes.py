"""Pass: on a large map, make a PReLU with a slope for each channel one activation.

It arrives as a Relu and a weighted sum, which take three steps for each line of results. As an
activation it takes none, but a table must be loaded for each channel.
"""

from math import inf

from digital_neuron.ir import ops
from digital_neuron.ir.graph import Graph
from digital_neuron.ir.operation import MapOperation

_LEAST_PIXELS = 512
"""With fewer, the tables take longer to load than the layers before them can hide."""


def take_slopes(graph: Graph[MapOperation]) -> Graph[MapOperation]:
    makers, uses = dict(graph.makers), graph.uses()
    for tensor, add in graph.makers.items():
        if not (isinstance(add, ops.Add) and len(add.inputs) == 2):
            continue
        for side in (0, 1) if tensor.pixels >= _LEAST_PIXELS else ():
            x, relu = add.inputs[side], graph.makers.get(add.inputs[1 - side])
            is_relu = isinstance(relu, ops.Clip) and relu.clips_to == (0, inf)
            if relu and is_relu and relu.inputs == (x,) and uses[relu.output] == 1:
                below, above = add.gains[side], add.gains.sum(axis=0)
                makers[tensor] = ops.Slopes(add.name, (x,), below, above, add.bias)
    return graph if makers == graph.makers else graph.rebuilt(makers)
