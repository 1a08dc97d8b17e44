"""Each TFLite operator, after a convolution, computes what LiteRT's does."""

import re
import struct
from pathlib import Path

import numpy as np
import pytest
from ai_edge_litert import schema_py_generated as schema
from flatbuffers import flexbuffers

from digital_neuron.frontend.tflite.dilation import DILATED
from digital_neuron.frontend.tflite.operators import CONVERTERS
from digital_neuron.pipeline import read_model
from tflite.agreement import imported
from tflite.builder import RELU, RELU6, RELU_N1_TO_1, VALID, Builder, options
from tflite.recurrent_layers import AFRESH, WITH_STATE
from tflite.storage import FLOAT_FORMS, INTEGER_FORMS, save

pytestmark = pytest.mark.usefixtures("litert_here")


def dilated(b, x, layer, block=(2, 3), pads=((2, 2), (3, 3)), crops=((0, 0), (0, 0))):
    dealt = b.SPACE_TO_BATCH_ND(x, list(block), list(pads))
    return b.BATCH_TO_SPACE_ND(layer(dealt), list(block), list(crops))


def gate(b, x):
    squeezed = b.conv(b.reduce("MEAN", x, [1, 2], keep=True), 2, activation=RELU)
    return b.binary("MUL", x, b.LOGISTIC(b.conv(squeezed, x.shape[3])))


def flattened_by_shape(b, x):
    shape = b.SHAPE(x, o=options("Shape", outType=schema.TensorType.INT32), types="i")
    batch = b.sliced(shape, [0], [1], shrinkAxis=1, types="i")
    size = b.reduce("REDUCE_PROD", b.sliced(shape, [1], [0], end=1, types="i"), [0], types="i")
    return b.RESHAPE(x, b.PACK(batch, size, o=options("Pack", valuesCount=2), types="i"))


def resized_by_shape(b, x):
    sizes = b.sliced(b.SHAPE(x, o=options("Shape", outType=2), types="i"), [1], [3], types="i")
    return b.RESIZE_BILINEAR(x, b.MUL(sizes, 2, types="i"), o=options("ResizeBilinear"))


def mediapipe_transposed(b, x):
    settings = {"custom": struct.pack("<3i", 1, 2, 2), "shape": (1, 16, 12, 3)}
    return b.Convolution2DTransposeBias(x, b.normal(3, 2, 2, 4), b.normal(3), **settings)


def index(b, kind, x, axis, dtype="i"):
    table = options(kind.title().replace("_", ""), outputType=2 if dtype == "i" else 4)
    return b.add(kind, x, axis, o=table, types=dtype)


def keypoints(b, x):
    """As MoveNet ends: the place of each heat map's peak, and the offsets found there."""
    places = index(b, "ARG_MAX", b.RESHAPE(b.LOGISTIC(x), [1, 48, 4]), 1)
    rows, columns = b.FLOOR_DIV(places, 6, types="i"), b.FLOOR_MOD(places, 6, types="i")
    where = b.PACK(rows, columns, o=options("Pack", valuesCount=2, axis=-1), types="i")
    offsets = b.GATHER_ND(b.SQUEEZE(b.conv(x, 2), o=options("Squeeze", squeezeDims=[0])), where)
    down, across = b.UNPACK(offsets, o=options("Unpack", num=2, axis=-1), types="ff")
    return [b.ADD(b.CAST(rows), down), b.ADD(b.CAST(columns), across)]


def detections(b, x, **changes):
    settings = {
        **{"max_detections": 12, "max_classes_per_detection": 1, "num_classes": 3},
        **{"nms_score_threshold": 0.6, "nms_iou_threshold": 0.3, "detections_per_class": 3},
        **{"y_scale": 10.0, "x_scale": 9.0, "h_scale": 5.0, "w_scale": 4.0},
    }
    boxes = b.RESHAPE(b.conv(x, 4), [1, 48, 4])
    scores = b.LOGISTIC(b.RESHAPE(b.conv(x, 4), [1, 48, 4]))
    anchors = b.rng.uniform([0, 0, 0.2, 0.2], [1, 1, 0.6, 0.6], (48, 4)).astype(np.float32)
    custom = bytes(flexbuffers.Dumps(settings | changes))
    outputs = b.TFLite_Detection_PostProcess(boxes, scores, anchors, custom=custom, types="ffff")
    for tensor in outputs[:3]:
        tensor.data[:, int(outputs[3].data.item()) :] = 0
    return outputs


def positive(b, x):
    return b.ADD(b.ABS(x), 0.5)


def compared(b, kind, x):
    return b.add(kind, b.ROUND(x), 0.0, types="?")


def unary(kind, before=lambda b, x: x):
    return lambda b, x: b.add(kind, before(b, x))


