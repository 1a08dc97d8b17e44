"""Builds the graph while a model is translated, and knows what the translation needs of it."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from digital_neuron.frontend.arrangement import Arrangement
from digital_neuron.frontend.formula import Formula, Term, common_anchor
from digital_neuron.frontend.sharing import SharedArrays
from digital_neuron.frontend.state import Piece
from digital_neuron.frontend.view import PADDING, View
from digital_neuron.ir import limits, ops
from digital_neuron.ir.graph import Graph, needed_for
from digital_neuron.ir.limits import Refusal
from digital_neuron.ir.operation import Activation, Layer, MapOperation
from digital_neuron.ir.ops.pointwise import clipping, line
from digital_neuron.ir.ops.sliding import Sliding
from digital_neuron.ir.tensor import Array, Reals, Tensor
from dn_models.window import Shape, Window

Bounds = tuple[float, float]

UNBOUNDED = (-math.inf, math.inf)
_REACH = 8
"""The most operations that are looked back through, to keep time linear."""
_PROBES = np.sinh(np.linspace(-20, 20, 161, dtype=np.float32)).reshape(-1, 1, 1, 1)


def _reals(array: Array) -> Reals:
    reals = np.ascontiguousarray(array, np.float32)
    if not np.isfinite(reals).all():
        raise Refusal("its weights hold NaN or infinity")
    return reals


@dataclass(frozen=True)
class Choices:
    """What a translation must assume, and only its result can show to be right."""

    channel_axes: Mapping[str, int] = field(default_factory=dict)
    """By an input's name, the axis that holds its channels."""
    input_step: bool = True
    """Whether the input may be rescaled element by element."""
    whole_state: frozenset[str] = frozenset()
    """The inputs whose state is not to be kept in pieces."""
    has_batch: bool = True
    """Whether the first axis of a model's only input counts samples. It may count steps."""
    inner: frozenset[str] = frozenset()
    """Values that come of a Softmax, and that a learned layer turns out to read."""


