"""MobileNetV2 and MobileNetV3-Small as ONNX, from timm's published weights.

Widths, kernels, expansions and gates are read from the weights. Only the strides and the
activations are not in them. The weights are by Ross Wightman, under Apache-2.0.
"""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import count, takewhile

import numpy as np
from onnx import ModelProto

from dn_tools.bench.accuracy.timm import Builder, Weights

V2_REPOSITORY = "timm/mobilenetv2_100.ra_in1k"
V3_SMALL_REPOSITORY = "timm/mobilenetv3_small_100.lamb_in1k"

Activation = Callable[[str], str]


def mobilenet_v2(weights: Weights) -> ModelProto:
    """The model for these weights."""
    build = Builder({**weights, "zero": np.zeros((), "f4"), "six": np.full((), 6, "f4")})

    def relu6(x: str) -> str:
        return build.node("Clip", f"{x}.act", x, "zero", "six")

    x = relu6(build.conv("image", "conv_stem", "bn1", 2))
    x = _stages(build, x, [(stride, relu6) for stride in (1, 2, 2, 2, 1, 2, 1)])
    x = build.node("GlobalAveragePool", "global_pool", relu6(build.conv(x, "conv_head", "bn2")))
    return build.classifier(x, "classifier", "mobilenetv2")


def mobilenet_v3_small(weights: Weights) -> ModelProto:
    """The model for these weights."""
    build = Builder(weights)
    relu, swish = (partial(_activation, build, operator) for operator in ("Relu", "HardSwish"))
    x = swish(build.conv("image", "conv_stem", "bn1", 2))
    x = _stages(build, x, [(2, relu), (2, relu), (2, swish), (1, swish), (2, swish)])
    x = swish(build.conv(x, "blocks.5.0.conv", "blocks.5.0.bn1"))
    x = swish(build.biased("Conv", build.node("GlobalAveragePool", "global_pool", x), "conv_head"))
    return build.classifier(x, "classifier", "mobilenetv3_small")


def _activation(build: Builder, operator: str, x: str) -> str:
    return build.node(operator, f"{x}.act", x)


def _stages(build: Builder, x: str, stages: Sequence[tuple[int, Activation]]) -> str:
    """A stage's first block has its stride. The others add their input to their output."""
    for stage, (stride, activate) in enumerate(stages):
        x = _block(build, x, f"blocks.{stage}.0", stride, activate)
        names = (f"blocks.{stage}.{block}" for block in count(1))
        for name in takewhile(lambda name: f"{name}.conv_dw.weight" in build.weights, names):
            x = build.node("Add", f"{name}.add", _block(build, x, name, 1, activate), x)
    return x


def _block(build: Builder, x: str, name: str, stride: int, activate: Activation) -> str:
    """Expand (but for the first stage), filter each channel, gate if there is one, and project."""
    norms = (f"{name}.bn{number}" for number in count(1))
    expands = f"{name}.conv_pwl.weight" in build.weights
    if expands:
        x = activate(build.conv(x, f"{name}.conv_pw", next(norms)))
    x = activate(build.conv(x, f"{name}.conv_dw", next(norms), stride, depthwise=True))
    if f"{name}.se.conv_reduce.weight" in build.weights:
        gate = build.node("GlobalAveragePool", f"{name}.se.pool", x)
        gate = _activation(build, "Relu", build.biased("Conv", gate, f"{name}.se.conv_reduce"))
        gate = build.biased("Conv", gate, f"{name}.se.conv_expand")
        gate = build.node("HardSigmoid", f"{name}.se.gate", gate, alpha=1 / 6)
        x = build.node("Mul", f"{name}.se", x, gate)
    return build.conv(x, f"{name}.conv_pwl" if expands else f"{name}.conv_pw", next(norms))
