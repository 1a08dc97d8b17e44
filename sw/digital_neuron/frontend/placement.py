"""Turn views into tensors that a layer can read, adding as few operations as will do.

An image, here, is a view whose axes are height, width and channels.
"""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from digital_neuron.frontend.arrangement import image_shape, is_permutation
from digital_neuron.frontend.boxes import narrowed
from digital_neuron.frontend.draft import Draft
from digital_neuron.frontend.gathering import rearranged, run_length
from digital_neuron.frontend.view import PADDING, View, compact, is_uniform
from digital_neuron.ir import ops
from digital_neuron.ir.limits import Refusal
from digital_neuron.ir.tensor import Array, Tensor
from dn_models.window import Window

_MOST_REGROUPED = 256
"""A convolution that gathers channels from several pixels takes their number squared in weights."""
_LARGEST_OFFSET = 1e30
_CHEAP_COPY = 32
"""A convolution that copies a crop is used only if its window holds at most this many values."""
_LONG_PIXEL, _MOST_RUNS = 16, 4


class Irregular(Exception):
    """No convolution can read the view, since that treats every pixel alike."""


def _varying_axes(array: Array) -> list[int]:
    array = compact(array)
    return [axis for axis in range(array.ndim) if (array != array.take([0], axis)).any()]


def unrepeated(draft: Draft, view: View) -> View:
    """The view without the axes along which it has been broadcast, or resized from one pixel."""
    source = view.tensor
    while isinstance(node := draft.makers.get(source), ops.Resample):
        source = node.inputs[0]
    if source is not view.tensor and draft.shape(source)[:2] == (1, 1) and not view.is_padded:
        channel = draft.coordinates(view)[2]
        view = replace(view, tensor=source, index=draft.whole(source).index[0, 0][channel])
    if view.index.size <= draft.arrangements[view.tensor].size:
        return view
    varying = {axis for a in (view.index, view.gain, view.offset) for axis in _varying_axes(a)}
    first = tuple(slice(None if axis in varying else 1) for axis in range(view.ndim))
    return view.moved(lambda array: array[first])


def _as_image(array: Array, channel_axis: int) -> Array:
    return np.moveaxis(array, channel_axis, -1).reshape(image_shape(array.shape, channel_axis))


def _by_channel(draft: Draft, view: View) -> list[Array] | None:
    """The view's gain and offset for each channel of its tensor, or one of each for all."""
    real = view.index != PADDING if view.is_padded else ...
    gain, offset = view.gain[real], view.offset[real]
    if is_uniform(gain) and is_uniform(offset):
        return [np.array([gain.flat[0]]), np.array([offset.flat[0]])]
    if draft.arrangements[view.tensor].shape is None:
        for axis in _varying_axes(view.gain) + _varying_axes(view.offset):
            draft.arrangements[view.tensor].offer(_as_image(view.index, axis))
    channels = draft.shape(view.tensor)[2]
    channel = draft.positions(view)[real] % channels
    tables = [np.ones(channels), np.zeros(channels)]
    for table, values in zip(tables, (gain, offset), strict=True):
        table[channel] = values
        if not np.array_equal(table[channel], values):
            return None
    return tables


def _by_element(draft: Draft, view: View) -> list[Array] | None:
    """The view's gain and offset for each element of the input, which the host can apply."""
    if draft.given != [view.tensor] or draft.state or not draft.choices.input_step:
        return None
    real = view.moved(lambda array: array[view.index != PADDING])
    if not (covers(draft, real) and real.gain.all()):
        return None
    order = np.argsort(draft.positions(real)).reshape(draft.shape(view.tensor))
    return [real.gain[order], real.offset[order]]


def rescaled(draft: Draft, view: View) -> View | None:
    """The view with its gain and offset moved into the tensor, if a layer or the host can."""
    view = narrowed(draft, view)
    if (tables := _by_channel(draft, view) or _by_element(draft, view)) is None:
        return None
    return view.rebased(draft.rescale(view.tensor, tables[0], tables[1], view.scaled_by))


def settled(draft: Draft, view: View) -> View:
    """The same values with no gain or offset, ready for a function that is not linear."""
    if plain := rescaled(draft, view):
        return plain
    # x and x + 3 share a copy, so that x * clip(x + 3) is still a function of one tensor.
    copies = draft.copies.setdefault(view.tensor, [])
    for original, copy in copies:
        if line := _line_between(original, view):
            plain = settled(draft, copy.scaled(*line, view.scaled_by))
            return replace(plain, batch_axis=view.batch_axis, dtype=view.dtype, grid=view.grid)
    flat = view.index.size == max(view.shape)
    copy = copied(draft, view, view.shape.index(view.index.size) if flat else None)
    copies.append((view, copy))
    return copy


