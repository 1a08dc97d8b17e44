"""Where a model is cut into the accelerator's part and the tail, in the manner of shipped ones."""

import shlex

import numpy as np
import onnx
import pytest
from onnx import TensorProto

from digital_neuron.ir import ops
from digital_neuron.pipeline import read_model
from frontend.agreement import import_onnx, imported, kinds, refusal, refusals
from frontend.builder import Builder

TO_NHWC = [0, 2, 3, 1]


def conv(b, x, filters=8, kernel=3, stride=1):
    weights = b.normal(filters, x.shape[1], kernel, kernel, scale=0.5 / kernel)
    return b.Conv(x, weights, b.normal(filters), strides=[stride] * 2, pads=[kernel // 2] * 4)


def silu(b, x):
    return b.Mul(x, b.Sigmoid(x))


def pyramid(b):
    """Feature maps of 8 x 8 and 4 x 4."""
    fine = silu(b, conv(b, b.input))
    coarse = silu(b, conv(b, fine, stride=2))
    enlarged = b.Resize(coarse, None, [1.0, 1.0, 2.0, 2.0])
    return silu(b, conv(b, b.Concat(fine, enlarged, axis=1))), coarse


def makers(graph):
    """The kind of node behind each head."""
    return [type(graph.accelerator.makers[tensor]) for tensor in graph.accelerator.outputs]


def batches(test):
    forms = [(1, True), (1, False), (3, False)]
    return pytest.mark.parametrize(("batch", "symbolic"), forms)(test)


@batches
def test_yolov5_decodes_each_stride_and_then_joins_them(tmp_path, batch, symbolic):
    b = Builder([batch, 3, 8, 8], symbolic=symbolic)
    rows = []
    for stride, x in zip((8.0, 16.0), pyramid(b), strict=True):
        side = x.shape[2]
        x = b.Reshape(conv(b, x, 21, 1), [-1, 3, 7, side, side])
        x = b.Sigmoid(b.Transpose(x, perm=[0, 1, 3, 4, 2]))
        centre, size, scores = b.Split(x, split=[2, 2, 3], axis=4, outputs=3)
        centre = b.Mul(b.Add(b.Mul(centre, 2.0), b.normal(1, 3, side, side, 2)), stride)
        size = b.Mul(b.Pow(b.Mul(size, 2.0), 2.0), b.normal(1, 3, 1, 1, 2))
        rows.append(b.Reshape(b.Concat(centre, size, scores, axis=4), [0, -1, 7]))
    graph = imported(b, b.Concat(*rows, axis=1), tmp_path)
    assert makers(graph) == [ops.Conv] * 2
    assert kinds(graph) == {"Conv": 5, "Pointwise": 3, "Resample": 2, "Concat": 1}
    assert graph.host.tail.operators.count("Sigmoid") == 2


def yolov8(b, bins):
    maps = [b.Concat(conv(b, x, 4 * 6, 1), conv(b, x, 3, 1), axis=1) for x in pyramid(b)]
    x = b.Concat(*(b.Reshape(x, [0, 27, -1]) for x in maps), axis=2)
    sides, scores = b.Split(x, split=[24, 3], axis=1, outputs=2)
    sides = b.Softmax(b.Transpose(b.Reshape(sides, [0, 4, 6, -1]), perm=[0, 2, 1, 3]), axis=1)
    sides = b.Reshape(b.Conv(sides, bins.reshape(1, 6, 1, 1)), [0, 4, -1])
    return b.Concat(b.Mul(b.Add(sides, b.normal(4, 80)), b.normal(80)), b.Sigmoid(scores), axis=1)


@batches
def test_yolov8s_last_conv_is_the_mean_of_a_distribution(tmp_path, batch, symbolic):
    b = Builder([batch, 3, 8, 8], symbolic=symbolic)
    graph = imported(b, yolov8(b, np.arange(6, dtype=np.float32)), tmp_path)
    assert makers(graph) == [ops.Conv] * 4
    assert "ReduceSum" in graph.host.tail.operators


def test_learned_weights_after_a_softmax_are_not_left_to_the_host(tmp_path):
    b = Builder([1, 3, 8, 8])
    assert kinds(imported(b, yolov8(b, b.normal(6)), tmp_path))["Exponentials"] == 1


@pytest.mark.parametrize("operator", ["MatMul", "Gemm"])
def test_nanodets_integral(tmp_path, operator):
    b = Builder([1, 3, 8, 8])
    sides = b.Reshape(b.Transpose(conv(b, b.input, 32), perm=TO_NHWC), [-1, 8])
    mean = b.node(operator, b.Softmax(sides), np.arange(8, dtype=np.float32)[:, None])
    assert makers(imported(b, b.Reshape(mean, [1, -1, 4]), tmp_path)) == [ops.Conv]


def test_movenet_looks_offsets_up_at_the_peak_of_a_heat_map(tmp_path):
    b = Builder([1, 3, 8, 8])
    x = pyramid(b)[0]
    heat = b.Sigmoid(b.Transpose(conv(b, x, 5, 1), perm=TO_NHWC))
    offsets = b.Squeeze(b.Transpose(conv(b, x, 2, 1), perm=TO_NHWC), axes=[0])
    peak = b.ArgMax(b.Reshape(heat, [-1, 5]), axis=0, keepdims=0)
    place = b.Concat(*(b.Unsqueeze(n, axes=[1]) for n in (b.Div(peak, 8), b.Mod(peak, 8))), axis=1)
    points = b.Add(b.GatherND(offsets, place), b.Cast(place, to=TensorProto.FLOAT))
    graph = imported(b, b.Reshape(points, b.Concat([1], b.Shape(points), axis=0)), tmp_path)
    assert makers(graph) == [ops.Conv] * 2


def test_centernet_finds_its_peaks_on_the_host(tmp_path):
    b = Builder([1, 3, 8, 8])
    heat = b.Sigmoid(conv(b, b.input, 2))
    is_peak = b.Equal(heat, b.MaxPool(heat, kernel_shape=[3, 3], pads=[1] * 4))
    peaks = b.Flatten(b.Mul(heat, b.Cast(is_peak, to=TensorProto.FLOAT)))
    graph = imported(b, b.TopK(peaks, [3], outputs=2), tmp_path)
    assert kinds(graph) == {"Conv": 1}


@batches
def test_a_segmenter_enlarges_on_the_accelerator_and_picks_on_the_host(tmp_path, batch, symbolic):
    b = Builder([batch, 3, 5, 5], symbolic=symbolic)
    settings = {"mode": "linear", "coordinate_transformation_mode": "align_corners"}
    logits = b.Resize(conv(b, b.input), None, None, [batch, 8, 17, 17], **settings)
    graph = imported(b, y := b.ArgMax(logits, axis=1), tmp_path)
    assert (makers(graph), graph.host.tail.operators) == ([ops.Resample], ("ArgMax",))
    assert graph.run(b.samples(4))[y.name].dtype == np.int64


def test_a_pool_that_onnxruntime_gets_wrong_stays_on_the_accelerator(tmp_path):
    b = Builder([1, 3, 8, 8])
    settings = {"kernel_shape": [2, 2], "dilations": [2, 2], "auto_pad": "SAME_UPPER"}
    pooled = b.MaxPool(b.Sigmoid(conv(b, b.input)), **settings)
    assert makers(imported(b, b.Hardmax(pooled), tmp_path)) == [ops.MaxPool]


def test_suppression_that_is_padded_to_a_fixed_length(tmp_path):
    b = Builder([1, 3, 4, 4])
    boxes = b.Reshape(b.Transpose(conv(b, b.input, 4), perm=TO_NHWC), [1, 16, 4])
    scores = b.Reshape(b.Sigmoid(conv(b, b.input, 2)), [1, 2, 16])
    chosen = b.NonMaxSuppression(boxes, scores, [3], [0.5], [0.9])
    obstacle, advice = refusal(b.model(b.Gather(chosen, [2], axis=1)), tmp_path)
    assert obstacle.endswith("(NonMaxSuppression): the shape of its result depends on the data")
    assert advice.endswith(f"--cut-at {boxes.name} --cut-at {scores.name}")
    padded = b.Slice(b.Concat(chosen, np.full((6, 3), -1), axis=0), [0], [6])
    imported(b, b.Reshape(padded, [1, 6, 3]), tmp_path)


@pytest.mark.parametrize("ending", ["Sigmoid", "Exp", "Softmax"])
def test_one_output_that_the_accelerator_can_compute_has_no_tail(tmp_path, ending):
    b = Builder([1, 3, 4, 4])
    x = b.Concat(conv(b, b.input), b.Sigmoid(conv(b, b.input)), axis=1)
    graph = imported(b, y := b.node(ending, x), tmp_path)
    assert (graph.host.tail, [head.name for head in graph.host.heads]) == (None, [y.name])


def test_a_detector_with_a_pyramid_joins_even_flat_heads_on_the_host(tmp_path):
    b = Builder([1, 3, 8, 8])
    rows = [b.Flatten(conv(b, x, 5)) for x in pyramid(b)]
    assert imported(b, b.Concat(*rows, axis=1), tmp_path).host.tail.operators == ("Concat",)


def test_several_outputs_that_need_no_tail(tmp_path):
    b = Builder([2, 3, 8, 8])
    fine, coarse = pyramid(b)
    classes = b.Softmax(b.Flatten(b.GlobalAveragePool(conv(b, coarse))))
    graph = imported(b, [classes, fine, coarse], tmp_path)
    assert graph.host.tail is None
    assert [head.softmax is None for head in graph.host.heads] == [False, True, True]


def test_outputs_that_are_one_tensor_the_input_or_a_constant(tmp_path):
    b = Builder([1, 3, 4, 4])
    x = conv(b, b.input)
    outputs = [b.Flatten(x), b.Identity(x), b.Relu(b.input), b.Identity(b.input)]
    assert len(set(imported(b, outputs, tmp_path).accelerator.outputs)) == 4
    anchors = b.Identity(b.normal(1, 16, 4))
    assert imported(b, [x, b.Softmax(x), anchors], tmp_path).host.tail.operators == ("Softmax",)


def test_a_length_is_taken_on_the_host_from_the_same_head(tmp_path):
    b = Builder([2, 6])
    x = b.MatMul(b.input, b.normal(6, 16))
    y = b.Mul(x, b.Reciprocal(b.Sqrt(b.ReduceSum(b.Mul(x, x), axes=[1]))))
    assert kinds(imported(b, y, tmp_path)) == {"Conv": 1}


def test_a_quantised_tail_takes_and_gives_real_values(tmp_path):
    b = Builder([1, 3, 8, 8])
    zero = np.array(3, np.int8)
    rows = [b.Reshape(b.QuantizeLinear(conv(b, x, 2), 0.05, zero), [1, 2, -1]) for x in pyramid(b)]
    joined = b.Concat(*rows, axis=2)
    graph = import_onnx(b.save(joined, tmp_path))
    [actual] = graph.run(b.input.data).values()
    assert np.mean(np.abs(actual - (joined.data - 3.0) * 0.05) > 1e-5) < 0.02


def test_a_tail_may_not_mix_the_samples_of_a_fixed_batch(tmp_path):
    b = Builder([3, 6], symbolic=False)
    x = b.LpNormalization(b.MatMul(b.input, b.normal(6, 4)), axis=0)
    assert "mixes the samples" in refusals(b.model(x), tmp_path)[-1]


def test_the_tensors_that_a_refusal_names_can_be_cut_at(tmp_path):
    b = Builder([1, 3, 8, 8])
    fine, coarse = pyramid(b)
    odd = conv(b, b.LRN(conv(b, fine), size=3))
    model = b.model(b.Add(odd, fine), b.Sigmoid(conv(b, coarse)), b.Hardmax(coarse))
    for node in model.graph.node:
        for names in (node.input, node.output):
            names[:] = ["a name; with 'marks'" if n == fine.name else n for n in names]
    _, *advice = refusal(model, tmp_path)
    words, flags = "\n".join(advice).replace("\\\n", "").split("with:")
    assert words.startswith("5 of its 6 ")
    assert set(shlex.split(flags)[::2]) == {"--cut-at"}
    onnx.save(model, path := tmp_path / "model.onnx")
    assert kinds(read_model(path, cut_at=shlex.split(flags)[1::2]).graph)["Conv"] == 5
