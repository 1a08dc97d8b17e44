"""What ONNX's Resize does along one axis, as a matrix."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from onnx import helper

from digital_neuron.ir.limits import Refusal
from digital_neuron.ir.onnx.session import run_node
from digital_neuron.ir.tensor import Array

CONVENTIONS = (
    *("half_pixel", "half_pixel_symmetric", "pytorch_half_pixel", "align_corners", "asymmetric"),
    *("tf_half_pixel_for_nn", "tf_crop_and_resize"),
)
ROUNDINGS = ("round_prefer_floor", "round_prefer_ceil", "floor", "ceil")
_PLACING = ("coordinate_transformation_mode", "nearest_mode", "keep_aspect_ratio_policy")


@dataclass(frozen=True)
class ResizedAxis:
    """An axis of `length` pixels becomes one of `size`. `region` is the share that is cropped."""

    length: int
    size: int
    scale: float
    region: Array
    asked: int | None
    """The node's own size, before the aspect ratio is kept. None if it gives a scale."""


def _nearest(
    resized: Mapping[int, ResizedAxis], axis: int, attributes: Mapping[str, Any], older: bool
) -> Array:
    """The pixel that each new one copies along an axis, or -1 outside a cropped input.

    onnxruntime resizes the pixels' own numbers. Where two are equally near, the choice rests on
    its float32 arithmetic, which differs from one release to the next.
    """
    sides, place = list(resized.values()), list(resized).index(axis)
    feeds = {"x": np.indices([side.length for side in sides], np.float32)[place]}
    if sides[0].asked is None:
        feeds["scales"] = np.array([side.scale for side in sides], np.float32)
    else:
        feeds["sizes"] = np.array([side.asked for side in sides], np.int64)
    node = helper.make_node("Resize", ["x", "scales"], ["y"])
    if not older:
        feeds["roi"] = np.array([side.region for side in sides], np.float32).T.ravel()
        inputs = [name if name in feeds else "" for name in ("x", "roi", "scales", "sizes")]
        settings = {name: attributes.get(name) for name in _PLACING}
        node = helper.make_node("Resize", inputs, ["y"], extrapolation_value=-1.0, **settings)
    [numbers] = run_node(node, 10 if older else 19, feeds)
    return np.moveaxis(numbers, place, 0).reshape(sides[place].size, -1).max(axis=1)


def _coordinates(side: ResizedAxis, convention: str) -> Array:
    """Where each pixel of the output lies among the input's."""
    x = np.arange(side.size, dtype=np.float32)
    length, size, scale, start, end = np.array(
        [side.length, side.size, side.scale, *side.region], np.float32
    )
    centred = (x + 0.5) / scale - 0.5
    match convention:
        case "asymmetric":
            return x / scale
        case "tf_half_pixel_for_nn":
            return (x + 0.5) / scale
        case "align_corners":
            return x * (length - 1) / max(size - 1, 1)
        case "pytorch_half_pixel":
            return centred if size > 1 else x
        case "half_pixel_symmetric":
            return length / 2 * (1 - size / (scale * length)) + (x + 0.5) / scale - 0.5
        case "tf_crop_and_resize" if size > 1:
            return start * (length - 1) + x * (end - start) * (length - 1) / (size - 1)
        case "tf_crop_and_resize":
            return x + (start + end) / 2 * (length - 1)
    return centred


def _cubic(distance: Array, a: float) -> Array:
    """Keys' convolution kernel."""
    near = np.polyval([a + 2, -(a + 3), 0, 1], distance)
    far = a * np.polyval([1, -5, 8, -4], distance)
    return np.where(distance <= 1, near, np.where(distance < 2, far, 0.0))


def matrix(
    resized: Mapping[int, ResizedAxis], axis: int, attributes: Mapping[str, Any], older: bool
) -> tuple[Array, tuple[int, int]]:
    """A row of gains on the input's pixels for each output pixel, and how many output pixels
    before and after those lie outside a cropped input."""
    side = resized[axis]
    mode, length = attributes.get("mode", "nearest"), side.length
    convention = attributes.get("coordinate_transformation_mode", "half_pixel")
    if mode == "nearest":
        at = _nearest(resized, axis, attributes, older)
    else:
        at = _coordinates(side, "asymmetric" if older else convention).astype(np.float64)
    margins = (0, 0)
    if convention == "tf_crop_and_resize":
        [inside] = np.nonzero((at >= 0) & (at <= length - 1))
        if not inside.size:
            raise Refusal("its region lies outside the image")
        at, margins = at[inside], (int(inside[0]), len(at) - 1 - int(inside[-1]))
    if mode == "nearest":
        taps, gains = at[:, None], np.ones((len(at), 1))
    else:
        # Against aliasing, the kernel is widened by as much as the image shrinks.
        narrowing = min(float(side.scale), 1.0) if attributes.get("antialias") else 1.0
        reach = int(np.ceil((1 if mode == "linear" else 2) / narrowing))
        taps = np.floor(at)[:, None] + np.arange(1 - reach, reach + 1)
        distance = np.abs(taps - at[:, None]) * narrowing
        gains = np.maximum(1 - distance, 0)
        if mode == "cubic":
            gains = _cubic(distance, attributes.get("cubic_coeff_a", -0.75))
        if attributes.get("exclude_outside"):
            gains = gains * ((taps >= 0) & (taps < length))
        gains /= gains.sum(axis=1, keepdims=True)
    rows = np.zeros((len(at), length), np.float32)
    np.add.at(rows, (np.arange(len(at))[:, None], taps.clip(0, length - 1).astype(int)), gains)
    return rows, margins