# Each of these is followed by another convolution, so it must run on the accelerator.
LAYERS = {
    "conv": lambda b, x: b.conv(x, 5, (3, 2), stride=(2, 1), activation=RELU6),
    "conv valid": lambda b, x: b.conv(x, 3, (2, 3), dilation=(3, 2), padding=VALID),
    "conv with a stride over its kernel": lambda b, x: b.conv(x, 3, stride=(3, 4)),
    "depthwise": lambda b, x: b.depthwise(x, (4, 3), 2, stride=(2, 2), activation=RELU_N1_TO_1),
    "dilated by batches": lambda b, x: dilated(b, x, lambda y: b.depthwise(y, padding=VALID)),
    "dilated and cropped": lambda b, x: dilated(
        b,
        x,
        lambda y: b.conv(y, 3, (3, 3), padding=VALID),
        (3, 2),
        ((3, 4), (2, 2)),
        ((0, 1), (3, 0)),
    ),
    "transposed": lambda b, x: b.transposed(x, 3, (3, 4), (2, 2), (16, 12)),
    "transposed to an odd size": lambda b, x: b.transposed(x, 2, (3, 3), (2, 2), (15, 11)),
    "transposed valid": lambda b, x: b.transposed(x, 2, (3, 2), (2, 3), (18, 17), VALID, False),
    "dense at each pixel": lambda b, x: b.dense(x, 5, 4, RELU, keepNumDims=True),
    "dense": lambda b, x: b.RESHAPE(b.dense(x, 6, biased=False), [1, 1, 1, 6]),
    "max pool": lambda b, x: b.pool("MAX", x, (3, 2), stride=(2, 2), activation=RELU),
    "average pool": lambda b, x: b.pool("AVERAGE", x, (3, 3), stride=(2, 1)),
    "mean": lambda b, x: b.reduce("MEAN", x, [2, 1], keep=True),
    "gate": gate,
    "add": lambda b, x: b.binary("ADD", x, b.conv(x, 4), RELU),
    "subtract": lambda b, x: b.binary("SUB", b.normal(4), x),
    "scale": lambda b, x: b.binary("MUL", x, b.normal(1, 1, 4), RELU6),
    "join": lambda b, x: b.join(x, b.conv(x, 3, activation=RELU), axis=-1),
    "pad": lambda b, x: b.PAD(x, [[0, 0], [0, 1], [2, 1], [0, 0]]),
    "pad of channels": lambda b, x: b.ADD(b.PAD(x, [[0, 0]] * 3 + [[0, 3]]), b.conv(x, 7)),
    "bilinear": lambda b, x: b.resize("Bilinear", x, (16, 9)),
    "bilinear by centres": lambda b, x: b.resize("Bilinear", x, (16, 12), centres=True),
    "bilinear by corners": lambda b, x: b.resize("Bilinear", x, (5, 16), corners=True),
    "bilinear to a computed size": resized_by_shape,
    "nearest": lambda b, x: b.resize("NearestNeighbor", x, (16, 18), centres=True),
    "nearest by a fraction": lambda b, x: b.resize("NearestNeighbor", x, (13, 4)),
    "nearest by corners": lambda b, x: b.resize("NearestNeighbor", x, (15, 12), corners=True),
    "split": lambda b, x: b.ADD(*b.SPLIT(3, x, o=options("Split", numSplits=2), types="ff")),
    "crop": lambda b, x: b.SLICE(x, [0, 1, 2, 1], [1, 5, -1, 2]),
    **{kind: unary(kind) for kind in ("RELU", "RELU6", "LOGISTIC", "TANH")},
    "LEAKY_RELU": lambda b, x: b.LEAKY_RELU(x, o=options("LeakyRelu", alpha=0.2)),
}
EIGHT_BIT_LAYERS = {
    "grouped": lambda b, x: b.conv(x, 6, (3, 3), groups=2),
    "HARD_SWISH": unary("HARD_SWISH"),
    "PRELU": lambda b, x: b.PRELU(x, b.normal(1, 1, 4)),
    "depth to space": lambda b, x: b.DEPTH_TO_SPACE(x, o=options("DepthToSpace", blockSize=2)),
    "space to depth": lambda b, x: b.SPACE_TO_DEPTH(x, o=options("SpaceToDepth", blockSize=2)),
    "pad with a value": lambda b, x: b.PADV2(x, [[0, 0], [1, 1], [1, 0], [0, 0]], -1.5),
    **{
        f"mirror {mode} {width}": lambda b, x, mode=mode, width=width: b.MIRROR_PAD(
            x, [[0, 0], [width, 1], [0, width], [0, 0]], o=options("MirrorPad", mode=mode)
        )
        for mode, width in ((0, 2), (1, 1), (1, 3))
    },
    "maximum": lambda b, x: b.MINIMUM(b.MAXIMUM(x, -0.5), 1.0),
    "largest of each row": lambda b, x: b.reduce("REDUCE_MAX", x, [2], keep=True),
    "sum": lambda b, x: b.reduce("SUM", x, [-3], keep=True),
    "transpose": lambda b, x: b.TRANSPOSE(x, [0, 2, 1, 3]),
    **{kind: unary(kind) for kind in ("RELU_N1_TO_1", "RELU_0_TO_1")},
}
FLOAT_LAYERS = {
    "MediaPipe's transposed": mediapipe_transposed,
    "sum of three": lambda b, x: b.ADD_N(x, b.conv(x, 4), b.conv(x, 4)),
    "divide": lambda b, x: b.binary("DIV", x, [2.0, -3.0, 0.5, 4.0], RELU),
    "matrix product": lambda b, x: b.BATCH_MATMUL(
        x, b.normal(3, 4), o=options("BatchMatMul", adjY=1)
    ),
    "POW": lambda b, x: b.POW(positive(b, x), 1.5),
    "GELU": lambda b, x: b.GELU(b.GELU(x, o=options("Gelu", approximate=1)), o=options("Gelu")),
    **{kind: unary(kind) for kind in ("ABS", "NEG", "ELU", "EXP", "SIN", "COS", "SQUARE")},
    **{kind: unary(kind, positive) for kind in ("LOG", "SQRT", "RSQRT")},
}
# These end the network.
ENDS = {
    "softmax": lambda b, x: b.SOFTMAX(b.dense(x, 5), o=options("Softmax", beta=1.0)),
    "softmax with a temperature": lambda b, x: b.SOFTMAX(x, o=options("Softmax", beta=0.4)),
    "L2 normalisation": lambda b, x: b.L2_NORMALIZATION(b.dense(x, 8), o=options("L2Norm")),
    "two heads": lambda b, x: [b.conv(x, 2), b.LOGISTIC(b.conv(x, 3, stride=(2, 2)))],
    "heads joined": lambda b, x: b.join(
        *(b.RESHAPE(b.conv(x, 6, stride=(n, n)), [1, -1, 3]) for n in (1, 2)), axis=1
    ),
    "flattened by its shape": lambda b, x: b.dense(flattened_by_shape(b, x), 3),
    "reshaped by its options": lambda b, x: b.RESHAPE(x, o=options("Reshape", newShape=[1, -1])),
    "classes": lambda b, x: [index(b, "ARG_MAX", x, 3, "q"), index(b, "ARG_MIN", x, -2)],
    "top three": lambda b, x: b.TOPK_V2(b.dense(x, 9), 3, types="fi"),
    "split unevenly": lambda b, x: b.SPLIT_V(
        x, [1, -1, 2], 1, o=options("SplitV", numSplits=3), types="fff"
    ),
    "slice backwards": lambda b, x: b.sliced(
        x, [0, -2, 9, 1], [1, 0, -9, 0], [1, -2, -1, 2], end=8
    ),
    "slice by offsets": lambda b, x: b.STRIDED_SLICE(
        x, [0, -3, -5, 2], [1, 3, 2, 2], [1] * 4, o=options("StridedSlice", beginMask=8, offset=1)
    ),
    "slice back by offsets": lambda b, x: b.STRIDED_SLICE(
        x, [0, -2, 5, -4], [1, -4, -3, 4], [1, -2, -1, 1], o=options("StridedSlice", offset=1)
    ),
    "slice with an ellipsis": lambda b, x: b.sliced(
        x, [0, 0, 2, -1], [0, 0, 5, 0], ellipsis=1, newAxis=2, shrinkAxis=8
    ),
    "gather": lambda b, x: b.GATHER(x, [[3, 0], [1, 1]], o=options("Gather", axis=-1)),
    "new axis": lambda b, x: b.EXPAND_DIMS(b.reduce("REDUCE_MIN", x, [1]), -1),
    "tile": lambda b, x: b.TILE(b.REVERSE_V2(x, [2]), [1, 2, 1, 1]),
}
FLOAT_ENDS = {
    "keypoints": keypoints,
    "log softmax": lambda b, x: b.LOG_SOFTMAX(b.dense(x, 5)),
    "gather for each batch": lambda b, x: b.GATHER(
        x,
        index(b, "ARG_MAX", b.RESHAPE(x, [1, 2, 96]), 1),
        o=options("Gather", axis=2, batchDims=1),
    ),
    "choice": lambda b, x: b.SELECT_V2(compared(b, "GREATER", x), x, b.ZEROS_LIKE(x)),
    "choice of rows": lambda b, x: b.SELECT([True], x, b.FILL([1, 8, 6, 4], 2.0)),
    "logic": lambda b, x: [
        b.reduce(
            kind,
            b.add(logic, compared(b, left, x), compared(b, right, x), types="?"),
            [3],
            types="?",
        )
        for kind, logic, left, right in (
            ("REDUCE_ANY", "LOGICAL_AND", "GREATER_EQUAL", "NOT_EQUAL"),
            ("REDUCE_ALL", "LOGICAL_OR", "LESS", "EQUAL"),
        )
    ],
    "mask": lambda b, x: b.CAST(b.LOGICAL_NOT(compared(b, "LESS_EQUAL", x), types="?")),
    "running sum": lambda b, x: b.CUMSUM(x, 2, o=options("Cumsum", exclusive=1, reverse=1)),
    "distance": lambda b, x: b.SQUARED_DIFFERENCE(x, b.conv(x, 4)),
    "remainders": lambda b, x: [b.FLOOR_DIV(x, -0.7), b.FLOOR_MOD(x, -0.7)],
    "whole remainders": lambda b, x: [
        b.add(kind, b.CAST(b.MUL(x, 9.0), types="i"), -4, types="i")
        for kind in ("FLOOR_DIV", "FLOOR_MOD")
    ],
    "grid": lambda b, x: b.ADD(
        x,
        b.BROADCAST_TO(
            b.CAST(b.RANGE(0, b.RANK(x, types="i"), 1, types="i")),
            b.BROADCAST_ARGS([6, 1], [1, 4], types="i"),
        ),
    ),
    **{kind: unary(kind) for kind in ("FLOOR", "CEIL", "SIGN")},
    "detections": detections,
    "few detections": lambda b, x: detections(b, x, nms_score_threshold=0.85, num_classes=4),
    "no detections": lambda b, x: detections(b, x, nms_score_threshold=2.0),
    "detections by class": lambda b, x: detections(b, x, use_regular_nms=True, max_detections=8),
    "few detections by class": lambda b, x: detections(b, x, use_regular_nms=True),
}

