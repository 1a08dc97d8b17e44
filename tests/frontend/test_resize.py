"""Resize gives onnxruntime's pixels where rounding or one of its shortcuts decides them."""

import numpy as np
import pytest

from digital_neuron.frontend.interpolation import CONVENTIONS, ROUNDINGS
from frontend.agreement import imported, kinds
from frontend.builder import Builder

TIES = [((14, 7), (19, 38)), ((18, 3), (39, 11)), ((11, 7), (29, 2))]
"""Sizes before and after. Some new pixel lies on an old one, or midway between two."""
BOX = [0.0, 0.0, 0.1, -0.2, 1.0, 1.0, 0.9, 0.8]


def after_a_layer(height, width, opset=19):
    b = Builder([1, 2, height, width], opset)
    return b, b.Conv(b.input, b.normal(2, 2, 1, 1))


def before_a_layer(b, x, folder):
    return imported(b, b.Conv(x, b.normal(2, 2, 1, 1)), folder)


@pytest.mark.parametrize("rounding", ROUNDINGS)
@pytest.mark.parametrize("convention", CONVENTIONS)
def test_the_nearest_of_two_pixels(tmp_path, convention, rounding):
    settings = {"coordinate_transformation_mode": convention, "nearest_mode": rounding}
    for old, new in TIES:
        b, x = after_a_layer(*old, opset=11 if convention == "tf_half_pixel_for_nn" else 19)
        no_scales = np.zeros(0, "f4") if b.opset < 13 else None
        y = b.Resize(x, BOX, no_scales, [1, 2, *new], extrapolation_value=0.5, **settings)
        before_a_layer(b, y, tmp_path)


def test_a_tie_goes_to_the_side_that_the_node_names(tmp_path):
    """The middle pixel of 5 lies at 1.5 of 4."""
    for rounding, middle in (("round_prefer_floor", 1), ("round_prefer_ceil", 2)):
        b, x = after_a_layer(1, 4)
        y = b.Resize(x, None, None, [1, 2, 1, 5], nearest_mode=rounding)
        [taps] = (
            n.sources
            for n in before_a_layer(b, y, tmp_path).accelerator.operations
            if hasattr(n, "sources")
        )
        assert taps.ravel().tolist() == [0, 1, middle, 2, 3]


@pytest.mark.parametrize("mode", ["nearest", "linear", "cubic"])
@pytest.mark.parametrize(("scales", "layers"), [((1.1, 1.1), 0), ((1.0, 1.1), 0), ((2.0, 1.1), 2)])
def test_a_scale_that_changes_no_size(tmp_path, mode, scales, layers):
    b, x = after_a_layer(4, 8)
    y = b.Resize(x, None, [1.0, 1.0, *scales], mode=mode)
    assert kinds(before_a_layer(b, y, tmp_path))["Resample"] == layers


@pytest.mark.parametrize(
    "settings", [{"antialias": 1}, {"coordinate_transformation_mode": "tf_crop_and_resize"}]
)
@pytest.mark.parametrize("scales", [(0.5, 1.1), (0.5, 1.0), (1.0, 1.0)])
def test_a_side_that_keeps_its_length(tmp_path, settings, scales):
    b, x = after_a_layer(8, 8)
    before_a_layer(b, b.Resize(x, BOX, [1.0, 1.0, *scales], mode="linear", **settings), tmp_path)


IN_A_TAIL = {
    7: lambda b, x: b.Upsample(x, scales=[1.0, 1.0, 2.3, 1.9]),
    10: lambda b, x: b.Resize(x, [1.0, 1.0, 2.3, 0.7], mode="linear"),
    13: lambda b, x: b.Resize(x, None, [1.0, 1.0, 2.3, 2.0]),
    19: lambda b, x: b.Resize(x, None, [0.7, 2.3], axes=[3, 2], mode="linear"),
}


@pytest.mark.parametrize("opset", IN_A_TAIL)
def test_ten_pixels_by_2_3_are_23_in_a_tail(tmp_path, opset):
    b, x = after_a_layer(10, 10, opset)
    y = IN_A_TAIL[opset](b, b.Softmax(x, axis=1))
    assert y.shape[2] == 23
    imported(b, [y, b.ReduceMin(y, axes=[1])], tmp_path)
