"""Pass: fold rescalings into their neighbours, and functions of one value into one."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from digital_neuron.ir import ops
from digital_neuron.ir.graph import Graph
from digital_neuron.ir.operation import Activation, MapOperation
from digital_neuron.ir.ops import is_rescaling
from digital_neuron.ir.ops.pointwise import clipping, line
from digital_neuron.ir.ops.sliding import Sliding
from digital_neuron.ir.tensor import Array, Reals, Tensor
from digital_neuron.passes.slices import gather_steps, split_layers

Makers = dict[Tensor, MapOperation]
"""By the tensor that each is to give, in an order in which they can run."""

_REACH = 4
"""A rescaling is moved back through this many operations at most, to keep time linear."""


def fold(graph: Graph[MapOperation]) -> Graph[MapOperation]:
    """The same function in the fewest operations."""
    if any(isinstance(operation, ops.Slice) for operation in graph.operations):
        graph = split_layers(gather_steps(graph))
    return _fold_forward(_fold_backward(graph))


@dataclass(frozen=True)
class _Composition:
    """Functions applied one after another."""

    functions: tuple[Callable[[Reals], Array], ...]

    def __call__(self, x: Reals) -> Reals:
        for function in self.functions:
            x = np.asarray(function(x), np.float32)
        return x


def _is_scalar(rescaling: ops.Add) -> bool:
    return not (np.ptp(rescaling.gains) or np.ptp(rescaling.bias))


def _extended(table: ops.Pointwise, second: MapOperation) -> ops.Pointwise | None:
    """The table with `second` applied to its entries, if a table can do that."""
    first = table.function
    functions = first.functions if isinstance(first, _Composition) else (first,)
    if isinstance(second, ops.Pointwise):
        functions += (second.function,)
    elif isinstance(second, ops.Clip):
        functions += (clipping(*second.clips_to),)
    elif is_rescaling(second) and _is_scalar(second):
        functions += (line(second.gains[0, 0], second.bias[0]),)
    else:
        return None
    return replace(table, function=_Composition(functions))


def _scaled(weights: Reals, gain: Reals) -> Reals:
    """The steps of a recurrent layer go on sharing one array, if they can."""
    return weights if (gain == 1).all() else weights * gain


def _merged(first: MapOperation, second: MapOperation) -> MapOperation | None:
    """One operation that does the work of two in a row."""
    if isinstance(first, ops.Pointwise):
        return _extended(first, second)
    if isinstance(first, ops.Clip) and isinstance(second, ops.Clip):
        low, high = (min(max(end, second.low), second.high) for end in first.clips_to)
        return replace(first, low=low, high=high)
    if isinstance(first, ops.MatMul) and is_rescaling(second) and _is_scalar(second):
        factor = float(second.gains[0, 0])
        return (
            replace(first, gain=first.gain * factor) if factor > 0 and not second.bias[0] else None
        )
    if isinstance(first, ops.Conv | ops.Add) and is_rescaling(second):
        gain = second.gains[0]
        bias = first.bias * gain + second.bias
        if isinstance(first, ops.Conv):
            return replace(
                first, weights=_scaled(first.weights, gain[:, None, None, None]), bias=bias
            )
        return replace(first, gains=first.gains * gain, bias=bias)
    return None


def _merge_back(makers: Makers, uses: Counter[Tensor], operation: MapOperation) -> bool:
    """Merge an operation into those before it, if nothing else reads them."""
    passed: Makers = {}
    tensor = operation.inputs[0]
    while tensor in makers and uses[tensor] == 1 and len(passed) <= _REACH:
        earlier = makers[tensor]
        if merged := _merged(earlier, operation):
            makers.update({**passed, tensor: merged})
            return True
        if not is_rescaling(operation):
            break
        gain, bias = float(operation.gains[0, 0]), float(operation.bias[0])
        if isinstance(earlier, ops.Clip) and _is_scalar(operation) and gain > 0:
            low, high = gain * earlier.low + bias, gain * earlier.high + bias
            passed[tensor] = replace(earlier, low=low, high=high)
        elif earlier.commutes_with(operation.gains, operation.bias):
            passed[tensor] = earlier
        else:
            break
        tensor = earlier.inputs[0]
    return False


def _fold_backward(graph: Graph[MapOperation]) -> Graph[MapOperation]:
    uses = graph.uses()
    kept: Makers = {}

    def keep(tensor: Tensor, operation: MapOperation) -> Tensor:
        """The tensor that holds the operation's result in the end."""
        source = operation.inputs[0]
        earlier = kept.get(source) if uses[source] == 1 else None
        if _merge_back(kept, uses, operation):
            uses[source] = uses[tensor]
            return source
        is_elementwise = isinstance(operation, Activation) or is_rescaling(operation)
        if isinstance(earlier, ops.DepthToSpace) and is_elementwise:
            # Ahead of the move it can join the layer that computes the values.
            del kept[source]
            early = _repeated(replace(operation, inputs=earlier.inputs), math.prod(earlier.block))
            kept[tensor] = replace(earlier, inputs=(keep(source, early),))
        elif (
            is_rescaling(earlier)
            and isinstance(operation, Sliding)
            and operation.commutes_with(earlier.gains, earlier.bias)
        ):
            # Behind the pool it has fewer elements to do, and may meet a layer that absorbs it.
            kept[source] = replace(operation, inputs=earlier.inputs)
            kept[tensor] = replace(earlier, inputs=(source,))
        else:
            kept[tensor] = operation
        return tensor

    holder = {tensor: tensor for tensor in graph.inputs}
    for tensor, operation in graph.makers.items():
        inputs = tuple(holder[each] for each in operation.inputs)
        holder[tensor] = keep(tensor, replace(operation, inputs=inputs))
    return graph.rebuilt(kept, [holder[tensor] for tensor in graph.outputs])


