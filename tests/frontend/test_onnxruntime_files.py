"""Files that onnxruntime's own optimiser and quantiser have been through import as the original."""

import logging

import numpy as np
import onnx
import pytest
from onnx import helper

from digital_neuron.frontend import ort
from digital_neuron.frontend.ort import blocked
from digital_neuron.frontend.ort.quantised import unsign_weights
from digital_neuron.ir.onnx.session import session
from digital_neuron.messages.errors import CheckError, UserError
from digital_neuron.pipeline import read_model
from frontend.agreement import evaluate
from frontend.builder import Builder

SAME = {"pads": [1, 1, 1, 1]}


def conv(b, x, filters, side=1, **settings):
    depth = x.shape[1] // settings.get("group", 1)
    weights = b.normal(filters, depth, side, side, scale=(depth * side * side) ** -0.5)
    return b.Conv(x, weights, b.normal(filters, scale=0.2), **settings)


def dense(b, x, outputs):
    weights = b.normal(outputs, x.shape[1], scale=x.shape[1] ** -0.5)
    return b.Gemm(x, weights, b.normal(outputs, scale=0.2), transB=1)


def residual(b):
    x = b.MaxPool(b.Relu(conv(b, b.input, 32, 3, **SAME)), kernel_shape=[2, 2], strides=[2, 2])
    y = b.Clip(conv(b, x, 32, 3, group=32, **SAME), min=0.0, max=1.5)
    x = b.Relu(b.Add(conv(b, y, 32), x))
    x = b.Concat(b.LeakyRelu(conv(b, x, 16), alpha=0.2), b.Sigmoid(conv(b, x, 16)), axis=1)
    x = b.AveragePool(conv(b, x, 20, 3, **SAME), kernel_shape=[2, 2], strides=[2, 2])
    return b.Softmax(dense(b, b.Relu(dense(b, b.Flatten(x), 12)), 5), axis=1)


def gated(b):
    x = conv(b, b.input, 32, 3, strides=[2, 2], **SAME)
    x = b.Mul(x, b.Sigmoid(x))
    squeezed = b.Relu(conv(b, b.GlobalAveragePool(x), 8))
    x = b.Mul(x, b.HardSigmoid(conv(b, squeezed, 32), alpha=0.3, beta=0.4))
    x = b.Add(x, conv(b, b.GlobalAveragePool(x), 32))
    settings = {"coordinate_transformation_mode": "asymmetric", "nearest_mode": "floor"}
    x = b.Resize(conv(b, x, 16), np.zeros(0, "f4"), [1.0, 1.0, 2.0, 2.0], **settings)
    return b.Tanh(conv(b, x, 3))


def perceptron(b):
    x = b.Add(b.MatMul(b.Flatten(b.input), b.normal(192, 24, scale=0.1)), b.normal(24))
    x = b.Mul(b.Mul(x, b.Add(b.Erf(b.Div(x, 2**0.5)), 1.0)), 0.5)
    x = b.Mul(b.MatMul(x, b.normal(24, 16, scale=0.4)), 0.5)
    return dense(b, b.LeakyRelu(dense(b, x, 8), alpha=0.3), 4)


def optimised(path, level):
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.log_severity_level, options.intra_op_num_threads = 3, 1
    options.graph_optimization_level = getattr(onnxruntime.GraphOptimizationLevel, level)
    options.optimized_model_filepath = str(result := path.with_suffix(".optimised.onnx"))
    onnxruntime.InferenceSession(path, options, ["CPUExecutionProvider"])
    return result


def quantised(path, x, form="QOperator", data="QUInt8", per_channel=False):
    from onnxruntime import quantization as q

    result = path.with_suffix(".quantised.onnx")
    if form == "dynamic":
        q.quantize_dynamic(path, result, weight_type=q.QuantType.QUInt8)
        return result

    class Reader(q.CalibrationDataReader):
        feeds = ({"x": sample[None]} for sample in x)

        def get_next(self):
            return next(self.feeds, None)

    settings = {"activation_type": q.QuantType[data], "per_channel": per_channel}
    q.quantize_static(path, result, Reader(), q.QuantFormat[form], **settings)
    return result


def original(network, folder, opset=13):
    b = Builder([1, 3, 8, 8], opset)
    return b.save(network(b), folder), b.samples(16)


def operators(path):
    return {node.op_type for node in onnx.load(path).graph.node}


def assert_imports_as(path, source, x, share):
    model, expected = read_model(path), evaluate(read_model(source).graph, x)
    model.check(x)
    for actual in (evaluate(model.graph, x), *model.reference(x).values()):
        assert np.sqrt(np.mean((actual - expected) ** 2)) <= share * expected.std()
    return model


