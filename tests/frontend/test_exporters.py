"""Models as exporters really write them import unedited, and what should fold away does."""

import numpy as np
import onnx
import pytest
from onnx import TensorProto, helper, numpy_helper

from frontend.agreement import check_against_onnxruntime, evaluate, import_onnx, imported, kinds
from frontend.builder import Builder, declare

TO_NCHW, TO_NHWC = [0, 3, 1, 2], [0, 2, 3, 1]


def conv(b, x, filters=4, kernel=3, **attributes):
    weights = b.normal(filters, x.shape[1], *[kernel] * (x.ndim - 2), scale=0.3)
    return b.Conv(x, weights, b.normal(filters), **attributes)


def dense(b, x, outputs=5):
    return b.Gemm(x, b.normal(outputs, x.shape[1], scale=0.2), b.normal(outputs), transB=1)


def batch_norm(b, x):
    scale, bias, mean, root = b.normal(4, x.shape[1])
    return b.BatchNormalization(x, scale, bias, mean, root**2 + 0.1)


def small_cnn(b):
    x = b.MaxPool(b.Relu(conv(b, b.input)), kernel_shape=[2, 2], strides=[2, 2])
    return dense(b, b.Flatten(x))


SMALL_CNN = {"Conv": 2, "Clip": 1, "MaxPool": 1}


@pytest.mark.parametrize("opset", range(7, onnx.defs.onnx_opset_version() + 1))
def test_every_opset(tmp_path, opset):
    b = Builder([1, 2, 6, 6], opset)
    x = b.Clip(batch_norm(b, conv(b, b.Pad(b.input, pads=[0, 0, 1, 0] * 2))), min=0.0, max=6.0)
    x = b.Squeeze(b.ReduceMean(b.Dropout(x), axes=[2, 3]), axes=[2, 3])
    graph = imported(b, b.Softmax(dense(b, x)), tmp_path)
    assert kinds(graph) == {"Conv": 2, "Clip": 1, "AveragePool": 1}


@pytest.mark.parametrize("first", ["batch", None, -1, 0, 1, 10])
def test_a_symbolic_or_fixed_batch(tmp_path, first):
    b = Builder([10 if first == 10 else 1, 2, 6, 6])
    x = b.Relu(conv(b, b.input))
    y = dense(b, b.Reshape(x, [x.shape[0], -1]))
    model = b.model(y)
    model.graph.input[0].CopyFrom(declare("x", "f4", [first, 2, 6, 6]))
    assert imported(b, y, tmp_path, model).input.shape == (2, 6, 6)


def _list_initialisers_first(graph):
    listed = [declare(t.name, "f4", list(t.dims)) for t in graph.initializer] + list(graph.input)
    graph.ClearField("input")
    graph.input.extend(listed)


def _reverse_nodes(graph):
    graph.node.reverse()


def _drop_names(graph):
    for node in graph.node:
        node.name = ""


def _spell_out_the_domain(graph):
    for node in graph.node:
        node.domain = "ai.onnx"


def _add_an_unread_input(graph):
    graph.input.insert(0, declare("training", "?", []))


def _add_dead_nodes(graph):
    graph.node.insert(0, helper.make_node("NonZero", ["x"], ["unread"]))


def _store_as_lists(graph):
    for tensor in graph.initializer:
        tensor.float_data.extend(numpy_helper.to_array(tensor).ravel())
        tensor.ClearField("raw_data")


def _store_sparsely(graph):
    for tensor in graph.initializer:
        values = numpy_helper.from_array(numpy_helper.to_array(tensor).ravel(), tensor.name)
        indices = numpy_helper.from_array(np.arange(values.dims[0]))
        graph.sparse_initializer.append(helper.make_sparse_tensor(values, indices, tensor.dims))
    graph.ClearField("initializer")