def _line_between(first: View, second: View) -> tuple[float, float] | None:
    """The a and b for which second = a * first + b, if there are any."""
    if not np.array_equal(first.index, second.index) or not first.gain.any():
        return None
    largest = np.abs(first.gain).argmax()
    slope = second.gain.flat[largest] / first.gain.flat[largest]
    shift = second.offset.flat[0] - slope * first.offset.flat[0]
    pairs = ((slope * first.gain, second.gain), (slope * first.offset + shift, second.offset))
    if all(np.abs(a - b).max() <= 1e-12 * np.abs(b).max() for a, b in pairs):
        return slope, shift
    return None


def copied(draft: Draft, view: View, channel_axis: int | None = None) -> View:
    """The same values as all of a tensor: no gain, offset, padding, repeats or gaps."""
    order = image_order(draft, view, channel_axis)
    return from_order(draft, place(draft, in_order(view, order)), order, view)


def covers(draft: Draft, view: View) -> bool:
    """Whether the view shows each element of its tensor once."""
    return is_permutation(view.index, draft.arrangements[view.tensor].size)


def is_plain(draft: Draft, view: View) -> bool:
    """Whether the view is all of its tensor, scaled and shifted by channel at most."""
    return covers(draft, view) and _by_channel(draft, view) is not None


def pixel_axes(draft: Draft, view: View) -> list[int]:
    """The axes along which the view passes from one pixel of its tensor to another."""
    pixel = draft.positions(view) // draft.shape(view.tensor)[2]
    real = view.index != PADDING
    return [
        axis
        for axis in range(view.ndim)
        if ((pixel != pixel.max(axis, keepdims=True)) & real).any()
    ]


def image_order(draft: Draft, view: View, channel_axis: int | None = None) -> Array:
    """The view's elements, by number, in the image that is closest to its tensor."""
    numbers = np.arange(view.index.size).reshape(view.shape)
    if channel_axis is None:
        if covers(draft, view):
            return np.argsort(draft.positions(view), axis=None).reshape(draft.shape(view.tensor))
        across = pixel_axes(draft, view)
        others = [axis for axis in range(view.ndim) if axis not in across]
        varying = [axis for axis in others if axis in _varying_axes(view.index)]
        channel_axis = max(varying or others, key=view.shape.__getitem__, default=view.ndim - 1)
        if view.index.size == max(view.shape, default=1):
            return numbers.reshape(1, 1, -1)
    order = _as_image(numbers, channel_axis)
    core = split_border(in_order(view, order)).core
    draft.arrangements[view.tensor].offer(core.index)
    return order.transpose(1, 0, 2) if is_transposed(draft, core) else order


def in_order(view: View, order: Array) -> View:
    """The image that `order` makes of the view."""
    return view.moved(lambda array: array.reshape(-1)[order])


def from_order(draft: Draft, tensor: Tensor, order: Array, like: View) -> View:
    """Undo `in_order`: the tensor in the shape of `like`."""
    index = np.empty(order.size, np.int32)
    index[order] = draft.whole(tensor).index
    plain = View.of(tensor, index.reshape(like.shape))
    return replace(like, tensor=tensor, index=plain.index, gain=plain.gain, offset=plain.offset)


@dataclass(frozen=True)
class Border:
    """An image as a core within padding. `fill` is the padding's value in each channel."""

    core: View
    pads: tuple[int, int, int, int]
    fill: Array


def split_border(image: View) -> Border:
    """Take the rows and columns of padding off an image, if they hold one value a channel."""
    height, width, channels = image.shape
    if not image.is_padded:
        return Border(image, (0, 0, 0, 0), np.zeros(channels))
    rows, columns, _ = np.nonzero(image.index != PADDING)
    top, left, bottom, right = map(
        int, (rows.min(), columns.min(), rows.max() + 1, columns.max() + 1)
    )
    outside = np.ones((height, width), bool)
    outside[top:bottom, left:right] = False
    fills = image.offset[outside] if outside.any() else np.zeros((1, channels))
    if (fills != fills[0]).any():
        return Border(image, (0, 0, 0, 0), np.zeros(channels))
    core = image.moved(lambda array: array[top:bottom, left:right])
    return Border(core, (top, left, height - bottom, width - right), fills[0])


def is_transposed(draft: Draft, core: View) -> bool:
    """Whether the image's rows are its tensor's columns."""
    channel = int(core.index[0, 0].argmax())
    down = draft.coordinates(core.moved(lambda array: array[:, 0, channel]))
    across = draft.coordinates(core.moved(lambda array: array[0, :, channel]))
    return bool(
        (np.ptp(down[1]) and not np.ptp(down[0])) or (np.ptp(across[0]) and not np.ptp(across[1]))
    )


