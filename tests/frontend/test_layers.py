"""Gates, enlarging, layouts and coarse rounding become the layers that they should."""

import numpy as np
import pytest
from onnx import TensorProto

from digital_neuron.ir import ops
from dn_models.window import Window
from frontend.agreement import evaluate, import_onnx, imported, kinds
from frontend.builder import Builder

TO_NCHW, TO_NHWC = [0, 3, 1, 2], [0, 2, 3, 1]


def conv(b, x, filters=8, kernel=3, **attributes):
    weights = b.normal(filters, x.shape[1], *[kernel] * (x.ndim - 2), scale=0.3)
    return b.Conv(x, weights, b.normal(filters), **attributes)


def sequence(graph):
    return " ".join(type(node).__name__ for node in graph.accelerator.operations)


def test_squeeze_and_excitation_through_dense_layers(tmp_path):
    b = Builder([2, 3, 6, 6])
    x = conv(b, b.input)
    factors = b.Sigmoid(b.MatMul(b.ReduceMean(x, axes=[2, 3], keepdims=0), b.normal(8, 8)))
    factors = b.Expand(b.Reshape(factors, [0, 8, 1, 1]), b.Shape(x))
    graph = imported(b, conv(b, b.Mul(x, factors)), tmp_path)
    assert sequence(graph) == "Conv AveragePool Conv Pointwise Gate Conv"


def test_a_gate_that_is_resized_to_its_image(tmp_path):
    """The head of MobileNetV3's segmenter."""
    b = Builder([1, 3, 6, 6])
    factors = b.Sigmoid(conv(b, b.GlobalAveragePool(b.input), kernel=1))
    y = b.Mul(conv(b, b.input), b.Resize(factors, None, None, [1, 8, 4, 4], mode="linear"))
    assert sequence(imported(b, y, tmp_path)) == "AveragePool Conv Pointwise Conv Gate"


def test_a_gate_on_an_image_whose_rows_repeat(tmp_path):
    b = Builder([1, 3, 1, 6])
    x = b.Tile(conv(b, b.input, kernel=1), [1, 1, 2, 1])
    factors = b.Sigmoid(conv(b, b.GlobalAveragePool(x), kernel=1))
    assert "Gate" in sequence(imported(b, conv(b, b.Mul(x, factors), kernel=1), tmp_path))


@pytest.mark.parametrize("operator", ["Max", "Min"])
def test_maxout_is_two_additions(tmp_path, operator):
    b = Builder([2, 3, 8, 8])
    y = getattr(b, operator)(conv(b, b.input), conv(b, b.input))
    assert sequence(imported(b, conv(b, y), tmp_path)) == "Conv Conv Add Clip Add Conv"


def test_a_maximum_after_the_last_layer_is_the_hosts(tmp_path):
    b = Builder([2, 3, 8, 8])
    graph = imported(b, b.Max(conv(b, b.input), conv(b, b.input)), tmp_path)
    assert sequence(graph) == "Conv Conv"
    assert "Max" in graph.host.tail.operators


@pytest.mark.parametrize("scales", [(2.0, 3.0), (1.0, 2.0), (2.0, 1.0)])
def test_resize_in_tensorflows_order(tmp_path, scales):
    b = Builder([1, 5, 6, 3])
    x = b.Transpose(conv(b, b.Transpose(b.input, perm=TO_NCHW)), perm=TO_NHWC)
    graph = imported(b, b.Resize(x, None, [1.0, *scales, 1.0], mode="linear"), tmp_path)
    assert kinds(graph) == {"Conv": 1, "Resample": 2 - scales.count(1.0)}


def test_resize_in_one_dimension(tmp_path):
    b = Builder([1, 3, 9])
    x = b.Resize(conv(b, b.input), None, [1.0, 1.0, 2.5], mode="linear")
    assert sequence(imported(b, conv(b, x), tmp_path)) == "Conv Resample Conv"


def test_a_pooled_pixel_is_spread_by_copying(tmp_path):
    b = Builder([1, 3, 5, 5])
    pooled = conv(b, b.GlobalAveragePool(b.input), kernel=1)
    spread = b.Resize(pooled, None, None, [1, 8, 3, 3], mode="linear")
    graph = imported(b, conv(b, b.Concat(spread, conv(b, b.input), axis=1)), tmp_path)
    assert [
        n.sources.shape for n in graph.accelerator.operations if isinstance(n, ops.Resample)
    ] == [(3, 1)] * 2


def test_what_follows_a_transposed_convolution_joins_it(tmp_path):
    b = Builder([1, 4, 5, 5])
    x = b.ConvTranspose(b.input, b.normal(4, 3, 2, 2), strides=[2, 2])
    x = b.Relu(b.BatchNormalization(x, *b.normal(3, 3), b.normal(3) ** 2))
    graph = imported(b, x, tmp_path)
    assert sequence(graph) == "Conv Clip DepthToSpace"
    assert graph.accelerator.operations[0].weights.shape == (12, 1, 1, 4)


