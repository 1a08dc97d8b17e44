"""Random layers for random graphs. Each takes a builder and a channels-first 1-D or 2-D image."""

import numpy as np
import onnx
from onnx import TensorProto

STEPS = ("Sign", "Floor", "Ceil", "Round", "Shrink", "ThresholdedRelu")
"""Functions with a jump, at which the least error in the input is a large one in the output."""
TABLES = (
    *("Sigmoid", "Tanh", "LeakyRelu", "HardSigmoid", "HardSwish", "Swish", "Elu", "Selu", "Celu"),
    *("Gelu", "Mish", "Softplus", "Softsign", "Erf", "Abs", "Sin", "Cos", "Atan", "Neg", *STEPS),
)


def has(b, operator, attribute=None):
    if not onnx.defs.has(operator, b.opset):
        return False
    return attribute is None or attribute in onnx.defs.get_schema(operator, b.opset).attributes


def sometimes(b, operator, **attributes):
    """Each attribute half the time, where the opset has it, so that defaults are tried too."""
    return {k: v for k, v in attributes.items() if has(b, operator, k) and b.pick(False, True)}


def axis(b, number, rank):
    return number - rank * (b.opset >= 11 and b.pick(False, True))


def by_channel(b, x, low=0.5, high=1.5):
    shape = b.pick((), (1,)) + (x.shape[1],) + (1,) * (x.ndim - 2)
    return b.rng.uniform(low, high, shape).astype(np.float32)


def spread(x):
    return max(float(np.sqrt(np.mean(np.square(x.data)))), 0.1)


def window(b, x, operator):
    """Any window that fits, and that in a pool always has a tap on the image."""
    pools, rank = operator != "Conv", x.ndim - 2
    mode = b.pick("NOTSET", "NOTSET", None, "VALID", "SAME_UPPER", "SAME_LOWER")
    kernel, strides, dilations, before, after = [], [], [], [], []
    for size in x.shape[2:]:
        taps, step = b.between(1, 5), b.pick(1, 1, 2, 3) if has(b, operator, "dilations") else 1
        if pools and size < step:
            step = 1
        most = taps - 1 if pools else taps
        pads = [b.between(0, most) if mode in ("NOTSET", None) else 0 for _ in range(2)]
        if not (mode or "").startswith("SAME") and (taps - 1) * step >= size + sum(pads):
            taps, pads = (size - 1) // step + 1, [0, 0]
        stride = b.pick(1, 1, 2, 3) if size > 3 else 1
        kernel.append(taps), strides.append(stride), dilations.append(step)
        before.append(pads[0]), after.append(pads[1])
    return {
        "kernel_shape": kernel,
        "auto_pad": mode,
        "strides": strides if strides != [1] * rank else None,
        "dilations": dilations if dilations != [1] * rank else None,
        "pads": before + after if any(before + after) else None,
    }


