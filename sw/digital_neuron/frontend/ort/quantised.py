"""Operators on quantised integers, each as DequantizeLinear, its float self and QuantizeLinear.

Their inputs come in threes: the integers, their scale and their zero point.
"""

from functools import partial

import numpy as np
import onnx
from onnx import TensorProto, numpy_helper

from digital_neuron.frontend.ort.expansion import (
    CONV_ATTRIBUTES,
    Expansion,
    Rule,
    channels_first,
    pool,
)
from digital_neuron.ir.onnx.constants import stored_tensors, to_array
from digital_neuron.ir.tensor import Array


def _along(values: Array, axis: int, rank: int) -> Array:
    """One value, or one for each place along an axis, in a shape that broadcasts."""
    shape = (-1,) + (1,) * (rank - 1 - axis % rank) if values.size > 1 else ()
    return values.astype(np.float32).reshape(shape)


def _weights(e: Expansion, data: int, scale: int | None, zero: int, axis: int) -> Array:
    weights = e.constant(data)
    centred = weights - _along(e.constant(zero, 0), axis, weights.ndim)
    return centred if scale is None else centred * _along(e.constant(scale), axis, weights.ndim)


def _real(e: Expansion, first: int, axis: int = 0) -> str | Array:
    if e.is_constant(first):
        return _weights(e, first, first + 1, first + 2, axis)
    return e.DequantizeLinear(e.input(first), e.input(first + 1), e.input(first + 2))


def _rounded(e: Expansion, y: str, scale: int) -> str:
    """A result with no zero point has the type of the input's."""
    zero = e.input(scale + 1) or np.zeros_like(e.constant(2, np.uint8(0)))
    return e.QuantizeLinear(y, e.input(scale), zero)


def _bias(e: Expansion, number: int) -> list[Array]:
    """It counts in units of the first input's scale times the second's."""
    if not e.input(number):
        return []
    return [e.constant(number) * (e.constant(1).item() * e.constant(4).astype(np.float64))]


def _conv(e: Expansion) -> str:
    weights, settings = _weights(e, 3, 4, 5, 0), e.attributes(*CONV_ATTRIBUTES)
    x = e.DequantizeLinear(*e.node.input[:3])
    y = channels_first(e, x, weights.ndim, lambda x: e.Conv(x, weights, *_bias(e, 8), **settings))
    return _rounded(e, y, 6)


def _gemm(e: Expansion) -> str:
    """With no scale for its result, it gives floats."""
    alpha, flags = e.attribute("alpha", 1.0), e.attributes("transA", "transB")
    weights = _real(e, 3, 0 if flags.get("transB") else 1)
    y = e.Gemm(
        _real(e, 0), weights, *(_bias(e, 6) or [np.zeros(())]), alpha=alpha, beta=alpha, **flags
    )
    return _rounded(e, y, 7) if e.input(7) else y


def _binary(e: Expansion, kind: str) -> str:
    return _rounded(e, e.add(kind, _real(e, 0), _real(e, 3, -1)), 6)


def _unary(e: Expansion, kind: str, *attributes: str) -> str:
    return _rounded(e, e.add(kind, _real(e, 0), **e.attributes(*attributes)), 3)


def _average_pool(e: Expansion, kind: str) -> str:
    kernel = e.attribute("kernel_shape")
    rank = len(kernel) + 2 if kernel else e.source.ranks.get(e.input(0)) or 4
    x = e.DequantizeLinear(*e.node.input[:3])
    return _rounded(e, channels_first(e, x, rank, lambda x: pool(e, kind, x)), 3)


def _softmax(e: Expansion) -> str:
    """Before opset 13, a Softmax ran over all the axes from its own on."""
    if (e.attribute("opset", 13) < 13) != (e.source.opset < 13):
        raise ValueError("it follows another opset than the model")
    return _rounded(e, e.Softmax(_real(e, 0), axis=e.attribute("axis", -1)), 3)


def _concat(e: Expansion) -> str:
    parts = [_real(e, first) for first in range(2, len(e.node.input), 3)]
    return _rounded(e, e.Concat(*parts, **e.attributes("axis")), 0)