@pytest.mark.parametrize(
    ("network", "opset", "fused"),
    [
        (residual, 13, {"FusedConv", "FusedGemm"}),
        (residual, 9, {"FusedConv", "FusedGemm"}),
        (gated, 13, {"FusedConv", "QuickGelu"}),
        (perceptron, 13, {"Gelu", "FusedMatMul", "FusedGemm"}),
    ],
)
def test_fused_operators(tmp_path, network, opset, fused):
    source, x = original(network, tmp_path, opset)
    path = optimised(source, "ORT_ENABLE_EXTENDED")
    assert operators(path) >= fused
    assert assert_imports_as(path, source, x, 1e-4).synthetic_samples(2) is None


@pytest.mark.parametrize(("network", "opset"), [(residual, 13), (residual, 9), (gated, 13)])
def test_channels_in_blocks_import_with_a_notice(tmp_path, caplog, network, opset):
    source, x = original(network, tmp_path, opset)
    path = optimised(source, "ORT_ENABLE_ALL")
    if "ReorderOutput" not in operators(path):
        pytest.skip("onnxruntime has no blocked layout on this processor")
    with caplog.at_level(logging.WARNING):
        model = assert_imports_as(path, source, x, 1e-4)
    assert f"in blocks of {blocked.block()} channels" in caplog.text
    assert (
        len(model.graph.accelerator.operations)
        <= len(read_model(source).graph.accelerator.operations) + 2
    )


@pytest.mark.parametrize(
    ("network", "settings", "level", "expected"),
    [
        (residual, {}, None, {"QLinearConv", "QLinearAdd", "QLinearConcat", "QGemm"}),
        (residual, {"data": "QInt8", "per_channel": True}, None, {"QLinearAveragePool"}),
        (residual, {"per_channel": True}, "ORT_ENABLE_ALL", {"QLinearSoftmax"}),
        (residual, {"form": "QDQ"}, "ORT_ENABLE_ALL", {"QLinearConv"}),
        (gated, {}, None, {"QLinearMul", "QLinearSigmoid", "QLinearGlobalAveragePool"}),
        (gated, {}, "ORT_ENABLE_ALL", {"Transpose"}),
        (perceptron, {"per_channel": True}, None, {"QLinearMatMul", "QLinearLeakyRelu"}),
    ],
)
def test_quantised_operators(tmp_path, network, settings, level, expected):
    source, x = original(network, tmp_path)
    path = quantised(source, x, **settings)
    path = optimised(path, level) if level else path
    assert operators(path) >= expected
    model = assert_imports_as(path, source, x, 0.1)
    made_up = model.synthetic_samples(4)
    np.testing.assert_allclose([made_up.min(), made_up.max()], [x.min(), x.max()], atol=0.05)


@pytest.mark.parametrize(
    ("level", "expected"),
    [(None, {"ConvInteger", "MatMulInteger"}), ("ORT_ENABLE_EXTENDED", {"DynamicQuantizeMatMul"})],
)
def test_dynamic_quantisation_leaves_a_float_model(tmp_path, level, expected):
    source, x = original(residual, tmp_path)
    path = quantised(source, x, "dynamic")
    path = optimised(path, level) if level else path
    assert operators(path) >= expected
    assert assert_imports_as(path, source, x, 0.1).synthetic_samples(2) is None


def test_a_dynamic_scale_that_does_not_cancel_is_refused(tmp_path):
    b = Builder([1, 6])
    integers, _, zero = b.DynamicQuantizeLinear(b.input, outputs=3)
    sums = b.MatMulInteger(integers, np.ones((6, 2), np.uint8), zero)
    with pytest.raises(UserError, match="DynamicQuantizeLinear"):
        read_model(b.save(b.Cast(sums, to=onnx.TensorProto.FLOAT), tmp_path))


@pytest.mark.parametrize("form", ["fused", "QOperator", "dynamic"])
def test_a_wrong_rewriting_is_caught(tmp_path, monkeypatch, form):
    source, x = original(residual, tmp_path)
    path = (
        optimised(source, "ORT_ENABLE_EXTENDED") if form == "fused" else quantised(source, x, form)
    )
    rewrite = ort.rewrite

    def with_pads_moved(model):
        rewriting = rewrite(model)
        conv = next(node for node in rewriting.model.graph.node if node.op_type == "Conv")
        [pads] = (attribute for attribute in conv.attribute if attribute.name == "pads")
        pads.CopyFrom(helper.make_attribute("pads", [0, 1, 2, 1]))
        return rewriting

    monkeypatch.setattr(ort, "rewrite", with_pads_moved)
    with pytest.raises(CheckError, match="differs from the file's own interpreter"):
        read_model(path).check(x)


def test_unsigned_weights_give_the_exact_sums(tmp_path):
    """With the largest data and weights, which is where a pair of products would saturate."""
    b = Builder([1, 64], dtype=np.uint8)
    weights = np.full((64, 2), [127, -128], np.int8)
    model = b.model(b.MatMulInteger(b.input, weights, np.uint8(0), np.int8(0)))
    unsign_weights(model)
    assert model.graph.node[0].input[1].endswith("unsigned")
    [sums] = session(model)({"x": np.full((1, 64), 255, np.uint8)})
    assert sums.tolist() == [[64 * 255 * 127, 64 * 255 * -128]]
