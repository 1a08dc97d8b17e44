"""The graph under construction, before folding and before dead nodes are dropped."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeGuard

import numpy as np

from digital_neuron.frontend.formula import Formula, Step, common_anchor
from digital_neuron.frontend.view import PADDING, View
from digital_neuron.ir import graph as g
from digital_neuron.ir import limits
from digital_neuron.ir.evaluate import evaluate_node
from digital_neuron.ir.limits import Refusal
from digital_neuron.ir.tensor import Array
from dn_models.window import Shape, Window

UNBOUNDED = (-math.inf, math.inf)
_REACH = 8
"""The most nodes that are looked back through, to keep time linear."""
_PROBES = np.sinh(np.linspace(-20, 20, 161, dtype=np.float32)).reshape(-1, 1, 1, 1)


@dataclass(eq=False)
class Arrangement:
    """Where the elements of a tensor lie. Tensors that are computed element by element share one.

    The input's layout stays open until a layer reads it, since only that shows which axis holds
    the channels. Views go on counting its elements in ONNX order, and `position` translates.
    """

    shape: Shape | None
    onnx_shape: tuple[int, ...] = ()
    position: Array | None = None
    firm: bool = False
    """Whether a layer has asked for just this layout."""

    @property
    def size(self) -> int:
        return math.prod(self.shape or self.onnx_shape)

    def offer(self, index: Array, firm: bool = False) -> None:
        """Take on this (height, width, channels) arrangement, if it is open and can."""
        if self.shape is None and limits.fits(index.shape) and is_permutation(index, self.size):
            self.shape = (index.shape[0], index.shape[1], index.shape[2])
            self.position = np.argsort(index, axis=None).astype(np.int32)
        self.firm = self.firm or (firm and self.is_arranged_as(index))

    def is_arranged_as(self, index: Array) -> bool:
        if self.position is None or index.shape != self.shape or index.min() < 0:
            return False
        return np.array_equal(self.position[index.ravel()], np.arange(index.size))

    def with_channels_on(self, axis: int) -> Array:
        """The arrangement in which an axis of the ONNX shape holds the channels."""
        sides = self.onnx_shape or (1,)
        index = np.arange(self.size).reshape(sides)
        return np.moveaxis(index, axis, -1).reshape(image_shape(sides, axis))

    def decide(self) -> Shape:
        """The shape. If no layer has fixed it, guess from the ONNX shape."""
        if self.shape is None:
            sides = self.onnx_shape or (1,)
            looks_channels_last = len(sides) > 2 and sides[-1] < min(5, sides[-3])
            axis = -1 if looks_channels_last or len(sides) < 3 else 1
            self.offer(self.with_channels_on(axis))
            limits.check_shape(image_shape(sides, axis))
        assert self.shape is not None
        return self.shape


def is_permutation(index: Array, size: int) -> bool:
    """Whether `index` names each of `size` elements once."""
    return index.size == size and index.min() >= 0 and bool(np.bincount(index.ravel()).max() == 1)


def image_shape(shape: Sequence[int], channel_axis: int) -> Shape:
    """Height, width and channels: the last other axis of any length is the width."""
    others = [n for i, n in enumerate(shape) if n > 1 and i != channel_axis % len(shape)] or [1]
    return math.prod(others[:-1]), others[-1], shape[channel_axis]


def is_rescaling(node: g.Node | None) -> TypeGuard[g.Add]:
    """Whether the node is a gain and a bias for each channel of one tensor."""
    return isinstance(node, g.Add) and len(node.inputs) == node.bias.ndim == 1


def _reals(array: Array) -> g.Reals:
    reals = np.ascontiguousarray(array, np.float32)
    if not np.isfinite(reals).all():
        raise Refusal("its weights hold NaN or infinity")
    return reals


class Draft:
    """Tensors by number. Each method that adds a node returns its tensor.

    `name` is the ONNX node being translated, and names whatever is added for it.
    """

    def __init__(self, input_channel_axis: int | None = None, input_step: bool = True) -> None:
        self.input_step = input_step
        """Whether the input may be rescaled element by element."""
        self._input_channel_axis = input_channel_axis
        self.name = ""
        self.nodes: dict[int, g.Node] = {}
        self.arrangements: list[Arrangement] = []
        self.bounds: list[tuple[float, float]] = []
        self.steps: dict[int, Step] = {}
        self.copies: dict[int, list[tuple[View, View]]] = {}
        self.rounded: set[str] = set()
        """The outputs of the QuantizeLinear nodes whose rounding is kept."""
        self._rescaled: dict[tuple[int, bytes, bytes], int] = {}
        self._selected: dict[tuple[int, tuple[int, ...]], int] = {}
        self._weights = self._taps = 0

    def source(self, shape: tuple[int, ...]) -> View:
        """A tensor that no node computes: the input, or a stand-in for a refused node's output."""
        limits.check_elements(shape)
        self.arrangements.append(Arrangement(None, shape))
        self.bounds.append(UNBOUNDED)
        if len(self.arrangements) == 1 and self._input_channel_axis is not None:
            self.arrangements[0].offer(
                self.arrangements[0].with_channels_on(self._input_channel_axis)
            )
        return View.whole(len(self.arrangements) - 1, shape)

    def doubtful_axes(self) -> list[int]:
        """Other axes that may hold the input's channels, if no layer has said which does."""
        if (
            not self.arrangements
            or (layout := self.arrangements[0]).firm
            or len(layout.onnx_shape) < 3
        ):
            return []
        return [a for a in (1, -1) if not layout.is_arranged_as(layout.with_channels_on(a))]

    def shape(self, tensor: int) -> Shape:
        return self.arrangements[tensor].decide()

    def whole(self, tensor: int) -> View:
        """A (height, width, channels) view of the tensor."""
        layout, shape = self.arrangements[tensor], self.shape(tensor)
        if layout.position is None:
            return View.whole(tensor, shape)
        return View.of(tensor, np.argsort(layout.position).astype(np.int32).reshape(shape))

    def positions(self, view: View) -> Array:
        """Where each element of the view lies in its flattened tensor."""
        layout = self.arrangements[view.tensor]
        layout.decide()
        if layout.position is None:
            return view.index
        return np.where(view.index == PADDING, PADDING, layout.position[view.index])

    def coordinates(self, view: View) -> tuple[Array, Array, Array]:
        """The row, column and channel of each element of the view."""
        _, width, channels = self.shape(view.tensor)
        pixel, channel = np.divmod(self.positions(view), channels)
        return *np.divmod(pixel, width), channel

    def _emit(
        self, node: g.Node, layout: Arrangement, bounds: tuple[float, float] = UNBOUNDED
    ) -> int:
        if layout.shape is not None:
            limits.check_shape(layout.shape)
        self.nodes[len(self.arrangements)] = node
        self.arrangements.append(layout)
        self.bounds.append(bounds)
        return len(self.arrangements) - 1

    def _slide(self, tensor: int, window: Window, channels: int, depth: int = 1) -> Arrangement:
        """The output of a window that reads `depth` channels for each of `channels`."""
        height, width, inputs = self.shape(tensor)
        top, left, bottom, right = window.pads
        padded = (top + height + bottom, left + width + right, inputs)
        limits.check_elements(padded, limits.MAX_PADDED_ELEMENTS)
        shape = (*window.output_size(height, width), channels)
        limits.check_shape(shape)
        self._count_taps(math.prod((*shape, *window.kernel, depth)))
        return Arrangement(shape)

    def _count_taps(self, taps: int) -> None:
        if self._taps + taps > limits.MAX_TAPS:
            raise Refusal(f"it takes the model over the limit of {limits.MAX_TAPS:,} operations")
        self._taps += taps

    def check_weights(self, count: int) -> None:
        """Refuse a layer that would take the model over the limit."""
        if self._weights + count > limits.MAX_WEIGHTS:
            raise Refusal(f"it takes the model over the limit of {limits.MAX_WEIGHTS:,} weights")

    def conv(self, tensor: int, weights: Array, bias: Array, window: Window, groups: int) -> int:
        self.check_weights(weights.size)
        self._weights += weights.size
        node = g.Conv(self.name, (tensor,), _reals(weights), _reals(bias), window, groups)
        return self._emit(node, self._slide(tensor, window, len(weights), weights.shape[3]))

    def select(self, tensor: int, chosen: Array) -> int:
        """A copy of these channels. Readers that want the same ones share it."""
        key = tensor, tuple(chosen.tolist())
        if key not in self._selected:
            channels = self.shape(tensor)[2]
            self.check_weights(len(chosen) * channels)
            weights = (chosen[:, None] == np.arange(channels))[:, None, None]
            self._selected[key] = self.conv(tensor, weights, np.zeros(len(chosen)), Window(), 1)
        return self._selected[key]

    def max_pool(self, tensor: int, window: Window) -> int:
        layout = self._slide(tensor, window, self.shape(tensor)[2])
        return self._emit(g.MaxPool(self.name, (tensor,), window), layout, self.bounds[tensor])

    def average_pool(self, tensor: int, window: Window, divisor: Array) -> int:
        low, high = self.bounds[tensor]
        bounds = (min(low, 0.0), max(high, 0.0)) if any(window.pads) else (low, high)
        layout = self._slide(tensor, window, self.shape(tensor)[2])
        return self._emit(g.AveragePool(self.name, (tensor,), window, divisor), layout, bounds)

    def resample(self, tensor: int, axis: int, matrix: Array) -> int:
        """Each row of `matrix` has an output row's, or column's, gains, which sum to one."""
        height, width, channels = self.shape(tensor)
        if matrix.shape[0] == matrix.shape[1] and np.array_equal(matrix, np.eye(len(matrix))):
            return tensor
        shape = (height, len(matrix), channels) if axis else (len(matrix), width, channels)
        limits.check_shape(shape)
        most = int(np.count_nonzero(matrix, axis=1).max())
        self._count_taps(math.prod(shape) * most)
        taps = np.argsort(matrix == 0, axis=1, kind="stable")[:, :most]
        gains = _reals(np.take_along_axis(matrix, taps, axis=1))
        # A spare tap reads what the one before it does, so that it widens no tile.
        taps = np.maximum.accumulate(np.where(gains == 0, 0, taps), axis=1).astype(np.int32)
        bounds = self.bounds[tensor] if (gains >= 0).all() else UNBOUNDED
        node = g.Resample(self.name, (tensor,), axis, taps, gains)
        return self._emit(node, Arrangement(shape), bounds)

    def depth_to_space(self, tensor: int, block: tuple[int, int]) -> int:
        if block == (1, 1):
            return tensor
        height, width, depth = self.shape(tensor)
        layout = Arrangement((height * block[0], width * block[1], depth // math.prod(block)))
        return self._emit(g.DepthToSpace(self.name, (tensor,), block), layout, self.bounds[tensor])

    def gate(self, tensor: int, gate: int) -> int:
        return self._emit(g.Gate(self.name, (tensor, gate)), Arrangement(self.shape(tensor)))

    def reordered(self, tensor: int, chosen: Array) -> int | None:
        """These channels of a convolution's activated output, by reordering its filters."""
        chain = [self.nodes.get(tensor)]
        while isinstance(node := chain[-1], g.Clip | g.Pointwise | g.Add) and len(chain) < _REACH:
            if len(node.inputs) > 1:
                return None
            chain.append(self.nodes.get(node.inputs[0]))
        if not isinstance(conv := chain.pop(), g.Conv) or conv.groups > 1:
            return None
        layout = Arrangement((*self.shape(tensor)[:2], len(chosen)))
        result = self._emit(
            replace(conv, weights=conv.weights[chosen], bias=conv.bias[chosen]), layout
        )
        for node in reversed(chain):
            assert node is not None
            if isinstance(node, g.Add) and len(node.bias) > 1:
                node = replace(node, gains=node.gains[:, chosen], bias=node.bias[chosen])
            result = self._emit(replace(node, inputs=(result,)), layout)
        self.bounds[result] = self.bounds[tensor]
        return result

    def span(self, tensor: int) -> tuple[float, float]:
        """About the least and greatest value that the last few activations let through."""
        chain: list[g.Node] = []
        while len(chain) < _REACH and self.bounds[tensor] == UNBOUNDED:
            node = self.nodes.get(tensor)
            if not (isinstance(node, g.Pointwise) or is_rescaling(node)):
                break
            chain.append(node)
            tensor = node.inputs[0]
        if not chain:
            return self.bounds[tensor]
        values = _PROBES.clip(*self.bounds[tensor])
        for node in reversed(chain):
            values = evaluate_node(node, [values])
        return float(values.min()), float(values.max())

    def concat(self, tensors: Sequence[int]) -> int:
        shapes = [self.shape(tensor) for tensor in tensors]
        layout = Arrangement((*shapes[0][:2], sum(shape[2] for shape in shapes)))
        lows, highs = zip(*(self.bounds[tensor] for tensor in tensors), strict=True)
        return self._emit(g.Concat(self.name, tuple(tensors)), layout, (min(lows), max(highs)))

    def add(self, tensors: Sequence[int]) -> int:
        shape = self.shape(tensors[0])
        gains = np.ones((len(tensors), shape[2]), np.float32)
        node = g.Add(self.name, tuple(tensors), gains, np.zeros(shape[2], np.float32))
        return self._emit(node, Arrangement(shape))

    def rescale(self, tensor: int, gain: Array, bias: Array, name: str) -> int:
        """gain * tensor + bias, by channel, or with one gain and one bias for all.

        For the input they may go by element.
        """
        gain, bias = _reals(gain), _reals(bias)
        if (gain == 1).all() and not bias.any():
            return tensor
        key = (tensor, gain.tobytes(), bias.tobytes())
        if key not in self._rescaled:
            node = g.Add(name or self.name, (tensor,), gain[None], bias)
            result = self._rescaled[key] = self._emit(node, self.arrangements[tensor])
            if gain.size == 1:
                self.steps[result] = Step(lambda x: gain[0] * x + bias[0], (tensor,), tensor)
        return self._rescaled[key]

    def clip(self, tensor: int, low: float, high: float) -> int:
        known = self.bounds[tensor]
        if low <= known[0] and known[1] <= high:
            return tensor
        bounds = (min(max(known[0], low), high), min(max(known[1], low), high))
        result = self._emit(
            g.Clip(self.name, (tensor,), low, high), self.arrangements[tensor], bounds
        )
        self.steps[result] = Step(lambda x: np.clip(x, low, high), (tensor,), tensor)
        return result

    def pointwise(self, function: Callable[..., Array], operands: Sequence[int]) -> int:
        """A function of tensors that have a common anchor, as one node that reads the anchor."""
        anchor = common_anchor(self.steps, operands)
        assert anchor is not None
        result = len(self.arrangements)
        self.steps[result] = Step(function, tuple(operands), anchor)
        node = g.Pointwise(self.name, (anchor,), Formula(self.steps, result))
        return self._emit(node, self.arrangements[anchor])