def conv(b, x, filters=None, settings=None):
    channels, settings = x.shape[1], settings or window(b, x, "Conv")
    divisors = [n for n in range(1, channels + 1) if channels % n == (filters or 0) % n == 0]
    groups = b.pick(1, divisors[-1], b.pick(*divisors))
    filters = filters or groups * b.between(1, max(1, 20 // groups))
    weights = b.normal(filters, channels // groups, *settings["kernel_shape"])
    weights /= np.sqrt(weights[0].size) * spread(x)
    if b.pick(False, True):
        settings = {**settings, "kernel_shape": None}
    bias = b.pick([], [b.normal(filters, scale=0.3)])
    return b.Conv(x, stored(b, weights), *bias, group=groups if groups > 1 else None, **settings)


def same_size_conv(b, x, filters=None):
    kernel = [b.pick(1, 3) for _ in x.shape[2:]]
    return conv(b, x, filters, {"kernel_shape": kernel, "pads": [k // 2 for k in kernel] * 2})


def stored(b, weights):
    """Weights as exporters store them: plain, in a node, as float16, or quantised."""
    form = b.pick("plain", "plain", "node", "half", "integers")
    if form == "node":
        return b.Constant(value=onnx.numpy_helper.from_array(weights))
    if form == "half":
        return b.Cast(weights.astype(np.float16), to=TensorProto.FLOAT)
    if form == "integers" and b.opset >= 13:
        scale = np.abs(weights).max(tuple(range(1, weights.ndim)), keepdims=True) / 127
        return b.DequantizeLinear(np.rint(weights / scale).astype(np.int8), scale.ravel(), axis=0)
    return weights


def pool(b, x):
    operator = b.pick("MaxPool", "AveragePool")
    flags = {name: b.pick(0, 1, 1) for name in ("ceil_mode", "count_include_pad", "storage_order")}
    return b.node(operator, x, **window(b, x, operator), **sometimes(b, operator, **flags))


def pad(b, x, before, after, value=None):
    name = "constant_value" if b.opset >= 11 else "value"
    settings = {name: value, **sometimes(b, "Pad", mode="constant")}
    if b.opset >= 18 and b.pick(False, True):
        return b.Pad(x, pads=before + after, axes=list(range(1 - x.ndim, 0)), **settings)
    return b.Pad(x, pads=[0, *before, 0, *after], **settings)


def padded(b, x):
    least = -1 if min(x.shape[2:]) > 4 and b.pick(False, False, True) else 0
    before, after = ([0, *(b.between(least, 2) for _ in x.shape[2:])] for _ in range(2))
    before[0] = b.pick(0, 0, 0, 2)
    x = pad(b, b.pick(b.Relu, b.Identity)(x), before, after, b.pick(None, 0.0, 0.7, -1.5))
    return b.pick(conv, pool, pool, clip)(b, x)


def clip(b, x):
    low, high = b.pick(None, 0.0, -0.5 * spread(x)), b.pick(None, 6.0, 1.2 * spread(x))
    match b.pick("relu", "clip", "clip", "extremes"):
        case "relu":
            return b.Relu(x)
        case "extremes" if b.opset >= 8:
            return b.Min(b.Max(x, b.pick(low or 0.0, -by_channel(b, x))), high or 2.0)
    return b.Clip(x, min=low, max=high)


def table(b, x, featured=None):
    """Any pointwise operator with some of its attributes, or the `featured` one with all."""
    operator = featured or b.pick(*(name for name in TABLES if has(b, name)))
    if operator in STEPS:
        # Keep the step away from values that are exactly on it, such as a Relu's zeros.
        x = b.Add(x, 0.123)
    numbers = {k: b.rng.uniform(0.2, 0.9) for k in ("alpha", "beta", "gamma", "bias", "lambd")}
    numbers["approximate"] = b.pick("none", "tanh")
    chosen = {name: value for name, value in numbers.items() if has(b, operator, name)}
    return b.node(operator, x, **(chosen if featured else sometimes(b, operator, **chosen)))


def formula(b, x):
    """Activations as exporters spell them out."""

    def magnitude():
        return b.Add(b.Abs(x), 0.5)

    def between():
        suffix = b.pick("", "OrEqual") if b.opset >= 12 else ""
        first, second = b.node("Greater" + suffix, x, -0.4), b.Not(b.node("Less" + suffix, x, 0.6))
        return b.pick(b.And, b.Or)(first, second)

    forms = [
        lambda: b.Mul(x, b.Sigmoid(x)),
        lambda: b.Mul(b.HardSigmoid(x, alpha=1 / 6), x),
        lambda: b.Div(b.Mul(x, b.Clip(b.Add(x, 3.0), min=0.0, max=6.0)), 6.0),
        lambda: b.Mul(x, b.Tanh(b.Log(b.Add(b.Exp(b.Clip(x, max=9.0)), 1.0)))),
        lambda: b.Div(x, b.Sqrt(b.Add(b.Pow(x, 2.0), 1.0))),
        lambda: b.Sub(b.Reciprocal(magnitude()), b.Div(0.3, magnitude())),
        lambda: b.Max(x, b.Mul(x, 0.1)),
        lambda: b.Mul(x, b.Mul(b.Sigmoid(x), by_channel(b, x))),
        lambda: b.PRelu(x, b.pick([0.25], by_channel(b, x, -0.2, 0.5))),
    ]
    if b.opset >= 9:
        forms.append(lambda: b.Mul(b.Mul(x, 0.5), b.Add(b.Erf(b.Div(x, 1.4142135)), 1.0)))
        forms += [lambda: b.Where(between(), x, b.Mul(x, 0.9))] * 3
    if b.opset >= 11:
        forms.append(lambda: b.Where(b.Equal(b.Relu(x), 0.0), b.Tanh(x), x))
    return b.pick(*forms)()


def normalise(b, x):
    channels = x.shape[1]
    scale = b.rng.uniform(0.5, 1.5, channels) * b.rng.choice([1, 1, b.pick(1, -1)], channels)
    variance = b.rng.uniform(0.5, 2, channels) * spread(x) ** 2
    settings = {"epsilon": 0.1, "momentum": 0.8, "spatial": 1, "training_mode": 0}
    return b.BatchNormalization(
        x,
        scale.astype(np.float32),
        b.normal(channels, scale=0.3),
        b.normal(channels, scale=0.3),
        variance.astype(np.float32),
        **sometimes(b, "BatchNormalization", **settings),
    )


def arithmetic(b, x):
    constant = b.pick(1.25, -0.75, by_channel(b, x))
    operator = b.pick("Add", "Sub", "Mul", "Div")
    operands = [x, constant] if operator == "Div" or b.pick(False, True) else [constant, x]
    return b.node(operator, *operands)


def dropout(b, x):
    return b.Dropout(x, ratio=b.pick(None, 0.3), **sometimes(b, "Dropout", seed=1))


def nothing(b, x):
    forms = [
        lambda: b.Identity(x),
        lambda: b.Cast(b.Cast(x, to=TensorProto.DOUBLE), to=TensorProto.FLOAT, **casting("Cast")),
        lambda: b.Squeeze(b.Unsqueeze(x, axes=[axis(b, 2, x.ndim + 1)]), axes=[2]),
        lambda: b.Reshape(b.Flatten(x, axis=b.between(0, x.ndim)), b.Shape(x)),
        lambda: b.Reshape(b.Reshape(x, b.Unsqueeze(b.Size(x), axes=[0])), b.Shape(x)),
    ]
    if b.opset >= 15:
        forms.append(lambda: b.CastLike(x, 1.0, **casting("CastLike")))

    def casting(operator):
        return sometimes(b, operator, saturate=1, round_mode="up")

    return b.pick(*forms)()


def quantize(b, x, per_channel=False):
    """Integers over most of the values' range, with their scale and zero point."""
    dtype = b.pick(np.uint8, np.int8, *([np.int16] if b.opset >= 21 else []))
    limits, low = np.iinfo(dtype), b.pick(0.0, -2 * spread(x))
    scale = np.array((2.5 * spread(x) - low) / (limits.max - limits.min), np.float32)
    zero = np.array(limits.min - np.rint(low / scale), dtype)
    settings = {}
    if per_channel:
        scale, zero = scale * by_channel(b, x).ravel(), np.full(x.shape[1], zero)
        settings["axis"] = b.pick(None, 1, 1 - x.ndim)
    common = sometimes(b, "QuantizeLinear", block_size=0)
    own = sometimes(b, "QuantizeLinear", saturate=1, precision=0, output_dtype=0)
    integers = b.QuantizeLinear(x, scale, zero, **settings, **common, **own)
    settings |= common | sometimes(b, "DequantizeLinear", output_dtype=TensorProto.FLOAT)
    return integers, lambda q: b.DequantizeLinear(q, scale, zero, **settings)


def qdq(b, x):
    if b.opset < 10:
        return x
    integers, dequantize = quantize(b, x, b.opset >= 13 and b.pick(False, False, True))
    if b.opset >= 12 and integers.data.itemsize == 1 and b.pick(False, True):
        integers = b.MaxPool(integers, **window(b, integers, "MaxPool"))
    return dequantize(integers)


def branch(b, x, filters=None):
    x = same_size_conv(b, x, filters)
    for _ in range(b.between(0, 2)):
        x = b.pick(normalise, clip, table, arithmetic)(b, x)
    return x


def residual(b, x):
    operator = b.pick("Add", "Add", "Sub", "Sum", "Mean")
    filters = b.pick(x.shape[1], b.between(1, 12))
    count = 2 if operator in ("Add", "Sub") else b.between(1, 3)
    terms = [branch(b, x, filters) for _ in range(count)]
    if filters == x.shape[1]:
        terms[b.between(0, count - 1)] = x
    return b.node(operator, *terms)


def concat(b, x):
    parts = [b.pick(branch, branch, clip, lambda b, x: x)(b, x) for _ in range(b.between(1, 3))]
    return b.Concat(*parts, axis=axis(b, 1, x.ndim))


def crop(b, x):
    along = b.between(1, x.ndim - 1)
    return b.Slice(x, starts=[x.shape[along] // 3], ends=[10**6], axes=[along])


def select(b, x):
    """Splits, shuffles, reversals and repeats."""
    channels, rest = x.shape[1], x.shape[2:]
    forms = [
        lambda: b.Gather(x, b.rng.integers(0, channels, b.between(1, 6)), axis=1),
        lambda: b.Tile(x, [1, 2] + [1] * len(rest)),
        lambda: b.Transpose(x, perm=[0, 1, *range(x.ndim - 1, 1, -1)]),
    ]
    if b.opset >= 8:
        forms.append(lambda: b.Expand(b.Gather(x, [0], axis=1), [3] + [1] * len(rest)))
    if b.opset >= 10:
        forms.append(lambda: b.Slice(x, [-1, 0], [-(10**6), 10**6], [1, -1], [-1, 2]))
    if channels > 1:

        def halves():
            even = b.opset >= 18 and b.pick(False, True)
            sizes = {"num_outputs": 2} if even else {"split": [1, channels - 1]}
            first, second = b.Split(x, axis=1, outputs=2, **sizes)
            return b.Concat(branch(b, second), first, axis=1)

        forms.append(halves)
    if channels % 2 == 0:
        swap = [0, 2, 1, *range(3, x.ndim + 1)]
        forms.append(
            lambda: b.Reshape(
                b.Transpose(b.Reshape(x, [0, 2, -1, *rest]), perm=swap), [0, channels, *rest]
            )
        )
    return b.pick(*forms)()


def channels_last(b, x):
    """A stretch in TensorFlow's order, with a dense layer on every pixel."""
    x = b.Transpose(x, perm=[0, *range(2, x.ndim), 1])
    if b.pick(False, True):
        x = b.MatMul(x, matrix(b, x, x.shape[-1], b.between(1, 12)))
    x = b.pick(b.Relu, b.Tanh)(b.Add(x, b.normal(x.shape[-1], scale=0.3)))
    if b.pick(False, True):
        x = b.Concat(x, b.Sigmoid(x), axis=x.ndim - 1)
    return b.Transpose(x, perm=[0, x.ndim - 1, *range(1, x.ndim - 1)])


def refold(b, x):
    """What no window can read in place: a new shape, or a constant for every element."""
    if x.data[0].size > 200:
        x = b.MatMul(b.Flatten(x), matrix(b, x, x.data[0].size, 60))
        x = b.Reshape(x, [0, *b.pick((3, 4, 5), (2, 6, 5), (5, 12), (1, 60))])
    elif b.pick(False, True):
        x = b.Reshape(x, [0, *b.rng.permutation(x.shape[1:])])
    else:
        x = b.node(b.pick("Add", "Mul"), x, b.rng.uniform(0.5, 1.5, x.shape[1:]).astype("f4"))
    return b.pick(conv, pool)(b, b.pick(b.Relu, b.Identity)(x))


def matrix(b, x, rows, columns):
    return b.normal(rows, columns, scale=1 / (np.sqrt(rows) * spread(x)))


LAYERS = (
    *(conv, conv, pool, pool, padded, clip, table, formula, formula, normalise, arithmetic),
    *(nothing, qdq, residual, concat, crop, select, channels_last, refold),
)