_EIGHT_BITS = ("float32", "int8", "uint8")
TABLES = [
    (LAYERS, True, (*FLOAT_FORMS, *INTEGER_FORMS)),
    (EIGHT_BIT_LAYERS, True, _EIGHT_BITS),
    (FLOAT_LAYERS, True, ("float32",)),
    (ENDS, False, _EIGHT_BITS),
    (FLOAT_ENDS, False, ("float32",)),
]


def built(case, is_layer):
    b = Builder()
    y = case(b, b.conv(b.input, 4, (3, 3)))
    return b, b.conv(y, 3) if is_layer else y


@pytest.mark.parametrize(
    ("case", "is_layer", "form"),
    [
        pytest.param(case, is_layer, form, id=f"{name}, {form}")
        for table, is_layer, forms in TABLES
        for name, case in table.items()
        for form in forms
    ],
)
def test_an_operator_computes_what_litert_does(tmp_path, case, is_layer, form):
    model = imported(*built(case, is_layer), tmp_path, form)
    assert not (is_layer and model.graph.host.tail)


def test_each_operator_has_a_case_and_is_in_the_manual():
    known = {kind for kind in CONVERTERS if not kind.endswith(DILATED)}
    known |= {"SPACE_TO_BATCH_ND", "BATCH_TO_SPACE_ND"}
    cases = [built(case, False)[0] for table, *_ in TABLES for case in table.values()]
    for layer in (*AFRESH.values(), *WITH_STATE.values()):
        cases.append(b := Builder((1, 3, 4)))
        layer(b, b.input)
    tested = {op.kind for b in cases for op in b.operators} | {"QUANTIZE", "DEQUANTIZE", "DENSIFY"}
    assert tested | {"DYNAMIC_UPDATE_SLICE"} == known  # That is within a loop.
    page = (Path(__file__).parents[2] / "docs/reference/model-files.md").read_text()
    table = page.partition("### Operators")[2].partition("\n#")[0]
    assert set(re.findall(r"`([A-Z]\w+)`", table)) == known


@pytest.mark.parametrize("by_class", [False, True])
def test_detections_whose_quantised_scores_tie(tmp_path, by_class):
    b = Builder()
    settings = {"use_regular_nms": by_class, "detections_per_class": 40, "max_detections": 40}
    x = b.MUL(b.conv(b.input, 4), 4.0)
    outputs = detections(b, x, nms_score_threshold=0.5, nms_iou_threshold=0.6, **settings)
    path, sample = save(b, outputs, tmp_path, "uint8")
    model = read_model(path)
    [scores] = model.reference(sample)[outputs[2].name]
    assert len(set(scores[scores > 0])) < np.count_nonzero(scores) - 5
    model.front_end.check_conversion(model.signature.batches_of(model.synthetic_samples(6)))
    model.check(sample)