def _where(e: Expansion) -> str:
    return _rounded(e, e.Where(e.input(0), _real(e, 1), _real(e, 4)), 7)


def _centred(e: Expansion, zero: int) -> str:
    x = e.Cast(e.input(0), to=TensorProto.FLOAT)
    return e.Sub(x, e.Cast(e.input(zero), to=TensorProto.FLOAT)) if e.input(zero) else x


def _sums(e: Expansion, kind: str, axis: int) -> str:
    """The 32-bit sums stay floats, so only a cast to floats may read them."""
    readers = e.source.readers[e.node.output[0]]
    if not readers or any(reader.op_type != "Cast" for reader in readers):
        raise ValueError("its sums are used as integers")
    e.is_retyped = True
    weights = _weights(e, 1, None, 3, axis)
    return e.add(kind, _centred(e, 2), weights, **e.attributes(*CONV_ATTRIBUTES))


def _integer_to_float(e: Expansion) -> str:
    x = e.Mul(_centred(e, 4), e.input(2))
    return e.plus(e.MatMul(x, _weights(e, 1, 3, 5, -1)), 6)


def _dynamic_matmul(e: Expansion) -> str:
    weights = _weights(e, 1, 2, 3, -1)
    e.gain = float(np.linalg.norm(weights, axis=-2).max())
    return e.plus(e.MatMul(e.input(0), weights), 4)


RULES: dict[str, Rule] = {
    "QLinearConv": _conv,
    "QLinearMatMul": partial(_binary, kind="MatMul"),
    "QGemm": _gemm,
    "QLinearAdd": partial(_binary, kind="Add"),
    "QLinearMul": partial(_binary, kind="Mul"),
    "QLinearSigmoid": lambda e: _unary(e, "Sigmoid"),
    "QLinearLeakyRelu": lambda e: _unary(e, "LeakyRelu", "alpha"),
    "QLinearAveragePool": partial(_average_pool, kind="AveragePool"),
    "QLinearGlobalAveragePool": partial(_average_pool, kind="GlobalAveragePool"),
    "QLinearSoftmax": _softmax,
    "QLinearConcat": _concat,
    "QLinearWhere": _where,
    "ConvInteger": partial(_sums, kind="Conv", axis=0),
    "MatMulInteger": partial(_sums, kind="MatMul", axis=-1),
    "MatMulIntegerToFloat": _integer_to_float,
    "DynamicQuantizeMatMul": _dynamic_matmul,
}

_PRODUCTS = {
    **dict.fromkeys(("QLinearConv", "QLinearMatMul", "QGemm"), (2, 3, 5)),
    **dict.fromkeys(("ConvInteger", "MatMulInteger"), (2, 1, 3)),
    "MatMulIntegerToFloat": (4, 1, 5),
    "DynamicQuantizeMatMul": (0, 1, 3),
}
"""Which inputs are the data's zero point, the weights and their zero point."""


def unsign_weights(model: onnx.ModelProto) -> None:
    """Store int8 weights as uint8 wherever they meet uint8 data. They mean the same.

    On an x86 processor without VNNI, onnxruntime adds such products in pairs that can saturate.
    """
    stored, added = stored_tensors(model.graph), set()
    for node in model.graph.node:
        if (places := _PRODUCTS.get(node.op_type)) is None or len(node.input) <= max(places):
            continue
        data_zero, *weights = (stored.get(node.input[place]) for place in places)
        if getattr(data_zero, "data_type", None) == TensorProto.INT8 or any(
            getattr(tensor, "data_type", None) != TensorProto.INT8 for tensor in weights
        ):
            continue
        for place in places[1:]:
            values = to_array(stored[node.input[place]]).view(np.uint8) ^ np.uint8(0x80)
            node.input[place] += " unsigned"
            if node.input[place] not in added:
                added.add(node.input[place])
                tensor = numpy_helper.from_array(np.asarray(values), node.input[place])
                model.graph.initializer.append(tensor)
