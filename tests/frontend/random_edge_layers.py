"""Random layers that gate or enlarge an image, and endings with several outputs or a tail."""

import numpy as np
from onnx import TensorProto

from frontend import random_layers as layers
from frontend.random_layers import has, same_size_conv, sometimes, spread

POLICIES = ("stretch", "not_larger", "not_smaller")


def _as_2d(layer):
    def on_any_image(b, x):
        return layer(b, b.Unsqueeze(x, axes=[2]) if x.ndim == 3 else x)

    return on_any_image


def _factors(b, x):
    pooled = b.pick(b.GlobalAveragePool, b.GlobalMaxPool)(x)
    hidden = b.Tanh(same_size_conv(b, pooled))
    return b.pick(b.Sigmoid, b.HardSigmoid)(same_size_conv(b, hidden, b.pick(*[x.shape[1]] * 3, 1)))


def gate(b, x):
    factors = _factors(b, x)
    if b.pick(False, True):
        return b.Mul(*b.pick((x, factors), (factors, x)))
    last = [0, *range(2, x.ndim), 1]
    product = b.Mul(b.Transpose(x, perm=last), b.Transpose(factors, perm=last))
    return b.Transpose(product, perm=np.argsort(last).tolist())


def context(b, x):
    """A pooled vector added to every pixel."""
    return same_size_conv(b, b.Add(x, _factors(b, x)))


def maxout(b, x):
    """Of two convolutions, or of the halves of one, as in a max-feature-map."""
    filters = b.between(2, 5)
    if b.pick(False, True):
        sides = [same_size_conv(b, x, filters) for _ in range(b.pick(2, 2, 3))]
    else:
        both = same_size_conv(b, x, 2 * filters)
        sides = [b.Slice(both, starts=[n], ends=[n + filters], axes=[1]) for n in (0, filters)]
    return same_size_conv(b, b.pick(b.Max, b.Max, b.Min)(*sides))


def _convention(b, mode):
    names = ["half_pixel", "pytorch_half_pixel", "align_corners", "asymmetric", None]
    names += ["half_pixel_symmetric"] * (b.opset >= 19)
    names += ["tf_half_pixel_for_nn"] * 4 * (b.opset < 13 and mode == "nearest")
    return b.pick(*names, *["tf_crop_and_resize"] * (mode == "linear"))


@_as_2d
def resize(b, x):
    mode = b.pick("nearest", "linear")
    factors = [b.pick(1.0, 2.0, 2.0, 3.0, 1.5, 2.3) for _ in range(2)]
    if b.opset < 10:
        scales = [1.0, 1.0, *factors]
        return b.Upsample(x, mode=mode, scales=scales)
    if min(x.shape[2:]) > 3 and b.pick(False, False, True):
        factors = [b.pick(0.5, 0.7, 0.34), b.pick(0.5, 0.6, 1.5)]
    if b.opset == 10:
        return b.Resize(x, [1.0, 1.0, *factors], mode=mode)
    mode = b.pick(mode, mode, mode, "cubic")
    convention = _convention(b, mode)
    settings = {"mode": mode, "coordinate_transformation_mode": convention}
    region, lead = np.zeros(0, np.float32), [1.0, 1.0]
    if mode == "nearest":
        roundings = ("round_prefer_floor", "round_prefer_ceil", "floor", "ceil", None)
        settings["nearest_mode"] = b.pick(*roundings)
    elif convention == "tf_crop_and_resize":
        region, factors = [0.0, 0.0, 0.1, -0.2, 1.0, 1.0, 0.9, 0.8], [2.0, 3.0]
        settings["extrapolation_value"] = 0.5
    elif mode == "cubic":
        settings |= sometimes(b, "Resize", cubic_coeff_a=-0.5, exclude_outside=1)
    if mode == "linear" and convention in ("half_pixel", None) and has(b, "Resize", "antialias"):
        settings["antialias"] = 1
    if has(b, "Resize", "axes") and not len(region) and b.pick(False, True):
        settings["axes"], lead = [2, 3], []
        settings |= sometimes(b, "Resize", keep_aspect_ratio_policy=b.pick(*POLICIES))
    if "keep_aspect_ratio_policy" not in settings and b.pick(False, True):
        return b.Resize(x, region, [*lead, *factors], **settings)
    sizes = [max(1, round(n * factor)) for n, factor in zip(x.shape[2:], factors, strict=True)]
    sizes = b.Concat(b.Slice(b.Shape(x), [0], [2]), sizes, axis=0) if lead else sizes
    return b.Resize(x, region, np.zeros(0, np.float32) if b.opset < 13 else None, sizes, **settings)


