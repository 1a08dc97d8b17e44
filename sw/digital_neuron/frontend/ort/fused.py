"""The optimiser's layers that have taken in an activation, a sum or a transpose."""

import math
from collections.abc import Sequence

import numpy as np

from digital_neuron.frontend.ort.expansion import (
    CONV_ATTRIBUTES,
    Expansion,
    Rule,
    channels_first,
    pool,
)

_SETTINGS = {
    **dict.fromkeys(("Relu", "Sigmoid", "Tanh", "Softplus", "Softsign"), ()),
    **dict.fromkeys(("LeakyRelu", "Elu", "ThresholdedRelu"), ("alpha",)),
    "HardSigmoid": ("alpha", "beta"),
    "Selu": ("alpha", "gamma"),
    "Clip": ("min", "max"),
}
"""Of each activation that can be fused, in the order of `activation_params`."""


def activated(e: Expansion, y: str) -> str:
    """The node's fused activation, if it has one."""
    if not (kind := e.attribute("activation", "")):
        return y
    values: Sequence[float] = e.attribute("activation_params", [])
    if kind == "HardSwish":
        return e.Mul(y, e.HardSigmoid(y, alpha=1 / 6, beta=0.5))
    settings = dict(zip(_SETTINGS[kind], values, strict=False))
    for name in _SETTINGS[kind]:
        if (value := e.attribute(f"activation_{name}")) is not None:
            settings[name] = value
    return e.add(kind, y, **settings)


def _conv(e: Expansion, rank: int = 0) -> str:
    """A fourth input is added before the activation."""
    settings = e.attributes(*CONV_ATTRIBUTES)
    y = channels_first(e, e.input(0), rank, lambda x: e.Conv(x, *e.node.input[1:3], **settings))
    return activated(e, e.plus(y, 3))


def _gemm(e: Expansion) -> str:
    settings = e.attributes("alpha", "beta", "transA", "transB")
    return activated(e, e.Gemm(*e.node.input, **settings))


def _matmul(e: Expansion) -> str:
    if e.attribute("transBatchA") or e.attribute("transBatchB"):
        raise ValueError("a transposed batch is not rewritten")
    sides = []
    for name, flag in zip(e.node.input, ("transA", "transB"), strict=True):
        if e.attribute(flag):
            *outer, rows, columns = range(e.source.ranks[name])
            name = e.Transpose(name, perm=[*outer, columns, rows])
        sides.append(name)
    return e.Mul(e.MatMul(*sides), e.attribute("alpha", 1.0))


def _gelu(e: Expansion) -> str:
    x = e.plus(e.input(0), 1)
    return e.Mul(e.Mul(x, 0.5), e.Add(e.Erf(e.Mul(x, math.sqrt(0.5))), 1.0))


def _fast_gelu(e: Expansion) -> str:
    x = e.plus(e.input(0), 1)
    inner = e.Mul(e.Add(x, e.Mul(e.Pow(x, 3.0), 0.044715)), math.sqrt(2 / np.pi))
    return e.Mul(e.Mul(x, 0.5), e.Add(e.Tanh(inner), 1.0))


def _quick_gelu(e: Expansion) -> str:
    """With an alpha of 1, this is how the optimiser writes SiLU."""
    return e.Mul(e.input(0), e.Sigmoid(e.Mul(e.input(0), e.attribute("alpha", 1.702))))


def _max_pool(e: Expansion) -> str:
    rank = len(e.attribute("kernel_shape")) + 2
    return channels_first(e, e.input(0), rank, lambda x: pool(e, "MaxPool", x))


RULES: dict[str, Rule] = {
    "FusedConv": _conv,
    "NhwcFusedConv": lambda e: _conv(e, e.source.ranks[e.input(1)]),
    "FusedGemm": _gemm,
    "FusedMatMul": _matmul,
    "Gelu": _gelu,
    "BiasGelu": _gelu,
    "FastGelu": _fast_gelu,
    "QuickGelu": _quick_gelu,
    "NhwcMaxPool": _max_pool,
}
