"""Pass: of a quantised file's roundings, follow only those that cost no clocks."""

from dataclasses import replace

import numpy as np

from digital_neuron.ir import ops
from digital_neuron.ir.graph import Graph
from digital_neuron.ir.operation import MapOperation
from digital_neuron.passes.folding import fold
from digital_neuron.passes.fusing import fuse
from digital_neuron.passes.idle_clips import keeps_add_out

_PROBES = np.array([0, 1, -100, 100, 0.4, 0.6, -7.4, 50.6], np.float32)


def drop_costly_roundings(graph: Graph[MapOperation]) -> Graph[MapOperation]:
    """Those that would take a layer of their own over a whole map become mere rescalings."""
    fused, makers = fuse(graph), dict(graph.makers)
    for layer in fused.operations:
        is_costly = ops.is_rescaling(layer) or keeps_add_out(fused, layer)
        for each in layer.activations if is_costly and layer.output.pixels > 1 else ():
            if isinstance(each, ops.Pointwise) and (line := _line_through_steps(each)):
                copy = ops.copy_of(each.name, *makers[each.output].inputs)
                gain, bias = line
                makers[each.output] = replace(copy, gains=copy.gains * gain, bias=copy.bias + bias)
    return fold(graph.rebuilt(makers))


def _line_through_steps(table: ops.Pointwise) -> tuple[float, float] | None:
    """The gain and the bias that follow its rounding to whole numbers, if that is all it does."""
    values = table.function(_PROBES)
    gain, bias = float(values[1] - values[0]), float(values[0])
    is_rounding = gain > 0 and np.allclose((values - bias) / gain, np.rint(_PROBES), atol=0.05)
    return (gain, bias) if is_rounding else None