@pytest.mark.parametrize(
    "edit",
    [
        *(_list_initialisers_first, _reverse_nodes, _drop_names, _spell_out_the_domain),
        *(_add_an_unread_input, _add_dead_nodes, _store_as_lists, _store_sparsely),
    ],
)
def test_a_file_laid_out_in_another_way(tmp_path, edit):
    b = Builder([1, 2, 6, 6])
    model = b.model(y := small_cnn(b))
    edit(model.graph)
    graph = imported(b, y, tmp_path, model)
    assert kinds(graph) == SMALL_CNN
    assert all(node.name for node in graph.accelerator.operations)


def test_local_functions_are_inlined(tmp_path):
    b = Builder([1, 2, 6, 6])
    model = b.model(y := small_cnn(b))
    body = [helper.make_node("Relu", ["a"], ["b"])]
    model.functions.append(helper.make_function("own", "Act", "a", "b", body, model.opset_import))
    model.opset_import.append(helper.make_opsetid("own", 1))
    model.graph.node[1].domain, model.graph.node[1].op_type = "own", "Act"
    assert kinds(imported(b, y, tmp_path, model)) == SMALL_CNN


@pytest.mark.parametrize("dtype", ["float16", "float64"])
def test_a_model_in_another_precision(tmp_path, dtype):
    b = Builder([1, 2, 6, 6], dtype=dtype)
    x = b.Relu(b.Conv(b.input, b.normal(4, 2, 3, 3).astype(dtype)))
    y = b.MatMul(b.Flatten(x), b.normal(64, 5).astype(dtype))
    assert kinds(imported(b, y, tmp_path, tolerance=3e-3)) == {"Conv": 2, "Clip": 1}


def test_pytorchs_view_is_shape_arithmetic(tmp_path):
    b = Builder([2, 2, 6, 6], 11)
    x = b.Relu(conv(b, b.input))
    batch = b.Unsqueeze(
        b.Gather(b.Shape(x), b.Constant(value=numpy_helper.from_array(np.array(0)))), axes=[0]
    )
    y = dense(b, b.Reshape(x, b.Concat(batch, [-1], axis=0)))
    assert kinds(imported(b, y, tmp_path)) == {"Conv": 2, "Clip": 1}


def test_pytorchs_squeeze_is_an_if(tmp_path):
    b = Builder([2, 6], 11)
    x = dense(b, b.input, 1)
    y = b.Squeeze(x, axes=[1])
    squeeze = b.nodes.pop()
    then, otherwise = (
        helper.make_graph([node], "branch", [], [declare("z", "f4", None)])
        for node in (
            helper.make_node("Squeeze", [x.name], ["z"], axes=[1]),
            helper.make_node("Identity", [x.name], ["z"]),
        )
    )
    condition = b.Equal(b.Gather(b.Shape(x), [1]), [1]).name
    b.nodes.append(
        helper.make_node("If", [condition], squeeze.output, then_branch=then, else_branch=otherwise)
    )
    assert imported(b, y, tmp_path).host.heads[0].shape == ()


def test_tensorflows_transposes_and_unfused_arithmetic_fold_away(tmp_path):
    b = Builder([1, 7, 8, 3], 13)
    x = b.Transpose(b.Div(b.Sub(b.input, b.normal(3)), b.normal(3) + 4), perm=TO_NCHW)
    x = b.Add(b.Transpose(conv(b, x), perm=TO_NHWC), b.normal(4))
    x = b.Relu(b.Add(b.Mul(x, b.normal(1, 1, 1, 4)), b.normal(4)))
    x = b.Transpose(b.Pad(x, pads=[0, 0, 0, 0, 0, 1, 1, 0]), perm=TO_NCHW)
    x = b.Transpose(conv(b, x, strides=[2, 2]), perm=TO_NHWC)
    batch = b.Slice(b.Cast(b.Shape(x), to=TensorProto.INT32), [0], [1])
    shape = b.Cast(b.Concat(batch, np.array([-1], "i4"), axis=0), to=TensorProto.INT64)
    x = b.Reshape(x, shape)
    y = b.Softmax(b.Add(b.MatMul(x, b.normal(x.shape[1], 5, scale=0.1)), b.normal(5)))
    graph = imported(b, y, tmp_path)
    assert kinds(graph) == {"Conv": 3, "Clip": 1}
    assert graph.accelerator.input.shape == (7, 8, 3)
    assert graph.accelerator.operations[2].window.pads == (0, 0, 1, 1)
    assert graph.host.heads[0].softmax == ((0,), False)


