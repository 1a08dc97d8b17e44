"""Pass: round the sums of products in a recurrent cell exactly as a quantised file does.

With a gate nearly shut, the file's state moves by a whole step or not at all. The float graph's
creeps, and so ends far away. Other roundings are mere noise, and stay out.
"""

from dataclasses import replace
from math import ceil, floor, frexp

import numpy as np

from digital_neuron.ir import ops
from digital_neuron.ir.graph import Graph
from digital_neuron.ir.operation import MapOperation
from digital_neuron.ir.tensor import Tensor

_FAR = np.array([-(2.0**12), 2.0**12], np.float32)
_AWAY = 1 + 2**-14
"""A gain that only moves a tie, away from zero."""


def round_gates(graph: Graph[MapOperation], rounds_twice: bool) -> Graph[MapOperation]:
    """LiteRT `rounds_twice`: a product goes to a power of two of its step, and then to the step."""
    rounds = {t: found for t, each in graph.makers.items() if (found := _rounding(each))}
    kept: dict[Tensor, ops.Product | None] = {}
    for tensor in rounds:
        add = graph.makers.get(graph.makers[tensor].inputs[0])
        terms = add.inputs if isinstance(add, ops.Add) and len(add.inputs) > 1 else ()
        products = {term: _product(graph, rounds, term) for term in terms}
        if products and all(products.values()):
            factors = [factor for each in filter(None, products.values()) for factor in each.inputs]
            kept |= dict.fromkeys([tensor, *factors]) | products
    makers: dict[Tensor, MapOperation] = {}

    def then(operation: MapOperation) -> tuple[Tensor, ...]:
        makers[operation.output] = operation
        return operation.outputs

    for tensor, operation in graph.makers.items():
        # State has the levels of its next value already.
        if tensor not in kept or operation.inputs[0] in graph.state:
            makers[tensor] = operation
            continue
        last, name, source = rounds[tensor], operation.name, operation.inputs
        if isinstance(operation, ops.Pointwise):
            source = then(replace(operation, outputs=()))
        elif product := kept[tensor]:
            a, b = (rounds[factor] for factor in product.inputs)
            low = min(a.low * b.high, a.high * b.low)
            source = then(ops.Round(name, source, a.step * b.step, low, low + 65535))
            share, exponent = frexp(a.step * b.step / last.step)
            if rounds_twice and exponent < 0:
                low, step = floor(low * share), last.step * 2.0**exponent
                source = then(
                    ops.Round(name, then(ops.copy_of(name, *source)), step, low, low + 65535)
                )
            copy = ops.copy_of(name, *source)
            source = then(replace(copy, gains=copy.gains * _AWAY))
        makers[tensor] = replace(last, inputs=source)
    return graph.rebuilt(makers) if kept else graph


def _rounding(operation: MapOperation) -> ops.Round | None:
    """What the file does where it has left bounds that are whole steps of a byte from zero."""
    if isinstance(operation, ops.Clip):
        low, high = operation.clips_to
    elif isinstance(operation, ops.Pointwise):
        low, high = operation.function(_FAR).tolist()
    else:
        return None
    if not -np.inf < low <= 0 < high < np.inf:
        return None
    step = (high - low) / 255
    first = ceil(low / step - 0.5)
    is_whole = abs(low / step - first) < 1e-3
    return (
        ops.Round(operation.name, operation.inputs, step, first, first + 255) if is_whole else None
    )


def _product(
    graph: Graph[MapOperation], rounds: dict[Tensor, ops.Round], tensor: Tensor
) -> ops.Product | None:
    """The product of rounded tensors of which this one is the rounding."""
    if tensor not in rounds or not isinstance(clip := graph.makers[tensor], ops.Clip):
        return None
    maker = graph.makers.get(clip.inputs[0])
    return maker if isinstance(maker, ops.Product) and rounds.keys() >= set(maker.inputs) else None
