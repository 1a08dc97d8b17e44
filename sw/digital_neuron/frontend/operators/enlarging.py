"""Resize, and the operators that trade channels for pixels."""

from dataclasses import replace

import numpy as np

from digital_neuron.frontend import interpolation, placement
from digital_neuron.frontend.call import Call, Operator, axes_of
from digital_neuron.frontend.interpolation import ResizedAxis
from digital_neuron.frontend.operators.activations import pointwise
from digital_neuron.frontend.operators.conversions import integer_range
from digital_neuron.frontend.operators.moves import padded
from digital_neuron.frontend.view import View
from digital_neuron.ir import limits
from digital_neuron.ir.limits import Refusal


def _resized_axes(call: Call, older: bool) -> dict[int, ResizedAxis]:
    """What happens to each axis that changes. Opsets before 11 have only `scales`."""
    shape, attributes = call.batch.onnx_shape(call.data), call.attributes
    axes = axes_of(attributes.get("axes", range(len(shape))), len(shape))
    lengths = np.array([shape[axis] for axis in axes], np.float32)
    scales = call.reals(1 if older else 2, "scales", attributes.get("scales", [])).astype("f4")
    asked = call.integers(3, "sizes") or []
    sizes = np.array(asked, np.float32)
    if sorted([scales.shape, sizes.shape]) != [(0,), (len(axes),)]:
        raise Refusal("it needs either a scale or a size for each axis")
    policy = attributes.get("keep_aspect_ratio_policy", "stretch")
    if not sizes.size:
        sizes = np.floor(lengths * scales)
    elif policy == "stretch":
        scales = sizes / lengths
    else:
        scales = np.full(len(axes), (min if policy == "not_larger" else max)(sizes / lengths))
        sizes = np.floor(lengths * scales + np.float32(0.5))
    if not np.isfinite(sizes).all():
        raise Refusal("its scales hold NaN or infinity")
    limits.check_elements([int(n) for n in sizes], limits.MAX_TENSOR_ELEMENTS * call.batch.size)
    regions = np.array([[0.0, 1.0]] * len(axes))
    if attributes.get("coordinate_transformation_mode") == "tf_crop_and_resize":
        regions = call.reals(1, "roi").reshape(2, len(axes)).T
    # onnxruntime copies an image that keeps its size, whatever the scale or the region.
    # Against aliasing, it does so for each axis alone.
    kept = sizes == lengths
    copied = (scales == 1) | (kept if attributes.get("antialias") else kept.all())
    return {
        axis: ResizedAxis(
            shape[axis], int(sizes[n]), scales[n], regions[n], asked[n] if asked else None
        )
        for n, axis in enumerate(axes)
        if not copied[n]
    }


def _image_axes(call: Call, view: View, changed: list[int]) -> list[int]:
    """The axes of the view's rows, columns and channels, and then the others."""
    unchanged = [axis for axis in range(view.ndim) if axis not in changed]
    others = sorted(unchanged, key=lambda axis: (view.shape[axis] == 1, axis == 0))
    free = 3 - len(changed)
    if free < 1 or any(view.shape[axis] > 1 for axis in others[free:]):
        raise Refusal("it resizes something other than the height and width of an image")
    if free > 1 and call.draft.arrangements[view.tensor].shape:
        across = placement.pixel_axes(call.draft, view)
        others[:free] = sorted(others[:free], key=across.__contains__)
    return [*sorted([*changed, *others[1:free]]), others[0], *others[free:]]