def _repeated(operation: MapOperation, times: int) -> MapOperation:
    """The operation for a tensor that has its channels several times over."""
    if not isinstance(operation, ops.Add):
        return operation
    gains, bias = np.tile(operation.gains, times), np.tile(operation.bias, times)
    return replace(operation, gains=gains, bias=bias)


def _can_absorb(reader: MapOperation, rescaling: ops.Add) -> bool:
    if isinstance(reader, ops.Conv):
        # Padding reads zero after the rescaling, which a bias does not give before it.
        return not (any(reader.window.pads) and rescaling.bias.any())
    is_identity = np.allclose(rescaling.gains, 1, rtol=0, atol=2e-7) and not rescaling.bias.any()
    return isinstance(reader, ops.Add) or bool(is_identity)


def _absorb(reader: MapOperation, rescaling: ops.Add) -> MapOperation:
    """The reader with one of its reads of the rescaling's output turned to its input."""
    at = reader.inputs.index(rescaling.output)
    inputs = (*reader.inputs[:at], rescaling.inputs[0], *reader.inputs[at + 1 :])
    if isinstance(reader, ops.Conv):
        gain, bias = (
            np.repeat(v.reshape(reader.groups, -1), len(reader.weights) // reader.groups, axis=0)
            for v in (rescaling.gains, rescaling.bias)
        )
        shift = (reader.weights.sum(axis=(1, 2), dtype=np.float64) * bias).sum(axis=1)
        weights, bias = (
            _scaled(reader.weights, gain[:, None, None, :]),
            reader.bias + shift.astype("f4"),
        )
        return replace(reader, inputs=inputs, weights=weights, bias=bias)
    if isinstance(reader, ops.Add):
        gains = reader.gains.copy()
        gains[at] *= rescaling.gains[0]
        bias = reader.bias + reader.gains[at] * rescaling.bias
        return replace(reader, inputs=inputs, gains=gains, bias=bias)
    return replace(reader, inputs=inputs)


def _fold_forward(graph: Graph[MapOperation]) -> Graph[MapOperation]:
    """Let the readers of a rescaling absorb it, if all of them can."""
    folded = dict(graph.makers)
    for tensor in graph.makers:
        rescaling, readers = folded[tensor], [reader.output for reader in graph.readers[tensor]]
        if not is_rescaling(rescaling) or tensor in graph.outputs:
            continue
        if all(_can_absorb(folded[reader], rescaling) for reader in readers):
            for reader in readers:
                folded[reader] = _absorb(folded[reader], rescaling)
    return graph.rebuilt(folded)
