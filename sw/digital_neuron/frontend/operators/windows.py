"""Convolution and pooling, in one and two dimensions. One dimension is a height of one."""

import math
from dataclasses import dataclass, replace

import numpy as np

from digital_neuron.frontend import placement, transposed
from digital_neuron.frontend.call import MIXES_SAMPLES, Call, Operator
from digital_neuron.frontend.view import View
from digital_neuron.ir import limits, ops
from digital_neuron.ir.limits import Fault, Refusal
from digital_neuron.ir.tensor import Array, Tensor
from dn_models.window import Shape, Window

Pads = tuple[int, int, int, int]

_LEAST_BLOCK = 16


@dataclass(frozen=True)
class _Operand:
    """A node's input as an image, turned if need be to lie as its tensor does."""

    image: View
    border: placement.Border
    turned: bool

    def result(self, call: Call, tensor: Tensor) -> View:
        """The node's output in ONNX's order."""
        view = call.draft.whole(tensor).transposed((2, 1, 0) if self.turned else (2, 0, 1))
        shape = (1, view.shape[0], *view.shape[5 - call.data.ndim :])
        return replace(view.reshaped(shape), batch_axis=0)


def _operand(call: Call) -> _Operand:
    view = call.data
    if view.ndim not in (3, 4):
        raise Refusal(f"its input has rank {view.ndim}: only 1-D and 2-D windows are supported")
    if call.batch.size > 1 and view.batch_axis != 0:
        raise Fault(MIXES_SAMPLES)
    if view.shape[0] != 1:
        raise Refusal("its input holds several images for each sample")
    image = view.reshaped((view.shape[1], -1, view.shape[-1])).transposed((1, 2, 0))
    border = placement.split_border(image)
    if call.draft.arrangements[view.tensor].shape is None and not limits.fits(border.core.shape):
        limits.check_shape((border.core.shape[0], border.core.shape[1], border.core.shape[2]))
    arrangement, index = call.draft.arrangements[view.tensor], border.core.index
    if arrangement.shape is None and index.size > arrangement.size:  # Its edges are mirrored.
        index = np.unique(np.unique(index, axis=0), axis=1)
    arrangement.offer(index, firm=True)
    if not placement.is_transposed(call.draft, border.core):
        return _Operand(image, border, False)
    image = image.transposed((1, 0, 2))
    return _Operand(image, placement.split_border(image), True)


def _pair(
    call: Call, operand: _Operand, name: str, values: list[int], unit: int
) -> tuple[int, int]:
    """Per-axis values in the order of the operand's image."""
    if len(values) != call.data.ndim - 2:
        raise Refusal(f"its {name} do not suit an input of rank {call.data.ndim}")
    if not all(unit <= value <= limits.MAX_SIDE for value in values):
        raise Refusal(f"its {name} must be from {unit} to {limits.MAX_SIDE:,}, and are {values}")
    y, x = [unit, *values][-2:]
    return (x, y) if operand.turned else (y, x)


def _own_window(call: Call, operand: _Operand, kernel: list[int]) -> Window:
    """The window as the attributes spell it out."""
    attributes, rank = call.attributes, call.data.ndim - 2
    pads = attributes.get("pads", [0] * 2 * rank)
    window = Window(
        _pair(call, operand, "kernel sizes", kernel, 1),
        _pair(call, operand, "strides", attributes.get("strides", [1] * rank), 1),
        _pair(call, operand, "dilations", attributes.get("dilations", [1] * rank), 1),
        _pair(call, operand, "pads", pads[:rank], 0) + _pair(call, operand, "pads", pads[rank:], 0),
    )
    if max(window.extent(0), window.extent(1)) > limits.MAX_SIDE:
        raise Refusal(f"its dilated window is over the limit of {limits.MAX_SIDE:,} a side")
    return window