def test_a_wide_depthwise_transposed_convolution_stays_depthwise(tmp_path):
    b = Builder([1, 40, 3, 4])
    y = b.ConvTranspose(b.input, b.normal(40, 1, 4, 4), strides=[2, 2], pads=[1] * 4, group=40)
    graph = imported(b, y, tmp_path)
    assert [node.groups for node in graph.accelerator.operations if isinstance(node, ops.Conv)] == [
        40
    ] * 4


@pytest.mark.parametrize(
    "shuffle",
    [
        lambda b, x: b.DepthToSpace(x, blocksize=2, mode="DCR"),
        lambda b, x: b.DepthToSpace(x, blocksize=2, mode="CRD"),
        lambda b, x: b.Reshape(
            b.Transpose(b.Reshape(x, [1, 2, 2, 2, 40, 50]), perm=[0, 1, 4, 2, 5, 3]),
            [1, 2, 80, 100],
        ),
    ],
    ids=["DCR", "CRD", "spelt out"],
)
def test_a_pixel_shuffle_needs_no_copy(tmp_path, shuffle):
    b = Builder([1, 1, 42, 52])
    y = conv(b, b.Relu(shuffle(b, b.Tanh(conv(b, b.input)))))
    assert sequence(imported(b, y, tmp_path)) == "Conv Pointwise DepthToSpace Conv"


def test_a_u_nets_crop_has_no_weights(tmp_path):
    b = Builder([1, 3, 22, 22])
    skip = conv(b, b.input)
    x = b.MaxPool(skip, kernel_shape=[2, 2], strides=[2, 2])
    x = b.ConvTranspose(conv(b, x), b.normal(8, 4, 2, 2), strides=[2, 2])
    x = b.Concat(b.Slice(skip, [2, 2], [18, 18], [2, 3]), x, axis=1)
    counts = kinds(imported(b, conv(b, x), tmp_path))
    assert counts == {"Conv": 4, "MaxPool": 1, "DepthToSpace": 1, "Resample": 2, "Concat": 1}


def test_a_focus_stem_leaves_the_input_a_picture(tmp_path):
    b = Builder([1, 3, 8, 8])
    parts = [b.Slice(b.input, [i, j], [8, 8], [2, 3], [2, 2]) for j in (0, 1) for i in (0, 1)]
    graph = imported(b, conv(b, b.Concat(*parts, axis=1), pads=[1] * 4), tmp_path)
    assert graph.accelerator.input.shape == (8, 8, 3)
    assert [node.window for node in graph.accelerator.operations] == [
        Window((6, 6), (2, 2), pads=(2,) * 4)
    ]


def test_a_split_that_is_joined_again_is_copied_once(tmp_path):
    """The block of YOLOv8."""
    b = Builder([1, 3, 6, 6])
    left, right = b.Split(b.Relu(conv(b, b.input, 32)), split=[16, 16], axis=1, outputs=2)
    x = b.Concat(left, right, b.Add(right, conv(b, right, 16, pads=[1] * 4)), axis=1)
    assert sequence(imported(b, conv(b, x), tmp_path)) == "Conv Clip Conv Conv Add Concat Conv"


@pytest.mark.parametrize(("kernel", "layers"), [(1, 2), (3, 3)])
def test_a_convolution_reads_past_a_slice_if_that_is_no_more_work(tmp_path, kernel, layers):
    b = Builder([1, 3, 6, 6])
    x = b.Slice(b.Relu(conv(b, b.input, 16)), [8], [16], [1])
    assert kinds(imported(b, conv(b, x, 8, kernel), tmp_path))["Conv"] == layers


@pytest.mark.parametrize("mode", ["nearest", "linear"])
def test_resize_between_the_halves_of_a_quantisation(tmp_path, mode):
    b = Builder([1, 3, 6, 6])
    x = b.Resize(b.QuantizeLinear(conv(b, b.input), 0.02), None, [1.0, 1.0, 2.0, 2.0], mode=mode)
    graph = imported(b, b.DequantizeLinear(x, 0.02), tmp_path, tolerance=0.01)
    assert sequence(graph) == "Conv Clip Resample Resample"


def test_pixels_into_channels_after_padding(tmp_path):
    b = Builder([1, 3, 41, 41])
    x = b.Pad(conv(b, b.input), pads=[0, 0, 0, 0, 0, 0, 1, 1])
    parts = [b.Slice(x, [i, j], [40, 40], [2, 3], [2, 2]) for j in (0, 1) for i in (0, 1)]
    for deep in (b.SpaceToDepth(x, blocksize=2), b.Concat(*parts, axis=1)):
        imported(b, conv(b, deep), tmp_path)


def test_coordinates_joined_to_an_image(tmp_path):
    b = Builder([1, 3, 6, 6])
    imported(b, conv(b, b.Concat(conv(b, b.input), b.normal(1, 2, 4, 4), axis=1)), tmp_path)


def test_deeplabs_widest_dilation(tmp_path):
    b = Builder([1, 256, 65, 65])
    y = conv(b, b.input, 2, dilations=[36, 36], pads=[36] * 4)
    [node] = import_onnx(b.save(y, tmp_path)).accelerator.operations
    assert (node.window.dilation, node.window.pads) == ((36, 36), (36,) * 4)


