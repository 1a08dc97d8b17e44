"""Pass: do linear work where the map is smallest. The graph computes the same function.

Resample, 1 x 1 Conv            ->   1 x 1 Conv, Resample
Add or 1 x 1 Conv, global mean  ->   global means, Add or 1 x 1 Conv
Resample, global mean           ->   global mean
MaxPool 5, MaxPool 9 of one map ->   MaxPool 5, and MaxPool 5 of that
"""

from dataclasses import replace

import numpy as np

from digital_neuron.ir import ops
from digital_neuron.ir.graph import Graph
from digital_neuron.ir.operation import Activation, MapOperation
from digital_neuron.ir.tensor import Tensor
from digital_neuron.passes.repeats import is_recurrent
from dn_models.geometry import NT_ELEMENTS
from dn_models.window import Window

_REACH = 4
"""A layer is moved back through this many others at most."""


def reorder(graph: Graph[MapOperation]) -> Graph[MapOperation]:
    """The steps of a recurrence stay as they are, and so stay alike."""
    if is_recurrent(graph):
        return graph
    for rewrite in (_Rewriter.convolve_first, _Rewriter.columns_first, _Rewriter.shrink_first):
        rewriter = _Rewriter(graph)
        for tensor, operation in graph.makers.items():
            rewriter.makers[tensor] = rewrite(rewriter, operation)
        if any(rewriter.makers[tensor] is not old for tensor, old in graph.makers.items()):
            graph = _enlarging_late(graph.rebuilt(rewriter.makers))
    return graph


class _Rewriter:
    """Each rewrite gives what is to stand in for an operation, and adds all that this needs."""

    def __init__(self, graph: Graph[MapOperation]) -> None:
        self._graph, self._uses = graph, graph.uses()
        self.makers: dict[Tensor, MapOperation] = {}

    def convolve_first(self, conv: MapOperation) -> MapOperation:
        if not _is_pointwise(conv) or conv.output in self._graph.outputs:
            return conv
        # An activation can follow the convolution only through a resample that copies.
        is_activated = any(isinstance(it, Activation) for it in self._graph.readers[conv.output])

        def moved(conv: MapOperation, reach: int) -> MapOperation:
            source = self._private(conv.inputs[0])
            if not (reach and isinstance(source, ops.Resample) and _enlarges(source)):
                return conv
            is_even = np.allclose(source.gains.sum(axis=1), 1)
            is_thinner = conv.output.channels <= source.output.channels
            if not (is_even and is_thinner) or (is_activated and not source.moves_bytes):
                return conv
            return _reading(source, self._add(moved(_reading(conv, *source.inputs), reach - 1)))

        return moved(conv, _REACH)

    def columns_first(self, second: MapOperation) -> MapOperation:
        """A step can make several thin pixels of a new row, but only one of a new column."""
        first = self._private(second.inputs[0]) if second.inputs else None
        if not (isinstance(first, ops.Resample) and isinstance(second, ops.Resample)):
            return second
        is_thin = second.output.channels <= 2 * NT_ELEMENTS
        if not (is_thin and first.axis < second.axis and _enlarges(first) and _enlarges(second)):
            return second
        return _reading(first, self._add(_reading(second, *first.inputs)))

    def shrink_first(self, pool: MapOperation) -> MapOperation:
        if isinstance(pool, ops.MaxPool):
            return self._from_a_smaller_pool(pool)
        if not isinstance(pool, ops.AveragePool):
            return pool
        (source,) = pool.inputs
        is_global = pool.window.kernel == source.shape[:2] and not any(pool.window.pads)
        is_mean = is_global and source.pixels > 1 and pool.divisor.item() == source.pixels
        return (is_mean and self._cheaper_mean(pool.name, source, _REACH)) or pool

    def _cheaper_mean(self, name: str, tensor: Tensor, reach: int) -> MapOperation | None:
        def mean(of: Tensor) -> MapOperation:
            window = Window((of.shape[0], of.shape[1]))
            plain = ops.AveragePool(name, (of,), window, np.array([[of.pixels]]))
            return self._cheaper_mean(name, of, reach - 1) or plain

        maker = self.makers.get(tensor) if reach else None
        if isinstance(maker, ops.Resample) and _enlarges(maker) and _keeps_the_mean(maker):
            return mean(maker.inputs[0])
        is_sum = isinstance(maker, ops.Add) and not maker.is_by_element
        if maker and self._uses[tensor] == 1 and (is_sum or _is_pointwise(maker)):
            return _reading(maker, *(self._add(mean(each)) for each in maker.inputs))
        return None

    def _from_a_smaller_pool(self, pool: ops.MaxPool) -> MapOperation:
        made = (it for it in self._graph.readers[pool.inputs[0]] if it.output in self.makers)
        smaller = [
            it
            for it in made
            if isinstance(it, ops.MaxPool) and _is_centred(it.window) and _is_centred(pool.window)
            if np.all(np.less_equal(it.window.kernel, pool.window.kernel))
        ]
        if not smaller:
            return pool
        first = max(smaller, key=lambda it: it.taps)
        rows, columns = (np.subtract(pool.window.kernel, first.window.kernel) // 2).tolist()
        window = Window((2 * rows + 1, 2 * columns + 1), pads=(rows, columns, rows, columns))
        return replace(pool, inputs=first.outputs, window=window)

    def _private(self, tensor: Tensor) -> MapOperation | None:
        return self.makers.get(tensor) if self._uses[tensor] == 1 else None

    def _add(self, operation: MapOperation) -> Tensor:
        self.makers[operation.output], self._uses[operation.output] = operation, 1
        return operation.output


def _reading(operation: MapOperation, *inputs: Tensor) -> MapOperation:
    return replace(operation, inputs=inputs, outputs=())


def _is_pointwise(operation: MapOperation) -> bool:
    is_conv = isinstance(operation, ops.Conv) and operation.window == Window()
    return is_conv and len(operation.inputs) == 1


def _enlarges(resample: ops.Resample) -> bool:
    return resample.output.pixels > resample.inputs[0].pixels


def _keeps_the_mean(resample: ops.Resample) -> bool:
    """Whether every input counts alike."""
    count = resample.inputs[0].shape[resample.axis]
    shares = np.bincount(resample.sources.ravel(), resample.gains.ravel(), count)
    return bool(np.allclose(shares, len(resample.sources) / count, rtol=1e-6))


def _is_centred(window: Window) -> bool:
    rows, columns = (size // 2 for size in window.kernel)
    return window == Window((2 * rows + 1, 2 * columns + 1), pads=(rows, columns, rows, columns))


def _enlarging_late(graph: Graph[MapOperation]) -> Graph[MapOperation]:
    """A map stays small until just before it is needed."""
    waiting: dict[Tensor, MapOperation] = {}
    makers: dict[Tensor, MapOperation] = {}

    def place(operation: MapOperation) -> None:
        for tensor in operation.inputs:
            if tensor in waiting:
                place(waiting.pop(tensor))
        makers[operation.output] = operation

    for tensor, operation in graph.makers.items():
        is_inner = tensor not in graph.outputs
        if isinstance(operation, ops.Resample) and _enlarges(operation) and is_inner:
            waiting[tensor] = operation
        else:
            place(operation)
    return graph.rebuilt(makers)
