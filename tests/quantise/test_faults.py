"""Models of the kinds that quantisers get wrong, from the file to the outputs that a user sees.

The measure is the worst channel's RMS difference from onnxruntime, over its standard deviation.
"""

from math import prod

import numpy as np
import onnx
import onnxruntime
import pytest
from onnx import TensorProto, helper, numpy_helper

from digital_neuron import compile_network, run_network
from dn_tools.data import MissingData, data_path


class Model:
    """A chain of ONNX nodes. `y` is the last one's output, and `shape` that of a sample of it."""

    def __init__(self, shape, seed):
        self.rng, self.input_shape, self.shape = np.random.default_rng(seed), shape, shape
        self.nodes, self.constants, self.y = [], [], "x"

    def then(self, operator, *operands, **attributes):
        names = []
        for operand in operands:
            if not isinstance(operand, str):
                array = operand if isinstance(operand, np.integer) else np.float32(operand)
                self.constants.append(numpy_helper.from_array(array, f"c{len(self.constants)}"))
            names.append(operand if isinstance(operand, str) else self.constants[-1].name)
        output = f"{operator}{len(self.nodes)}"
        self.nodes.append(helper.make_node(operator, [self.y, *names], [output], **attributes))
        self.y = output
        return self

    def dense(self, size, gain=1.0, bias=0.0, divisor=1.0):
        inputs, self.shape = prod(self.shape), (size,)
        weights = self.rng.normal(size=(inputs, size)) * gain / np.reshape(divisor, (-1, 1))
        return self.then("Flatten").then("Gemm", weights / inputs**0.5, bias * np.ones(size))

    def conv(self, size, gain=1.0, bias=0.0, group=1):
        shape = (size, self.shape[0] // group, 3, 3)
        weights = self.rng.normal(size=shape) * np.reshape(gain, (-1, 1, 1, 1))
        self.shape = (size, *self.shape[1:])
        operands = weights / prod(shape[1:]) ** 0.5, bias * np.ones(size)
        return self.then("Conv", *operands, pads=[1] * 4, group=group)

    def rounded(self, step, low, high):
        self.then("QuantizeLinear", step, np.int8(0)).then("Clip", np.int8(low), np.int8(high))
        return self.then("DequantizeLinear", step, np.int8(0))

    def normal(self):
        return self.rng.normal(size=(500, *self.input_shape))

    def save(self, path):
        ends = [
            [helper.make_tensor_value_info(name, TensorProto.FLOAT, [1, *shape])]
            for name, shape in (("x", self.input_shape), (self.y, self.shape))
        ]
        graph = helper.make_graph(self.nodes, "net", *ends, self.constants)
        opsets = [helper.make_opsetid("", 17)]
        onnx.save(helper.make_model(graph, opset_imports=opsets, ir_version=8), path)
        return path


def outputs_of_very_different_sizes(seed):
    net, sizes = Model((10,), seed), np.geomspace(0.01, 1e4, 5)
    net.dense(24).then("Relu").dense(5, sizes, sizes).then("Relu")
    return net, net.normal(), 0.05


def an_add_of_scales_far_apart(seed):
    net, sizes = Model((6, 5, 5), seed), np.geomspace(1e-3, 1e3, 6)
    side = net.conv(6, sizes).then("Relu").y
    net.y = "x"
    net.conv(6, net.rng.permutation(sizes)).then("Add", side)
    return net, net.normal(), 0.05


def channel_ranges_before_a_table(seed):
    net, sizes = Model((3, 6, 6), seed), np.geomspace(0.1, 30, 12)
    sums = net.conv(12, sizes).y
    net.then("Sigmoid").then("Mul", sums).conv(12, 1 / sizes, group=12).then("HardSwish").conv(3)
    return net, net.normal(), 0.06


def channel_ranges_before_a_leaky_relu(seed):
    net, sizes = Model((8,), seed), np.geomspace(0.01, 100, 40)
    net.dense(40, sizes).then("LeakyRelu", alpha=0.1).dense(3, divisor=sizes)
    return net, net.normal(), 0.05


def scores_that_are_seldom_high(seed):
    net = Model((3, 8, 8), seed)
    net.conv(8).then("Relu").conv(3, 1.2, np.array([0, -9, -12])).then("Sigmoid")
    return net, net.normal(), 0.10


def rare_events(seed):
    net = Model((1, 6, 6), seed)
    net.conv(6).then("Relu").then("GlobalMaxPool")
    net.then("Flatten").then("MatMul", net.rng.uniform(0, 1, (6, 2))).shape = (2,)
    x = net.normal() / 20
    x[::30, 0, 2, 3] += 3
    return net, x, 0.05


def flags_that_calibration_never_sets(seed):
    net = Model((10,), seed)
    net.dense(24).then("Relu").dense(3)
    x = net.normal() / 10
    x[:, :4] = net.rng.random((500, 4)) < 0.3
    x[:300, :2] = 0
    return net, x, 0.05


def raw_sensors_in_the_columns_of_an_image(seed):
    net, sizes, centres = Model((1, 8, 4), seed), [300, 0.002, 1, 40], [1e5, 0, 9.8, -5]
    net.then("Sub", centres).then("Div", sizes).conv(6).then("Relu").dense(3)
    return net, net.normal() * sizes + centres, 0.05


def two_bits_throughout(seed):
    net = Model((12,), seed)
    net.rounded(0.7, -2, 1).dense(16, 2).rounded(1.0, 0, 3).dense(16).rounded(0.5, 0, 3).dense(3)
    return net, net.normal(), 0.10


def one_bit_throughout(seed):
    net = Model((12,), seed)
    net.then("Sign").dense(16).then("Sign").dense(16).then("Sign").dense(3)
    return net, net.normal(), 0.10


def the_logarithm_of_an_energy(seed):
    net = Model((16,), seed)
    net.then("Add", 1e-6).then("Log").dense(16, 0.3).then("Relu").dense(3)
    return net, np.exp(2.5 * net.normal()), 0.05


KINDS = [
    outputs_of_very_different_sizes,
    an_add_of_scales_far_apart,
    channel_ranges_before_a_table,
    channel_ranges_before_a_leaky_relu,
    scores_that_are_seldom_high,
    rare_events,
    flags_that_calibration_never_sets,
    raw_sensors_in_the_columns_of_an_image,
    two_bits_throughout,
    one_bit_throughout,
    the_logarithm_of_an_energy,
]
SHARED = {
    "regression_output_ranges_relu": 0.05,
    "residual_scales_apart": 0.15,
    "depthwise_channel_ranges_hard_swish": 0.08,
    "sigmoid_of_rare_scores": 0.10,
    "rare_real_spikes": 0.15,
    "rare_flags": 0.05,
    "raw_sensor_features": 0.06,
    "raw_sensor_window_as_image": 0.05,
    "two_bit_activations": None,
    "detector_head_two_strides": 0.05,
    "shrink_negative_threshold": 0.10,
    "nearest_resize_tie": 0.10,
}
"""Each model's limit. None stands for 15 % or a warning."""


def worst_channel(path, compiled, x):
    options = onnxruntime.SessionOptions()
    options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_DISABLE_ALL
    options.intra_op_num_threads = 1
    session = onnxruntime.InferenceSession(path, options)
    exact = np.concatenate([session.run(None, {"x": sample[None]})[0] for sample in x])
    ours, others = run_network(compiled, x, backend="model").outputs, (0, *range(2, exact.ndim))
    return np.max(np.sqrt(np.mean((ours - exact) ** 2, axis=others)) / exact.std(axis=others))


def compiled_and_error(folder, net, x):
    path, x = net.save(folder / "net.onnx"), x.astype(np.float32)
    compiled = compile_network(path, x[:300])
    return compiled, worst_channel(path, compiled, x[300:])


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", KINDS)
def test_a_kind_is_within_its_limit(kind, seed, tmp_path):
    net, x, limit = kind(seed)
    assert compiled_and_error(tmp_path, net, x)[1] < limit


def test_a_function_too_steep_for_bytes_is_named(tmp_path):
    net = Model((8,), 0)
    net.dense(8).then("Abs").then("Add", 1e-3).then("Reciprocal").dense(2)
    compiled, error = compiled_and_error(tmp_path, net, net.normal())
    assert error > 0.15 < compiled.quality.error
    assert "grows most at layer 'Gemm1'" in compiled.quality.warnings[-1]


def test_input_with_rare_large_values_is_right_or_warned_of(tmp_path):
    net = Model((6,), 0)
    net.dense(16).then("Relu").dense(2)
    compiled, error = compiled_and_error(tmp_path, net, np.exp(1.3 * net.normal()))
    assert error < 0.2 or "Rare samples" in " ".join(compiled.quality.warnings)
    assert compiled_and_error(tmp_path, net, net.normal())[0].quality.warnings == ()


def test_an_8_bit_rounding_that_is_coarse_for_the_data_is_followed(tmp_path):
    net = Model((12,), 0)
    net.rounded(0.05, -128, 127).dense(16).rounded(1.5, -128, 127).dense(3)
    compiled, error = compiled_and_error(tmp_path, net, net.normal())
    assert error < 0.2
    assert error / 2 < compiled.quality.error
    assert "the layers follow it" in compiled.quality.summary[-1]


@pytest.mark.parametrize("name", SHARED)
def test_a_shared_model_is_within_its_limit_on_the_rtl(name):
    try:
        folder = data_path(f"faults/{name}")
    except MissingData as missing:
        pytest.skip(str(missing))
    path, x = folder / "net.onnx", np.load(folder / "test.npy")
    compiled = compile_network(path, folder / "calibration.npy")
    error = worst_channel(path, compiled, x)
    if SHARED[name] is None:
        assert error < 0.15 or "agrees poorly" in compiled.quality.warnings[-1]
    else:
        assert error < SHARED[name]
    # A staircase's error is a few wrong steps, which the calibration samples may happen to lack.
    is_stepped = name == "two_bit_activations"
    assert error < max(2 * compiled.quality.error, 0.1 if is_stepped else 0.05)
    assert run_network(compiled, x[:20]).mismatches == 0