def test_kerass_1d_convolution_is_a_2d_one_between_reshapes(tmp_path):
    b = Builder([1, 20, 3], 13)
    x = b.Transpose(b.Unsqueeze(b.input, axes=[1]), perm=TO_NCHW)
    x = b.Squeeze(b.Transpose(b.Conv(x, b.normal(4, 3, 1, 5)), perm=TO_NHWC), axes=[1])
    graph = imported(b, b.ReduceMean(x, axes=[1], keepdims=0), tmp_path)
    assert kinds(graph) == {"Conv": 1, "AveragePool": 1}
    assert graph.accelerator.input.shape == (1, 20, 3)


def test_cntks_weights_are_reshaped_in_the_graph(tmp_path):
    b = Builder([1, 1, 6, 6], 8)
    x = b.Conv(b.input, b.normal(4, 1, 2, 2), auto_pad="SAME_UPPER", pads=None)
    x = b.Reshape(b.Relu(b.Add(x, b.normal(4, 1, 1))), [1, 144])
    y = b.Add(b.MatMul(x, b.Reshape(b.normal(4, 6, 6, 5), [144, 5])), b.normal(1, 5))
    assert kinds(imported(b, y, tmp_path)) == {"Conv": 2, "Clip": 1}


def _hard_swish(b, x):
    return b.Mul(x, b.Div(b.Clip(b.Add(x, 3.0), min=0.0, max=6.0), 6.0))


@pytest.mark.parametrize(
    "activation",
    [
        _hard_swish,
        lambda b, x: b.Mul(x, b.Sigmoid(x)),
        lambda b, x: b.Mul(x, b.Tanh(b.Softplus(x))),
        lambda b, x: b.Mul(b.Mul(x, b.Add(b.Erf(b.Div(x, 1.4142135)), 1.0)), 0.5),
        lambda b, x: b.Mul(x, b.Mul(b.Clip(b.Add(x, 3.0), min=0.0, max=6.0), b.normal(4, 1, 1))),
    ],
    ids=["hard swish", "silu", "mish", "gelu", "hard swish with the next gain in it"],
)
def test_a_spelt_out_activation_is_one_table(tmp_path, activation):
    b = Builder([1, 2, 6, 6], 11)
    y = conv(b, activation(b, batch_norm(b, conv(b, b.input))))
    assert kinds(imported(b, y, tmp_path)) == {"Conv": 2, "Pointwise": 1}


def test_a_spelt_out_activation_of_a_flattened_and_normalised_image(tmp_path):
    b = Builder([1, 2, 6, 6], 11)
    y = _hard_swish(b, batch_norm(b, b.Flatten(conv(b, b.input))))
    assert kinds(imported(b, y, tmp_path))["Pointwise"] == 1


def test_a_shift_before_padding_is_not_folded_into_the_convolution(tmp_path):
    b = Builder([1, 2, 6, 6])
    y = conv(b, batch_norm(b, b.Relu(conv(b, b.input))), pads=[1] * 4)
    assert kinds(imported(b, y, tmp_path)) == {"Conv": 2, "Clip": 1, "Add": 1}


def test_a_mean_image_is_subtracted(tmp_path):
    b = Builder([1, 2, 6, 5])
    imported(b, conv(b, b.Sub(b.input, b.normal(2, 6, 5))), tmp_path)