def _resize(call: Call, older: bool) -> View:
    draft, resized = call.draft, _resized_axes(call, older)
    call.per_sample(call.data, resized)
    if not resized:
        return call.data
    truncates = (
        integer_range(call.data.dtype) and call.attributes.get("mode", "nearest") != "nearest"
    )
    if truncates and not call.data.grid:
        raise Refusal(f"it computes in {call.data.dtype.name}, which wraps and truncates")
    rank = call.data.ndim
    view = call.data.reshaped(call.data.shape + (1,) * (3 - rank))
    axes = _image_axes(call, view, list(resized))

    def as_image() -> View:
        return view.transposed(axes).reshaped([view.shape[axis] for axis in axes[:3]])

    core = placement.split_border(as_image()).core
    draft.arrangements[view.tensor].offer(core.index, firm=len(resized) == 2)
    if placement.is_transposed(draft, core):
        axes[:2] = axes[1], axes[0]
    sides = [resized[axis].size if axis in resized else view.shape[axis] for axis in axes[:3]]
    limits.check_shape((sides[0], sides[1], sides[2]))
    tensor = placement.place(draft, as_image())
    widths = [(0, 0)] * rank
    # The axis that grows less goes first, so that the tensor between the two is the smaller.
    for axis in sorted(resized, key=lambda axis: resized[axis].size / view.shape[axis]):
        matrix, widths[axis] = interpolation.matrix(resized, axis, call.attributes, older)
        tensor = draft.resample(tensor, axes.index(axis), matrix)
    result = draft.whole(tensor).reshaped(draft.shape(tensor) + (1,) * (len(axes) - 3))
    result = result.transposed(np.argsort(axes).tolist())
    result = replace(result.reshaped(result.shape[:rank]), batch_axis=view.batch_axis)
    if truncates and call.keep_rounding:
        result = pointwise(call, np.trunc, [result])
    return padded(result, widths, call.attributes.get("extrapolation_value", 0.0))


def _block(call: Call) -> int:
    if call.data.ndim != 4 or (block := call.attributes["blocksize"]) < 1:
        raise Refusal("it needs an input of rank 4 and a positive blocksize")
    call.per_sample(call.data, [1, 2, 3])
    return int(block)


def _depth_to_space(call: Call) -> View:
    block, (images, depth, height, width) = _block(call), call.data.shape
    if depth % block**2:
        raise Refusal(f"{depth} channels do not fill blocks of {block} x {block}")
    call.draft.arrangements[call.data.tensor].offer(
        call.data.index[0].transpose(1, 2, 0), firm=True
    )
    if call.attributes.get("mode") == "CRD":
        view = call.data.reshaped((images, -1, block, block, height, width))
        view = view.transposed((0, 1, 4, 2, 5, 3))
    else:
        view = call.data.reshaped((images, block, block, -1, height, width))
        view = view.transposed((0, 3, 4, 1, 5, 2))
    return placement.copied(
        call.draft, view.reshaped((images, -1, height * block, width * block)), 1
    )


def _space_to_depth(call: Call) -> View:
    block, (images, depth, height, width) = _block(call), call.data.shape
    if height % block or width % block:
        raise Refusal(f"blocks of {block} x {block} do not tile {height} x {width} pixels")
    call.draft.arrangements[call.data.tensor].offer(
        call.data.index[0].transpose(1, 2, 0), firm=True
    )
    # Padding would fall on some channels of a pixel and not on others.
    view = placement.copied(call.draft, call.data, 1) if call.data.is_padded else call.data
    view = view.reshaped((images, depth, height // block, block, width // block, block))
    order = (0, 1, 3, 5, 2, 4) if call.attributes.get("mode") == "CRD" else (0, 3, 5, 1, 2, 4)
    return view.transposed(order).reshaped((images, -1, height // block, width // block))


OPERATORS = {
    "Resize": Operator(
        lambda call: _resize(call, older=call.opset < 11),
        "antialias axes cubic_coeff_a exclude_outside extrapolation_value",
        {
            "mode": ("nearest", "linear", "cubic"),
            "coordinate_transformation_mode": interpolation.CONVENTIONS,
            "nearest_mode": interpolation.ROUNDINGS,
            "keep_aspect_ratio_policy": ("stretch", "not_larger", "not_smaller"),
        },
        integers=True,
    ),
    "Upsample": Operator(
        lambda call: _resize(call, older=True),
        "scales",
        {"mode": ("nearest", "linear")},
        integers=True,
    ),
    "DepthToSpace": Operator(_depth_to_space, "blocksize", {"mode": ("DCR", "CRD")}, integers=True),
    "SpaceToDepth": Operator(_space_to_depth, "blocksize", {"mode": ("DCR", "CRD")}, integers=True),
}