def _window(call: Call, operand: _Operand, kernel: list[int]) -> Window:
    """The window with `auto_pad` worked out, before `ceil_mode`."""
    window, mode = _own_window(call, operand, kernel), call.attributes.get("auto_pad", "NOTSET")
    if mode in ("NOTSET", ""):
        return window
    totals = [0, 0]
    if mode != "VALID":
        for axis, size in enumerate(operand.image.shape[:2]):
            last_start = (size - 1) // window.stride[axis] * window.stride[axis]
            totals[axis] = max(last_start + window.extent(axis) - size, 0)
    top, left = ((total + (mode == "SAME_LOWER")) // 2 for total in totals)
    automatic = (top, left, totals[0] - top, totals[1] - left)
    if any(window.pads) and window.pads != automatic:
        raise Refusal(f"its pads contradict auto_pad={mode}")
    return replace(window, pads=automatic)


def _widened(window: Window, pads: Pads) -> Window:
    top, left, bottom, right = (a + b for a, b in zip(window.pads, pads, strict=True))
    return replace(window, pads=(top, left, bottom, right))


def _check_fit(window: Window, image: View) -> None:
    if min(window.output_size(*image.shape[:2])) < 1:
        raise Refusal(f"its window is larger than its input of {image.shape[0]}x{image.shape[1]}")


def _check_weights(
    call: Call, operand: _Operand, weights: Array, inputs: int, filters: int, bias: Array
) -> None:
    """`inputs` and `filters` are the channels that the weights take and give."""
    groups, channels = call.attributes.get("group", 1), operand.image.shape[2]
    kernel = list(weights.shape[2:])
    if (
        groups < 1
        or inputs != channels
        or len(weights) % groups
        or bias.shape != (filters,)
        or call.attributes.get("kernel_shape", kernel) != kernel
    ):
        raise Refusal(
            f"its weights of shape {list(weights.shape)} do not suit its bias, its kernel_shape, "
            f"or {channels} channels in {groups} groups"
        )


def _kernels(operand: _Operand, weights: Array) -> Array:
    """ONNX's weights with their second axis last, and their window lying as the image does."""
    weights = weights.reshape(*weights.shape[:2], -1, weights.shape[-1])
    return weights.transpose((0, 3, 2, 1) if operand.turned else (0, 2, 3, 1))


def _in_blocks(call: Call) -> Call:
    """A convolution that cuts a signal into frames, as one on blocks of its values.

    That is how to read a signal that is mirrored or is a vector without moving each value.
    """
    view, weights, settings = call.data, call.constant(1, "weights"), dict(call.attributes)
    if not (view.ndim == weights.ndim == 3 and view.shape[:2] == (1, 1) == (1, weights.shape[1])):
        return call
    arrangement, (filters, _, taps) = call.draft.arrangements[view.tensor], weights.shape
    usual = {"dilations": [1], "pads": [0, 0], "group": 1, "kernel_shape": [taps]}
    is_plain = all(settings.pop(name, value) == value for name, value in usual.items())
    stride = math.gcd(*settings.pop("strides", [1]))
    block = math.gcd(taps, stride, view.shape[2], arrangement.size)
    is_vector = arrangement.shape == (1, 1, arrangement.size)
    is_mirrored = arrangement.shape is None and view.index.size > arrangement.size
    if not (is_plain and (is_vector or is_mirrored) and block >= _LEAST_BLOCK):
        return call
    if view.is_padded or settings.get("auto_pad", "").startswith("SAME"):
        return call
    arrangement.offer(np.arange(arrangement.size).reshape(-1, 1, block), firm=True)
    blocks = view.reshaped((1, -1, block)).transposed((0, 2, 1))
    inputs = blocks, weights.reshape(filters, -1, block).transpose(0, 2, 1), *call.inputs[2:]
    return replace(call, inputs=inputs, attributes={"strides": [stride // block]})


def _trimmed(weights: Array, window: Window, shape: Shape) -> tuple[Array, Window]:
    """Where a signal has shrunk to one window, the taps that read only padding are left out."""
    if window.output_size(*shape[:2]) != (1, 1) or window.dilation != (1, 1) or min(shape[:2]) > 1:
        return weights, window
    top, left, _, _ = window.pads
    taps = weights[:, top : top + shape[0], left : left + shape[1]]
    if any(window.pads) and taps.shape[1:3] == shape[:2]:
        return taps, Window(shape[:2])
    return weights, window


def _conv(call: Call) -> View:
    call = _in_blocks(call)
    draft, groups = call.draft, call.attributes.get("group", 1)
    weights = np.asarray(call.constant(1, "weights"), np.float32)
    bias = call.reals(2, "bias", np.zeros(len(weights)))
    operand = _operand(call)
    window, channels = _window(call, operand, list(weights.shape[2:])), operand.image.shape[2]
    _check_fit(window, operand.image)
    _check_weights(call, operand, weights, weights.shape[1] * groups, len(weights), bias)
    weights = _kernels(operand, weights)
    image = operand.image
    if not operand.border.fill.any():
        image, window = operand.border.core, _widened(window, operand.border.pads)
    plain = placement.rescaled(draft, image)
    chosen = placement.channel_map(draft, plain) if plain and groups == 1 else None
    if (
        plain
        and chosen is not None
        and channels == draft.shape(plain.tensor)[2] == len(set(chosen))
    ):
        tensor, weights = plain.tensor, weights[..., np.argsort(chosen)]
    else:
        tensor = placement.place(draft, image)
    weights, window = _trimmed(weights, window, draft.shape(tensor))
    return operand.result(call, draft.conv(tensor, weights, bias, window, groups))


def _spans(call: Call, operand: _Operand, window: Window) -> list[tuple[int, int]]:
    """How much is cut from the start of each axis of a transposed convolution, and what is left."""
    attributes, rank = call.attributes, call.data.ndim - 2
    mode = attributes.get("auto_pad", "NOTSET")
    extra = _pair(call, operand, "output pads", attributes.get("output_padding", [0] * rank), 0)
    shape = attributes.get("output_shape")
    sizes = _pair(call, operand, "output sizes", shape[-rank:], 1) if shape else None
    spans = []
    for axis, length in enumerate(operand.image.shape[:2]):
        full = (length - 1) * window.stride[axis] + window.extent(axis) + extra[axis]
        start, size = window.pads[axis], full - window.pads[axis] - window.pads[axis + 2]
        if sizes or mode.startswith("SAME"):
            size = sizes[axis] if sizes else length * window.stride[axis]
            if full < size and not sizes:
                raise Refusal(
                    "runtimes differ on SAME padding with a stride longer than the window"
                )
            start = (max(full - size, 0) + (mode != "SAME_UPPER")) // 2
        spans.append((start, size))
    return spans


def _conv_transpose(call: Call) -> View:
    draft, groups = call.draft, call.attributes.get("group", 1)
    weights = np.asarray(call.constant(1, "weights"), np.float32)
    filters = weights.shape[1] * groups
    bias = call.reals(2, "bias", np.zeros(max(filters, 0)))
    operand = _operand(call)
    window = _own_window(call, operand, list(weights.shape[2:]))
    _check_weights(call, operand, weights, len(weights), filters, bias)
    spans = _spans(call, operand, window)
    limits.check_shape((spans[0][1], spans[1][1], filters))
    source = placement.place(draft, operand.image)
    tensor = transposed.convolve(
        draft, source, _kernels(operand, weights), bias, window, groups, spans
    )
    return operand.result(call, tensor)


def _rounded_up(window: Window, image: View) -> Window:
    """Pad for the window that `ceil_mode` adds, unless it would start beyond the image."""
    extra = [0, 0]
    for axis, size in enumerate(image.shape[:2]):
        before, after, stride = window.pads[axis], window.pads[axis + 2], window.stride[axis]
        spare = size + before + after - window.extent(axis)
        last_start = -(-spare // stride) * stride
        if last_start >= size + before:
            last_start -= stride
        extra[axis] = max(last_start - spare, -after)
    return _widened(window, (0, 0, extra[0], extra[1]))


def _taps_within(window: Window, image: View, margin: Pads = (0, 0, 0, 0)) -> Array:
    """How many of each window's taps fall on the image, or on the margin round it."""
    counts = []
    for axis, places in enumerate(window.output_size(*image.shape[:2])):
        starts = np.arange(places)[:, None] * window.stride[axis] - window.pads[axis]
        taps = starts + np.arange(window.kernel[axis]) * window.dilation[axis]
        counts.append(
            ((taps >= -margin[axis]) & (taps < image.shape[axis] + margin[axis + 2])).sum(1)
        )
    return np.outer(*counts)


def _pool(call: Call, largest: bool) -> View:
    draft, operand = call.draft, _operand(call)
    image, border = operand.image, operand.border
    window = own = _window(call, operand, call.attributes["kernel_shape"])
    if call.attributes.get("ceil_mode"):
        window = _rounded_up(own, image)
    _check_fit(window, image)
    limits.check_shape((*window.output_size(*image.shape[:2]), image.shape[2]))
    divisor = _taps_within(window, image)
    if not divisor.all():
        raise Refusal("one of its windows holds nothing but padding")
    if call.attributes.get("count_include_pad"):
        divisor = _taps_within(window, image, own.pads)
    tensor = placement.place(draft, border.core)
    if any(border.pads):
        # A maximum ignores padding only if no value is below it.
        idle = (border.fill <= draft.bounds[tensor][0]).all() if largest else not border.fill.any()
        idle |= largest and (border.fill <= np.finfo(np.float16).min).all()
        wider = _widened(window, border.pads)
        if idle and _taps_within(wider, border.core).all():
            window = wider
        else:
            tensor = placement.place(draft, image)
    if largest:
        return operand.result(call, draft.layer(ops.MaxPool, [tensor], window))
    return operand.result(call, draft.layer(ops.AveragePool, [tensor], window, divisor))


_WINDOW = "kernel_shape strides dilations pads"
_AUTO_PAD = {"auto_pad": ("NOTSET", "", "VALID", "SAME_UPPER", "SAME_LOWER")}

OPERATORS = {
    "Conv": Operator(_conv, f"{_WINDOW} group", _AUTO_PAD),
    "ConvTranspose": Operator(
        _conv_transpose, f"{_WINDOW} group output_padding output_shape", _AUTO_PAD
    ),
    "MaxPool": Operator(
        lambda call: _pool(call, largest=True),
        f"{_WINDOW} ceil_mode storage_order",
        _AUTO_PAD,
        integers=True,
    ),
    "AveragePool": Operator(
        lambda call: _pool(call, largest=False), f"{_WINDOW} ceil_mode count_include_pad", _AUTO_PAD
    ),
}