def conv_transpose(b, x):
    channels, rank = x.shape[1], x.ndim - 2
    groups = b.pick(1, 1, *(n for n in range(2, channels + 1) if channels % n == 0))
    strides, dilations = [b.pick(1, 2, 2, 3) for _ in range(rank)], [b.pick(1, 1, 2)] * rank
    kernel = [b.between(stride, stride + 2) for stride in strides]
    settings = {"strides": strides, "dilations": dilations, "group": groups}
    match b.pick("pads", "pads", "same", "shape", "valid"):
        case "pads":
            settings["pads"] = [b.between(0, (taps - 1) // 2) for taps in kernel * 2]
            settings["output_padding"] = [b.between(0, stride - 1) for stride in strides]
        case "same":
            settings["auto_pad"] = b.pick("SAME_UPPER", "SAME_LOWER")
        case "shape":
            settings["output_shape"] = [n * s for n, s in zip(x.shape[2:], strides, strict=True)]
        case "valid":
            settings |= {"auto_pad": b.pick("VALID", "NOTSET"), "kernel_shape": kernel}
    weights = b.normal(channels, b.between(1, max(1, 6 // groups)), *kernel)
    weights /= np.sqrt(channels / groups) * spread(x)
    bias = b.pick([], [b.normal(weights.shape[1] * groups, scale=0.3)])
    return b.ConvTranspose(x, weights, *bias, **settings)


@_as_2d
def pixel_shuffle(b, x):
    block, depth = b.pick(2, 2, 3), b.between(1, 3)
    x = b.pick(b.Identity, b.Relu, b.Tanh)(same_size_conv(b, x, depth * block**2))
    if b.pick(False, True, True):
        mode = b.pick("DCR", "CRD") if has(b, "DepthToSpace", "mode") else None
        return b.DepthToSpace(x, blocksize=block, mode=mode)
    height, width = x.shape[2:]
    x = b.Transpose(b.Reshape(x, [0, depth, block, block, height, width]), perm=[0, 1, 4, 2, 5, 3])
    return b.Reshape(x, [0, depth, height * block, width * block])


@_as_2d
def repeat_pixels(b, x):
    """Nearest upsampling as Keras spells it."""
    _, channels, height, width = x.shape
    x = b.Tile(b.Reshape(x, [0, channels, height, 1, width, 1]), [1, 1, 1, 2, 1, 2])
    return b.Reshape(x, [0, channels, 2 * height, 2 * width])


@_as_2d
def focus(b, x):
    """Pixels into channels, as one operator or as YOLOX's four slices."""
    x = layers.pad(b, x, [0, 0, 0], [0, x.shape[2] % 2, x.shape[3] % 2])
    if b.opset < 10 or b.pick(False, True):
        return same_size_conv(b, b.SpaceToDepth(x, blocksize=2))
    parts = [b.Slice(x, [i, j], [10**6] * 2, [2, 3], [2, 2]) for i in (0, 1) for j in (0, 1)]
    return same_size_conv(b, b.Concat(*parts, axis=1))


def mirror(b, x):
    mode = b.pick("edge", "reflect", *["wrap"] * (b.opset >= 19))
    widths = [[0, 0, *(b.between(0, min(2, n - 1)) for n in x.shape[2:])] for _ in range(2)]
    return layers.conv(b, b.Pad(x, pads=widths[0] + widths[1], mode=mode))


LAYERS = (
    *(gate, gate, context, resize, resize, resize, resize, conv_transpose, conv_transpose),
    *(pixel_shuffle, repeat_pixels, focus, mirror, maxout),
)


def _rows(b, x, values):
    """One row of `values` predictions for each pixel."""
    x = same_size_conv(b, x, values)
    return b.Reshape(b.Transpose(x, perm=[0, *range(2, x.ndim), 1]), [0, -1, values])


def one_output(b, stages):
    return [stages[-1]]


def feature_maps(b, stages):
    """Outputs that later layers read too, and outputs that none does."""
    vector = b.Flatten(b.GlobalAveragePool(stages[-1]))
    scores = b.MatMul(vector, layers.matrix(b, vector, vector.shape[1], 5))
    return [same_size_conv(b, stages[-1]), stages[0], b.pick(b.Softmax, b.Identity)(scores)]


def detector(b, stages):
    """Heads at two strides, joined, and boxes decoded against anchors."""
    boxes = b.Concat(*(_rows(b, x, 4) for x in stages[-2:]), axis=1)
    scores = b.Concat(*(_rows(b, x, 3) for x in stages[-2:]), axis=1)
    centres, sizes = (b.Slice(boxes, starts=[i], ends=[i + 2], axes=[2]) for i in (0, 2))
    anchors = b.rng.uniform(0.5, 2, centres.shape[1:]).astype(np.float32)
    boxes = b.Concat(b.Add(centres, anchors), b.Mul(b.Exp(b.Mul(sizes, 0.2)), anchors), axis=2)
    scores = b.pick(b.Sigmoid, lambda x: b.Softmax(x, axis=2))(scores)
    return b.pick(lambda: [boxes, scores], lambda: [b.Concat(boxes, scores, axis=2)])()


def segmenter(b, stages):
    logits = same_size_conv(b, stages[-1], 4)
    classes = b.ArgMax(logits, axis=1, keepdims=b.pick(0, 1))
    return b.pick([classes], [logits, classes], [b.Cast(classes, to=TensorProto.INT32), stages[0]])


def embedder(b, stages):
    vector = b.Flatten(b.GlobalMaxPool(same_size_conv(b, stages[-1], 8)))
    length = b.Sqrt(b.Add(b.ReduceSum(b.Mul(vector, vector), axes=[1]), 0.1))
    return [b.pick(lambda: b.Div(vector, length), lambda: b.Mul(vector, b.Reciprocal(length)))()]


ENDINGS = (one_output, one_output, feature_maps, detector, segmenter, embedder)