@pytest.mark.parametrize("channels_last", [False, True])
def test_a_decoder_reshapes_a_vector_to_an_image(tmp_path, channels_last):
    b = Builder([2, 8])
    x = b.Reshape(b.Relu(dense(b, b.input, 60)), [-1, 3, 4, 5])
    x = conv(b, b.Transpose(x, perm=TO_NCHW) if channels_last else x, 2, pads=[1] * 4)
    graph = imported(b, b.Sigmoid(x), tmp_path)
    assert graph.host.heads[0].shape == x.shape[1:]


@pytest.mark.parametrize(("opset", "axes"), [(11, (0, 1, 2)), (13, (0,))])
def test_softmaxs_axis_changed_its_meaning_in_opset_13(tmp_path, opset, axes):
    b = Builder([1, 2, 6, 6], opset)
    graph = imported(b, b.LogSoftmax(conv(b, b.input), axis=1), tmp_path)
    assert graph.host.heads[0].softmax == (axes, True)


def test_a_logarithm_after_softmax_stays_on_the_host(tmp_path):
    b = Builder([1, 6])
    graph = imported(b, b.Identity(b.Log(b.Softmax(dense(b, b.input)))), tmp_path)
    assert graph.host.heads[0].softmax == ((0,), True)


@pytest.mark.parametrize(
    ("attributes", "expected"),
    [
        ({"dilations": [2], "auto_pad": "SAME_UPPER"}, [1, 2, 3, 4, 5, 6, 7, 6]),
        ({"strides": [4], "auto_pad": "SAME_UPPER"}, [1, 5]),
        ({"strides": [4], "auto_pad": "SAME_LOWER"}, [1, 5]),
    ],
)
def test_same_padding_follows_the_specification_where_onnxruntime_does_not(
    tmp_path, attributes, expected
):
    b = Builder([1, 1, 8])
    graph = imported(b, b.MaxPool(b.input, kernel_shape=[2], **attributes), tmp_path)
    assert evaluate(graph, np.arange(8.0).reshape(1, 1, 8)).ravel().tolist() == expected


@pytest.mark.parametrize("dtype", ["int8", "uint8"])
def test_an_integer_input_and_output(tmp_path, dtype):
    """The input is the integers themselves, and the output is what its integers mean."""
    b = Builder([1, 6], dtype=dtype)
    zero = np.array(np.iinfo(dtype).min, dtype)
    x = b.DequantizeLinear(b.input, 0.01, zero + np.array(100, dtype))
    real = dense(b, x, 40)
    graph = import_onnx(path := b.save(b.QuantizeLinear(real, 0.02, zero), tmp_path))
    # A zero point at the bottom of the range is how exporters write a Relu.
    assert real.data.min() < 0
    np.testing.assert_allclose(evaluate(graph, b.input.data), real.data.clip(0, 5.1), atol=1e-5)
    check_against_onnxruntime(path, graph, b.samples(8))


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"per_channel": True, "extra_options": {"AddQDQPairToWeight": True}},
        {"extra_options": {"UseQDQContribOps": True}},
    ],
    ids=["plain", "per channel", "com.microsoft"],
)
def test_onnxruntimes_own_quantiser(tmp_path, settings):
    from onnxruntime import quantization

    b = Builder([1, 2, 6, 6])
    original, x = b.save(small_cnn(b), tmp_path), b.samples(16)

    class Reader(quantization.CalibrationDataReader):
        feeds = iter([{"x": sample[None]} for sample in x])

        def get_next(self):
            return next(self.feeds, None)

    quantization.quantize_static(original, path := tmp_path / "qdq.onnx", Reader(), **settings)
    assert any(node.op_type == "DequantizeLinear" for node in onnx.load(path).graph.node)
    graph = import_onnx(path)
    check_against_onnxruntime(path, graph, x)
    assert set(kinds(graph)) == set(SMALL_CNN)
    np.testing.assert_allclose(evaluate(graph, x), evaluate(import_onnx(original), x), atol=0.15)
