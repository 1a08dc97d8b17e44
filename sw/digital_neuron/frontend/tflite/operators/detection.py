"""TFLite_Detection_PostProcess, which ends the SSD and EfficientDet models of TensorFlow.

It decodes boxes against their anchors, suppresses those that overlap a better one, and gives the
best as boxes, classes, scores and a count. Rows beyond the count are zeros.
"""

import numpy as np
from flatbuffers import flexbuffers

from digital_neuron.frontend.tflite.call import Call, Converter
from digital_neuron.frontend.tflite.operators.moves import reshape
from digital_neuron.frontend.tflite.writer import Value
from digital_neuron.ir.limits import Refusal

POSTPROCESS = "TFLite_Detection_PostProcess"
MAX_DETECTIONS = 1 << 16
_FLOAT = np.dtype(np.float32)


def _setting(call: Call, name: str, default: float | None = None) -> float:
    try:
        return float(flexbuffers.GetRoot(call.operator.custom_options).AsMap[name].AsFloat)
    except KeyError:
        if default is None:
            raise Refusal(f"its option {name!r} is missing") from None
        return default


def _corners(call: Call, count: int) -> Value:
    """(anchor, 4) as top, left, bottom and right. Any further columns are keypoints."""
    onnx, anchors = call.onnx, call.constant(2, "anchors").reshape(count, 4)
    scales = np.array([_setting(call, f"{side}_scale") for side in "yxhw"], np.float32)
    codes = reshape(call, call.x, [count, -1])
    shift = onnx.Div(onnx.Slice(codes, [0], [2], [1]), scales[:2])
    growth = onnx.Div(onnx.Slice(codes, [2], [4], [1]), scales[2:])
    centre = onnx.Add(onnx.Mul(shift, anchors[:, 2:]), anchors[:, :2])
    half = onnx.Mul(onnx.Exp(growth), anchors[:, 2:] / 2)
    return onnx.Concat(onnx.Sub(centre, half), onnx.Add(centre, half), axis=1)


def _survivors(call: Call, boxes: Value, scores: Value, each: int, most: int) -> list[Value]:
    """The `most` best scores that suppression leaves, and their places in (group, anchor) order.

    Where there are too few, the rest score minus infinity.
    """
    onnx, (groups, count) = call.onnx, scores.shape
    # TFLite keeps a score that equals the threshold, and ONNX does not.
    least = np.nextafter(np.float32(_setting(call, "nms_score_threshold")), np.float32(-np.inf))
    triples = onnx.NonMaxSuppression(
        reshape(call, boxes, [1, count, 4]),
        reshape(call, scores, [1, groups, count]),
        [each],
        [_setting(call, "nms_iou_threshold")],
        least.reshape(1),
    )
    places = onnx.ReduceSum(onnx.Mul(triples, [0, count, 1]), [1], keepdims=0)
    places = onnx.Concat(places, np.full(most, groups * count), axis=0)
    listed = onnx.Concat(reshape(call, scores, [-1]), [-np.inf], axis=0)
    best, ranks = onnx.several("TopK", 2, onnx.Gather(listed, places), [most])
    return [onnx.Reshape(values, [most]) for values in (best, onnx.Gather(places, ranks))]


def _postprocess(call: Call) -> list[Value]:
    onnx, (batch, count, columns) = call.onnx, call.value(1).shape
    classes, most = int(_setting(call, "num_classes")), int(_setting(call, "max_detections"))
    if _setting(call, "max_classes_per_detection", 1) != 1:
        raise Refusal("it gives several classes for one box: cut at its inputs with --cut-at")
    if batch != 1 or columns - classes not in (0, 1) or not 0 < most <= MAX_DETECTIONS:
        raise Refusal(f"it cannot find {most:,} of {classes:,} classes in {columns:,} scores")
    boxes, scores = _corners(call, count), reshape(call, call.value(1), [count, columns])
    scores = onnx.Slice(scores, [columns - classes], [columns], [1])  # Without the background.
    if _setting(call, "use_regular_nms", 0):
        each = min(int(_setting(call, "detections_per_class", 100)), most)
        best, places = _survivors(call, boxes, onnx.Transpose(scores, perm=[1, 0]), each, most)
        anchors, labels = onnx.Mod(places, count), onnx.Div(places, count)
    else:
        highest = reshape(call, onnx.ReduceMax(scores, [1]), [1, count])
        best, places = _survivors(call, boxes, highest, most, most)
        anchors = onnx.Mod(places, count)
        labels = onnx.Gather(onnx.ArgMax(scores, axis=1, keepdims=0), anchors)
    found = onnx.Greater(best, -np.inf)
    rows = [
        onnx.Where(reshape(call, found, [most, 1]), onnx.Gather(boxes, anchors), 0.0),
        onnx.Where(found, onnx.cast(labels, _FLOAT), 0.0),
        onnx.Where(found, best, 0.0),
    ]
    total = onnx.ReduceSum(onnx.cast(found, _FLOAT), [0])
    return [*(reshape(call, row, [1, *row.shape]) for row in rows), total]


CONVERTERS: dict[str, Converter] = {POSTPROCESS: _postprocess}