def channel_map(draft: Draft, image: View) -> Array | None:
    """The tensor's channel behind each of the image's, if the two have the same pixels."""
    height, width, channels = draft.shape(image.tensor)
    if image.shape[:2] != (height, width) or image.is_padded:
        return None
    chosen = draft.positions(image) - np.arange(height * width).reshape(height, width, 1) * channels
    return chosen[0, 0] if (chosen == chosen[0, 0]).all() else None


def _steps(starts: Array, reach: int, size: int) -> tuple[int, int, Array] | None:
    """The kernel and stride that put windows at `starts`, and the number of each window."""
    places, number = np.unique(starts, return_inverse=True)
    stride = int(places[1] - places[0]) if len(places) > 1 else 1
    if (np.diff(places) != stride).any():
        return None
    # A kernel longer than its taps need leaves no room for a window too many.
    return max(int(places[0]) + reach + 1, size - len(places) * stride + 1), stride, number


def multiply(draft: Draft, rows: View, matrix: Array) -> View:
    """rows @ matrix, as one convolution. Each row must be the same patch at another place."""
    rows = rescaled(draft, rows) or narrowed(draft, rows)
    real = rows.index[0] != PADDING
    if (rows.gain != rows.gain[0]).any() or ((rows.index != PADDING) != real).any():
        raise Irregular
    height, width, channels = draft.shape(rows.tensor)
    y, x, channel = (axis[:, real] for axis in draft.coordinates(rows))
    top, left = y.min(1, keepdims=True), x.min(1, keepdims=True)
    down = _steps(top[:, 0], int((y - top).max()), height)
    across = _steps(left[:, 0], int((x - left).max()), width)
    if not down or not across or any((a != a[0]).any() for a in (y - top, x - left, channel)):
        raise Irregular
    window = Window((down[0], across[0]), (down[1], across[1]))
    filters, depth = matrix.shape[1], down[0] * across[0] * channels
    draft.check_weights(filters * depth)
    taps = np.ravel_multi_index(
        (y[0] - top[0] + top.min(), x[0] - left[0] + left.min(), channel[0]),
        (*window.kernel, channels),
    )
    weights = np.zeros((depth, filters), np.float32)
    terms = matrix[real] * rows.gain[0, real, None].astype(np.float32)
    if len(np.unique(taps)) == len(taps):
        weights[taps] = terms  # This is far quicker.
    else:
        np.add.at(weights, taps, terms)
    kernels = weights.T.reshape(filters, *window.kernel, channels)
    tensor = draft.conv(rows.tensor, kernels, np.zeros(filters), window, 1)
    product = draft.whole(tensor).moved(lambda array: array[down[2], across[2]])
    offsets = rows.offset[:1] if (rows.offset == rows.offset[0]).all() else rows.offset
    return product.scaled(offset=offsets @ matrix) if offsets.any() else product


def place(draft: Draft, image: View, by_gathering: bool = False) -> Tensor:
    """A tensor that is exactly this image.

    A copy is a convolution where a small one will do, since the next layer can often take that in.
    `by_gathering` says that it cannot.
    """
    image = replace(image, batch_axis=0)
    draft.arrangements[image.tensor].offer(image.index)
    if image.is_padded or not by_gathering:
        with suppress(Irregular):
            return _place_by_pixel(draft, image)
    copies = draft.placed.setdefault(image.tensor, [])
    for other, tensor in copies:
        if image.equals(other):
            return tensor
    copies.append((image, _in_runs(draft, image) or _place_by_element(draft, image)))
    return copies[-1][1]


def _place_by_element(draft: Draft, image: View) -> Tensor:
    """Move the elements first, and then apply the gains and offsets that go by their places."""
    draft.shape(image.tensor)
    if not image.is_padded and (plain := rescaled(draft, image)):
        return rearranged(draft, plain.tensor, draft.positions(plain))
    bare, gain, offset = View.of(image.tensor, image.index), image.gain, image.offset
    if bare.is_padded and split_border(bare).core.is_padded:
        index = np.where(bare.index == PADDING, bare.index.max(), bare.index)
        bare, gain = View.of(bare.tensor, index), gain * (bare.index != PADDING)
    tensor = place(draft, bare)
    if not np.abs(offset).max() < _LARGEST_OFFSET:
        raise Refusal("its input is masked with infinity, which only a Softmax can take")
    is_by_pixel = [(array != array[0, 0]).any() for array in (gain, offset)]
    if is_by_pixel[0]:
        tensor = draft.layer(ops.MultiplyConstant, [tensor], gain.astype(np.float32))
    ones = np.ones(image.shape[2])
    by_channel = (ones if is_by_pixel[0] else gain[0, 0]), offset[0, 0] * (not is_by_pixel[1])
    tensor = draft.rescale(tensor, *by_channel, image.scaled_by)
    return draft.layer(ops.AddConstant, [tensor], offset.astype("f4")) if is_by_pixel[1] else tensor


