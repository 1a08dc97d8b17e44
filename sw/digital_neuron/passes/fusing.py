"""Pass: fuse activations and residual additions into layers, each to become one integer layer."""

from dataclasses import replace

from digital_neuron.ir import ops
from digital_neuron.ir.graph import Graph
from digital_neuron.ir.operation import Activation, Layer, MapOperation
from digital_neuron.ir.tensor import Tensor

_MAX_HOIST = 8
"""How many layers that only move bytes an activation is moved back through."""


def fuse(graph: Graph[MapOperation]) -> Graph[Layer]:
    """The fewest layers that compute the graph."""
    fuser = _Fuser(graph)
    for operation in graph.operations:
        fuser.add(operation)
    return graph.rebuilt(fuser.layers)


class _Fuser:
    """`layers` are by the tensor that each is to give, in an order in which they can run."""

    def __init__(self, graph: Graph[MapOperation]) -> None:
        self._numbers, self._uses = graph.numbers, graph.uses()
        self.layers: dict[Tensor, Layer] = {}

    def add(self, operation: MapOperation) -> None:
        if isinstance(operation, Activation):
            layer = self._activated(operation)
        elif isinstance(operation, ops.Add):
            layer = self._residual(operation) or operation
        else:
            assert isinstance(operation, Layer)
            layer = self._with_exact_scales(operation) if operation.input_period else operation
        self.layers[operation.output] = layer

    def _private(self, tensor: Tensor) -> Layer | None:
        """The layer that makes `tensor`, if only one reader would notice a change to it."""
        return self.layers.get(tensor) if self._uses[tensor] == 1 else None

    def _with_exact_scales(self, layer: Layer) -> Layer:
        """Have the layer read a copy, if what makes its input cannot meet a given scale."""
        (tensor,) = layer.inputs
        if (maker := self.layers.get(tensor)) is None:
            return layer
        if not maker.has_gains:
            maker, tensor = ops.copy_of(f"{layer.name} (rescale)", tensor), replace(tensor)
            self._uses[tensor] = 1
        self.layers[tensor] = replace(maker, interleaved=True)
        return replace(layer, inputs=(tensor,))

    def _activated(self, activation: Activation) -> Layer:
        (tensor,) = activation.inputs
        takers = self._takers(tensor, activation, 0 if activation.is_by_channel else _MAX_HOIST)
        if takers is None:
            return replace(ops.copy_of(activation.name, tensor), activations=(activation,))
        for sums in takers:
            layer, moved = self.layers[sums], replace(activation, inputs=(sums,))
            self.layers[sums] = replace(layer, activations=(*layer.activations, moved))
        return self.layers.pop(tensor)

    def _takers(self, tensor: Tensor, activation: Activation, reach: int) -> list[Tensor] | None:
        """The outputs of the layers whose requantisers can apply it to `tensor`, or None."""
        if (layer := self._private(tensor)) is None:
            return None
        if layer.absorbs(activation):
            return [tensor]
        if not (reach and layer.lets_through(activation)):
            return None
        takers: list[Tensor] = []
        for source in layer.inputs:
            if (found := self._takers(source, activation, reach - 1)) is None:
                return None
            takers += found
        return takers

    def _residual(self, add: ops.Add) -> Layer | None:
        """A two-input Add as part of the later convolution that feeds it, if there is one."""
        if len(add.inputs) != 2:
            return None
        for side in sorted((0, 1), key=lambda side: -self._numbers[add.inputs[side]]):
            conv, gain = self._private(add.inputs[side]), add.gains[side]
            if isinstance(conv, ops.Conv) and len(conv.inputs) == 1 and not conv.activations:
                del self.layers[add.inputs[side]]
                return replace(
                    conv,
                    inputs=(*conv.inputs, add.inputs[1 - side]),
                    weights=conv.weights * gain[:, None, None, None],
                    bias=conv.bias * gain + add.bias,
                    residual_gain=add.gains[1 - side],
                )
        return None