class Draft:
    """Each method that adds an operation returns its output.

    `name` is the ONNX node being translated, and names whatever is added for it. A tensor whose
    arrangement is open has no shape until `shape` is asked for it.
    """

    def __init__(self, choices: Choices) -> None:
        self.choices = choices
        self.wiser = choices
        """What it has found that it should have assumed."""
        self.name = ""
        self.given: list[Tensor] = []
        self.state: dict[Tensor, Piece] = {}
        self.operations: list[MapOperation] = []
        self.makers: dict[Tensor, MapOperation] = {}
        self.arrangements: dict[Tensor, Arrangement] = {}
        self.bounds: dict[Tensor, Bounds] = {}
        self.terms: dict[Tensor, Term] = {}
        self.copies: dict[Tensor, list[tuple[View, View]]] = {}
        self.placed: dict[Tensor, list[tuple[View, Tensor]]] = {}
        self.rounded: set[str] = set()
        """The outputs of the QuantizeLinear nodes whose rounding is kept."""
        self._rescaled: dict[tuple[Tensor, bytes, bytes], Tensor] = {}
        self._selected: dict[tuple[Tensor, tuple[int, ...]], Tensor] = {}
        self._sliced: dict[tuple[Tensor, Shape, Shape], Tensor] = {}
        self._shared = SharedArrays()
        self._weights = self._taps = 0

    def source(self, name: str, shape: tuple[int, ...]) -> View:
        """A tensor that nothing computes: an input, or a stand-in for a refused node's output."""
        limits.check_elements(shape)
        tensor = Tensor(name, ())
        self.arrangements[tensor], self.bounds[tensor] = Arrangement(None, shape), UNBOUNDED
        return View.whole(tensor, shape)

    def give(self, name: str, shape: tuple[int, ...]) -> View:
        """An input that the host gives."""
        view = self.source(name, shape)
        self.given.append(view.tensor)
        if (axis := self.choices.channel_axes.get(name)) is not None:
            arrangement = self.arrangements[view.tensor]
            arrangement.offer(arrangement.with_channels_on(axis))
        return view

    def recall(self, name: str, shape: tuple[int, ...], piece: Piece) -> View:
        """An input that is state."""
        view = self.source(name, shape)
        self.state[view.tensor] = piece
        if view.index.size in shape:
            self.arrangements[view.tensor].likely_axis = shape.index(view.index.size)
        return view

    def graph(
        self, heads: Sequence[Tensor], following: Mapping[Tensor, Tensor]
    ) -> Graph[MapOperation]:
        """What the heads and the state need. `following` has the next value of each state.

        Each head is made its own operation's, which may take a copy.
        """
        ends: list[Tensor] = []
        for tensor in heads:
            ends.append(
                tensor if tensor in self.makers and tensor not in ends else self.add([tensor])
            )
        ends += following.values()
        needed, operations = needed_for(ends, self.makers), []
        for tensor in self.given:
            self.shape(tensor)
        for operation in self.operations:
            if operation.output in needed:
                ones = np.ones(self.shape(operation.output)[2], np.float32)
                if isinstance(operation, ops.Add):  # It may be older than its channels.
                    gains, bias = operation.gains * ones, operation.bias * ones
                    operation = replace(operation, gains=gains, bias=bias)
                operations.append(operation)
        pieces = map(self.piece, following)
        initial = tuple(piece.taken_from(piece.whole.initial[None])[0] for piece in pieces)
        return Graph((*self.given, *following), tuple(operations), tuple(ends), initial)

    def piece(self, tensor: Tensor) -> Piece:
        """What a tensor of state holds, with the elements in the tensor's shape."""
        piece = self.state[tensor]
        return replace(piece, elements=piece.elements[self.whole(tensor).index])

    def __str__(self) -> str:
        """All that it holds, whether or not anything needs it."""
        unread = self.makers.keys() - {t for each in self.operations for t in each.inputs}
        sources = tuple(tensor for tensor in self.arrangements if tensor not in self.makers)
        ends = tuple(tensor for tensor in self.makers if tensor in unread)
        return str(Graph(sources, tuple(self.operations), ends))

    def other_choices(self) -> list[Choices]:
        """Other axes that may hold the inputs' channels, where no layer has said which does."""
        found: dict[int, dict[str, int]] = {1: {}, -1: {}}
        for tensor in self.given:
            arrangement = self.arrangements[tensor]
            others = (-1, 1)[: max(len(arrangement.onnx_shape) - 1, 0)]
            for axis in () if arrangement.firm else others:
                if not arrangement.is_arranged_as(arrangement.with_channels_on(axis)):
                    found[axis][tensor.name] = axis
        return [replace(self.choices, channel_axes=axes) for axes in found.values() if axes]

    def shape(self, tensor: Tensor) -> Shape:
        tensor.shape = shape = self.arrangements[tensor].decide()
        return shape

    def whole(self, tensor: Tensor) -> View:
        """A (height, width, channels) view of the tensor."""
        shape, position = self.shape(tensor), self.arrangements[tensor].position
        if position is None:
            return View.whole(tensor, shape)
        return View.of(tensor, np.argsort(position).astype(np.int32).reshape(shape))

    def positions(self, view: View) -> Array:
        """Where each element of the view lies in its flattened tensor."""
        self.shape(view.tensor)
        if (position := self.arrangements[view.tensor].position) is None:
            return view.index
        return np.where(view.index == PADDING, PADDING, position[view.index])

    def coordinates(self, view: View) -> tuple[Array, Array, Array]:
        """The row, column and channel of each element of the view."""
        _, width, channels = self.shape(view.tensor)
        pixel, channel = np.divmod(self.positions(view), channels)
        return *np.divmod(pixel, width), channel

    def _emit(
        self, operation: MapOperation, arrangement: Arrangement, bounds: Bounds = UNBOUNDED
    ) -> Tensor:
        tensor = operation.output
        self.operations.append(operation)
        self.makers[tensor], self.arrangements[tensor] = operation, arrangement
        self.bounds[tensor] = bounds
        return tensor

    def layer(
        self, kind: Callable[..., Layer], inputs: Sequence[Tensor], *fields: object
    ) -> Tensor:
        """A layer of any kind, if it keeps within the limits."""
        for tensor in inputs:
            self.shape(tensor)
        layer = kind(self.name, tuple(inputs), *fields)
        if isinstance(layer, Sliding):
            limits.check_elements(layer.padded_shape, limits.MAX_PADDED_ELEMENTS)
        height, width, channels = layer.output.shape
        limits.check_shape((height, width, channels))
        if self._taps + layer.taps > limits.MAX_TAPS:
            raise Refusal(f"it takes the model over the limit of {limits.MAX_TAPS:,} operations")
        self._taps += layer.taps
        ends = [end for tensor in inputs for end in self.bounds[tensor]]
        ends += [0.0] * len(layer.zeroed_inputs)
        bounds = (min(ends), max(ends)) if layer.is_convex else UNBOUNDED
        return self._emit(layer, Arrangement((height, width, channels)), bounds)

    def check_weights(self, count: int) -> None:
        """Refuse a layer that would take the model over the limit."""
        if self._weights + count > limits.MAX_WEIGHTS:
            raise Refusal(f"it takes the model over the limit of {limits.MAX_WEIGHTS:,} weights")

    def conv(
        self, tensor: Tensor, weights: Array, bias: Array, window: Window, groups: int
    ) -> Tensor:
        self.check_weights(weights.size)
        shared = self._shared.first_like(weights := _reals(weights))
        self._weights += weights.size if shared is weights else 0
        return self.layer(ops.Conv, [tensor], window, shared, _reals(bias), groups)

    def add(self, tensors: Sequence[Tensor]) -> Tensor:
        return self.layer(lambda name, inputs: ops.copy_of(name, *inputs), tensors)

    def select(self, tensor: Tensor, chosen: Array) -> Tensor:
        """A copy of these channels. Readers that want the same ones share it."""
        key = tensor, tuple(chosen.tolist())
        if key not in self._selected:
            channels = self.shape(tensor)[2]
            self.check_weights(len(chosen) * channels)
            weights = (chosen[:, None] == np.arange(channels))[:, None, None]
            self._selected[key] = self.conv(tensor, weights, np.zeros(len(chosen)), Window(), 1)
        return self._selected[key]

    def slice(self, tensor: Tensor, start: Shape, shape: Shape) -> Tensor:
        """Readers that want the same box share it."""
        if (key := (tensor, start, shape)) not in self._sliced:
            self._sliced[key] = self.layer(ops.Slice, [tensor], start, shape)
        return self._sliced[key]

    def concat(self, tensors: Sequence[Tensor], axis: int) -> Tensor:
        """A list of rows that grows by one at a time is joined once."""
        parts = [part for tensor in tensors for part in self._parts(tensor, axis)]
        return self.layer(ops.Concat, parts, axis) if len(parts) > 1 else parts[0]

    def _parts(self, tensor: Tensor, axis: int) -> Sequence[Tensor]:
        maker = self.makers.get(tensor)
        return (
            maker.inputs if isinstance(maker, ops.Concat) and maker.axis == axis < 2 else [tensor]
        )

    def resample(self, tensor: Tensor, axis: int, matrix: Array) -> Tensor:
        """Each row of `matrix` has an output row's, or column's, gains, which sum to one."""
        if matrix.shape[0] == matrix.shape[1] and np.array_equal(matrix, np.eye(len(matrix))):
            return tensor
        most = int(np.count_nonzero(matrix, axis=1).max())
        sources = np.argsort(matrix == 0, axis=1, kind="stable")[:, :most]
        gains = _reals(np.take_along_axis(matrix, sources, axis=1))
        if most == 1 and len(parts := self._parts(tensor, axis)) == matrix.shape[1] > 1:
            return self.concat([parts[number] for number in sources.ravel().tolist()], axis)
        # A spare tap reads what the one before it does, so that it widens no tile.
        sources = np.maximum.accumulate(np.where(gains == 0, 0, sources), axis=1).astype(np.int32)
        return self.layer(ops.Resample, [tensor], axis, sources, gains)

    def depth_to_space(self, tensor: Tensor, block: tuple[int, int]) -> Tensor:
        return tensor if block == (1, 1) else self.layer(ops.DepthToSpace, [tensor], block)

    def reordered(self, tensor: Tensor, chosen: Array) -> Tensor | None:
        """These channels of a convolution's activated output, by reordering its filters."""
        chain = [self.makers.get(tensor)]
        while isinstance(last := chain[-1], Activation | ops.Add) and len(chain) < _REACH:
            if len(last.inputs) > 1:
                return None
            chain.append(self.makers.get(last.inputs[0]))
        if not isinstance(conv := chain.pop(), ops.Conv) or conv.groups > 1:
            return None
        arrangement = Arrangement((*self.shape(tensor)[:2], len(chosen)))
        conv = replace(conv, weights=conv.weights[chosen], bias=conv.bias[chosen], outputs=())
        result = self._emit(conv, arrangement)
        for each in filter(None, reversed(chain)):
            if isinstance(each, ops.Add) and len(each.bias) > 1:
                each = replace(each, gains=each.gains[:, chosen], bias=each.bias[chosen])
            result = self._emit(replace(each, inputs=(result,), outputs=()), arrangement)
        self.bounds[result] = self.bounds[tensor]
        return result

    def span(self, tensor: Tensor) -> Bounds:
        """About the least and greatest value that the last few activations let through."""
        chain: list[MapOperation] = []
        while len(chain) < _REACH and self.bounds[tensor] == UNBOUNDED:
            maker = self.makers.get(tensor)
            if not (isinstance(maker, ops.Pointwise) or ops.is_rescaling(maker)):
                break
            chain.append(maker)
            tensor = maker.inputs[0]
        if not chain:
            return self.bounds[tensor]
        values = _PROBES.clip(*self.bounds[tensor])
        for operation in reversed(chain):
            values = operation.evaluate([values])
        return float(values.min()), float(values.max())

    def rescale(self, tensor: Tensor, gain: Array, bias: Array, name: str) -> Tensor:
        """gain * tensor + bias, by channel, or with one gain and one bias for all.

        For the input they may go by element.
        """
        gain, bias = _reals(gain), _reals(bias)
        if (gain == 1).all() and not bias.any():
            return tensor
        key = (tensor, gain.tobytes(), bias.tobytes())
        if key not in self._rescaled:
            add = ops.Add(name or self.name, (tensor,), gain[None], bias)
            self._rescaled[key] = self._emit(add, self.arrangements[tensor])
            if gain.size == 1:
                self._term(add.output, line(gain[0], bias[0]), [tensor], tensor)
        return self._rescaled[key]

    def clip(self, tensor: Tensor, low: float, high: float) -> Tensor:
        known = self.bounds[tensor]
        if low <= known[0] and known[1] <= high:
            return tensor
        bounds = (min(max(known[0], low), high), min(max(known[1], low), high))
        clip = ops.Clip(self.name, (tensor,), low, high)
        self._term(clip.output, clipping(low, high), [tensor], tensor)
        return self._emit(clip, self.arrangements[tensor], bounds)

    def pointwise(self, function: Callable[..., Array], operands: Sequence[Tensor]) -> Tensor:
        """A function of tensors that have a common anchor, as one operation on the anchor."""
        anchor = common_anchor(self.terms, operands)
        assert anchor is not None
        result = Tensor(self.name, anchor.shape)
        self._term(result, function, operands, anchor)
        table = ops.Pointwise(self.name, (anchor,), Formula(self.terms, result), outputs=(result,))
        return self._emit(table, self.arrangements[anchor])

    def _term(
        self,
        result: Tensor,
        function: Callable[..., Array],
        operands: Sequence[Tensor],
        anchor: Tensor,
    ) -> None:
        self.terms[result] = Term(function, tuple(operands), anchor, len(self.terms))