def _in_runs(draft: Draft, image: View) -> Tensor | None:
    """A signal of a few long pixels, as a Concat of the runs that lie together in its tensor."""
    axis, channels = int(image.shape[0] == 1), image.shape[2]
    is_signal = min(image.shape[:2]) == min(draft.shape(image.tensor)[:2]) == 1
    if not is_signal or channels < _LONG_PIXEL or image.is_padded:
        return None
    steps = np.diff(draft.positions(image).reshape(-1, channels), axis=0)
    goes_on = (steps == channels).all(axis=1) & (draft.shape(image.tensor)[2] == channels)
    if not 0 < len(ends := np.flatnonzero(~goes_on) + 1) < _MOST_RUNS:
        return None
    numbers = np.arange(image.index.size).reshape(image.shape)
    runs = [place(draft, in_order(image, order)) for order in np.split(numbers, ends, axis)]
    return draft.concat(runs, axis)


def _place_by_pixel(draft: Draft, image: View) -> Tensor:
    border = split_border(image)
    channels = image.shape[2]
    if any(border.pads):
        if not np.isfinite(border.fill).all():
            raise Refusal("its input is padded with NaN or infinity")
        if (border.core.offset != border.core.offset[0, 0]).any():
            raise Irregular
        core = place(draft, border.core.scaled(offset=-border.fill))
        ones = np.ones((channels, 1, 1, 1))
        return draft.conv(core, ones, border.fill, Window(pads=border.pads), channels)
    draft.arrangements[image.tensor].offer(image.index)
    if (plain := rescaled(draft, image)) and _is_whole(draft, plain):
        return plain.tensor
    if (moved := _move_pixels(draft, plain or image)) is not None:
        return moved
    if (image.offset != image.offset[0, 0]).any():
        raise Irregular
    chosen = channel_map(draft, plain) if plain else None
    if plain and chosen is not None:
        return draft.select(plain.tensor, chosen)
    if not image.is_padded:
        run = run_length(draft.positions(image), draft.shape(image.tensor)[2])
        if channels > (_CHEAP_COPY if run == channels else _MOST_REGROUPED):
            raise Irregular
    rows = (plain or image).reshaped((-1, channels))
    copy = multiply(draft, rows, np.eye(channels, dtype=np.float32)).reshaped(image.shape)
    if not _is_whole(draft, copy):
        raise Irregular
    return settled(draft, copy).tensor


def _move_pixels(draft: Draft, image: View) -> Tensor | None:
    """The image by layers that move pixels and have no weights, if it is a case for them."""
    height, width, channels = draft.shape(image.tensor)
    if image.is_padded or channel_map(draft, image) is not None:
        return None
    y, x, channel = draft.coordinates(image)
    rows, columns, chosen = y[:, :1, :1], x[:1, :, :1], channel[:1, :1]
    if (y == rows).all() and (x == columns).all() and (channel == chosen).all():
        steps = _steps(rows.ravel(), 0, height), _steps(columns.ravel(), 0, width)
        rises = all((np.diff(taken.ravel()) > 0).all() for taken in (rows, columns))
        if rises and steps[0] and steps[1] and steps[0][0] * steps[1][0] * channels <= _CHEAP_COPY:
            return None
        tensor = image.tensor
        moves = [
            np.eye(height, dtype="f4")[rows.ravel()],
            np.eye(width, dtype="f4")[columns.ravel()],
        ]
        for axis in sorted((0, 1), key=lambda axis: len(moves[axis]) / moves[axis].shape[1]):
            tensor = draft.resample(tensor, axis, moves[axis])
        index = draft.whole(tensor).index[:, :, chosen.ravel()]
        return _place_by_pixel(draft, replace(image, tensor=tensor, index=index))
    block = image.shape[0] // height, image.shape[1] // width
    if height * width == 1 or image.shape[:2] != (height * block[0], width * block[1]):
        return None
    deep = image.reshaped((height, block[0], width, block[1], -1)).transposed((0, 2, 1, 3, 4))
    deep = deep.reshaped((height, width, -1))
    if (order := channel_map(draft, deep)) is None:
        return None
    plain = rescaled(draft, deep)
    if plain and not _is_whole(draft, plain) and (made := draft.reordered(plain.tensor, order)):
        return draft.depth_to_space(made, block)
    return draft.depth_to_space(_place_by_pixel(draft, deep), block)


def _is_whole(draft: Draft, image: View) -> bool:
    return image.shape == draft.shape(image.tensor) and np.array_equal(
        draft.positions(image).ravel(), np.arange(image.index.size)
    )