@pytest.mark.parametrize("operator", ["ReduceMax", "ReduceMean"])
@pytest.mark.parametrize("shape", [(16, 8, 4), (3, 8, 16), (4, 4, 4)])
@pytest.mark.parametrize("channels_last", [False, True])
def test_the_layout_comes_from_a_later_layer(tmp_path, operator, shape, channels_last):
    b = Builder([1, *shape])
    x = b.Transpose(b.input, perm=TO_NCHW) if channels_last else b.input
    graph = imported(b, conv(b, b.node(operator, x, axes=[3]), pads=[1] * 4), tmp_path)
    assert graph.accelerator.input.shape == (*x.shape[2:], x.shape[1])
    assert len(graph.accelerator.operations) == 2


@pytest.mark.parametrize("varies", [(6,), (12, 1), (2, 12, 6)])
@pytest.mark.parametrize("clipped", [False, True])
def test_the_host_normalises_raw_sensors(tmp_path, varies, clipped):
    b = Builder([1, 2, 12, 6])
    x = b.Div(b.Sub(b.input, b.normal(*varies)), np.exp(b.normal(*varies)))
    x = b.Clip(x, min=-3.0, max=3.0) if clipped else x
    graph = imported(b, conv(b, x, pads=[1] * 4), tmp_path)
    assert sequence(graph) == ("Add Clip Conv" if clipped else "Add Conv")
    assert graph.accelerator.operations[0].bias.shape == (12, 6, 2)


def test_an_input_that_is_also_read_as_it_is_gets_no_step_by_element(tmp_path):
    b = Builder([1, 2, 6, 6])
    y = b.Add(conv(b, b.Sub(b.input, b.normal(6, 6))), conv(b, b.input))
    assert all(
        n.bias.ndim == 1
        for n in imported(b, y, tmp_path).accelerator.operations
        if isinstance(n, ops.Add)
    )


def _qdq(b, x, scale, between=lambda q: q, zero=None):
    zero = np.zeros(np.shape(scale), np.uint8) if zero is None else zero
    return b.DequantizeLinear(between(b.QuantizeLinear(x, scale, zero)), scale, zero)


def _to_three(b):
    return lambda q: b.Clip(q, np.array(0, np.uint8), np.array(3, np.uint8))


COARSE = {
    "a clip of the integers": lambda b, x: _qdq(b, x, 0.7, _to_three(b)),
    "by channel": lambda b, x: _qdq(b, x, np.linspace(0.5, 1, 16, dtype="f4"), _to_three(b)),
    "a minimum": lambda b, x: _qdq(b, x, 0.7, lambda q: b.Min(q, np.array(1, np.uint8))),
    "a clip before": lambda b, x: _qdq(b, b.Clip(x, min=0.0, max=2.0), 2 / 3),
    "a clip after": lambda b, x: b.Clip(_qdq(b, x, 0.5, zero=np.int8(-5)), min=-0.8, max=0.7),
    "a sigmoid before": lambda b, x: _qdq(b, b.Sigmoid(x), 1 / 3),
    "a cast": lambda b, x: b.Clip(b.Cast(b.QuantizeLinear(x, 0.7), to=TensorProto.FLOAT), max=3.0),
    "a four-bit type": lambda b, x: b.DequantizeLinear(
        b.QuantizeLinear(x, 0.5, output_dtype=TensorProto.INT4), 0.5
    ),
    "thresholds": lambda b, x: b.Cast(b.Greater(x, b.normal(16)), to=TensorProto.FLOAT),
    "shrink": lambda b, x: b.Shrink(x, lambd=-0.5, bias=0.3),
}


@pytest.mark.parametrize("form", COARSE)
def test_coarse_rounding_is_part_of_the_function(tmp_path, form):
    b = Builder([20, 6], opset=21)
    x = COARSE[form](b, b.MatMul(b.input, b.normal(6, 16)))
    assert kinds(imported(b, b.MatMul(x, b.normal(16, 3)), tmp_path))["Pointwise"] == 1


@pytest.mark.parametrize(("step", "expected"), [(1 / 3, 2 / 3), (1 / 256, 0.622459)])
def test_padding_is_rounded_only_if_the_rest_is(tmp_path, step, expected):
    b = Builder([1, 2, 3, 3])
    x = b.Sigmoid(b.Pad(conv(b, b.input), pads=[0, 0, 1, 1] * 2, constant_value=0.5))
    graph = import_onnx(b.save(_qdq(b, x, step), tmp_path))
    assert evaluate(graph, b.input.data)[0, 0, 0, 0] == pytest.approx(expected, abs=1e-5)


def test_fine_rounding_is_dropped_and_its_range_is_kept(tmp_path):
    b = Builder([20, 6])
    x = b.MatMul(b.input, b.normal(6, 16))
    graph = import_onnx(b.save(_qdq(b, b.Clip(x, min=0.0, max=6.0), 0.125), tmp_path))
    assert sequence(graph) == "Conv Clip"
    np.testing.assert_allclose(evaluate(graph, b.input.data), x.data.clip(0, 6), atol=1e-5)
