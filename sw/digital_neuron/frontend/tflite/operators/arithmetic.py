"""Operators on single elements, reductions, and changes of type."""

from functools import partial

import numpy as np
from ai_edge_litert.schema_py_generated import ActivationFunctionType
from numpy.lib.array_utils import normalize_axis_index

from digital_neuron.frontend.tflite.call import Call, Converter
from digital_neuron.frontend.tflite.operators.moves import reshape
from digital_neuron.frontend.tflite.writer import Value, Writer
from digital_neuron.ir.limits import Refusal

_SAME_IN_ONNX = {
    "ABS": "Abs",
    "ADD": "Add",
    "ADD_N": "Sum",
    "CEIL": "Ceil",
    "COS": "Cos",
    "ELU": "Elu",
    "EQUAL": "Equal",
    "EXP": "Exp",
    "FLOOR": "Floor",
    "GREATER": "Greater",
    "GREATER_EQUAL": "GreaterOrEqual",
    "HARD_SWISH": "HardSwish",
    "LESS": "Less",
    "LESS_EQUAL": "LessOrEqual",
    "LOG": "Log",
    "LOG_SOFTMAX": "LogSoftmax",
    "LOGICAL_AND": "And",
    "LOGICAL_NOT": "Not",
    "LOGICAL_OR": "Or",
    "LOGISTIC": "Sigmoid",
    "MAXIMUM": "Max",
    "MINIMUM": "Min",
    "MUL": "Mul",
    "NEG": "Neg",
    "POW": "Pow",
    "PRELU": "PRelu",
    "RELU": "Relu",
    "ROUND": "Round",
    "SELECT_V2": "Where",
    "SIGN": "Sign",
    "SIN": "Sin",
    "SQRT": "Sqrt",
    "SUB": "Sub",
    "TANH": "Tanh",
}
_REDUCTIONS = {
    "MEAN": "ReduceMean",
    "SUM": "ReduceSum",
    "REDUCE_PROD": "ReduceProd",
    "REDUCE_MAX": "ReduceMax",
    "REDUCE_MIN": "ReduceMin",
    "REDUCE_ANY": "ReduceMax",
    "REDUCE_ALL": "ReduceMin",
}
_FLOAT, _INDEX = np.dtype(np.float32), np.dtype(np.int32)


def _clip(onnx: Writer, x: Value, low: int, high: int) -> Value:
    return onnx.Clip(x, np.array(low, x.dtype), np.array(high, x.dtype))


def fused_activation(call: Call, y: Value) -> Value:
    """What the operator's options say is to follow it."""
    match call.option("fusedActivationFunction"):
        case ActivationFunctionType.NONE:
            return y
        case ActivationFunctionType.RELU:
            return call.onnx.Relu(y)
        case ActivationFunctionType.RELU6:
            return _clip(call.onnx, y, 0, 6)
        case ActivationFunctionType.RELU_N1_TO_1:
            return _clip(call.onnx, y, -1, 1)
    raise Refusal("its fused activation is not a ReLU of any kind")


def _as_it_is(call: Call, kind: str) -> Value:
    return call.onnx.one(kind, *call.values)


def _square(call: Call, x: Value) -> Value:
    return call.onnx.Mul(x, x)


def _divisor(call: Call) -> Value:
    divisor = call.value(1)
    if divisor.dtype.kind != "f" and divisor.data is not None and not divisor.data.all():
        raise Refusal("it divides an integer by zero")
    return divisor


def _floor_div(call: Call) -> Value:
    onnx, x, divisor = call.onnx, call.x, _divisor(call)
    if x.dtype.kind == "f":
        return onnx.Floor(onnx.Div(x, divisor))
    return onnx.Div(onnx.Sub(x, onnx.Mod(x, divisor)), divisor)


def _floor_mod(call: Call) -> Value:
    if call.x.dtype.kind == "f":
        return call.onnx.Sub(call.x, call.onnx.Mul(_floor_div(call), call.value(1)))
    return call.onnx.Mod(call.x, _divisor(call))


def _select(call: Call) -> Value:
    """Unlike SELECT_V2, a condition of one axis picks along the first."""
    condition, first, second = call.values
    if condition.ndim == 1:
        condition = reshape(call, condition, [-1, *[1] * (first.ndim - 1)])
    return call.onnx.Where(condition, first, second)


def _softmax(call: Call) -> Value:
    beta = float(call.option("beta"))
    return call.onnx.Softmax(call.x if beta == 1 else call.onnx.Mul(call.x, beta), axis=-1)


def _gelu(call: Call) -> Value:
    return call.onnx.Gelu(call.x, approximate="tanh" if call.option("approximate") else "none")


def _reduce(call: Call, kind: str) -> Value:
    axes = sorted({normalize_axis_index(axis, call.x.ndim) for axis in call.integers(1, "axes")})
    if not axes:
        return call.x
    x = call.onnx.cast(call.x, _INDEX) if call.x.dtype == bool else call.x
    y = call.onnx.one(kind, x, axes, keepdims=int(call.option("keepDims")))
    return call.onnx.cast(y, call.x.dtype)


def _arg(call: Call, kind: str) -> Value:
    axis = normalize_axis_index(call.integers(1, "axis")[0], call.x.ndim)
    return call.onnx.cast(call.onnx.one(kind, call.x, axis=axis, keepdims=0), _type_of_result(call))


def _top_k(call: Call) -> list[Value]:
    values, indices = call.onnx.several("TopK", 2, call.x, call.integers(1, "count"))
    return [values, call.onnx.cast(indices, _INDEX)]


def _cumsum(call: Call) -> Value:
    axis = normalize_axis_index(call.integers(1, "axis")[0], call.x.ndim)
    flags = {name: int(call.option(name)) for name in ("exclusive", "reverse")}
    return call.onnx.CumSum(call.x, axis, **flags)


def _type_of_result(call: Call) -> np.dtype:
    return _FLOAT if call.result.dtype.kind == "f" else call.result.dtype


def _cast(call: Call) -> Value:
    """A cast sees the stored integers, and pays no heed to their scale."""
    onnx, x = call.onnx, call.x
    if grid := call.tensor(0).grid:
        x = onnx.Add(onnx.Div(x, grid.scale), grid.zero)
        x = x if call.result.dtype == _FLOAT else onnx.Round(x)
    x = onnx.cast(x, _type_of_result(call))
    if grid := call.result.grid:
        x = onnx.Mul(onnx.Sub(onnx.cast(x, _FLOAT), grid.zero), grid.scale)
    return x


CONVERTERS: dict[str, Converter] = {
    **{name: partial(_as_it_is, kind=kind) for name, kind in _SAME_IN_ONNX.items()},
    **{name: partial(_reduce, kind=kind) for name, kind in _REDUCTIONS.items()},
    "RELU6": lambda call: _clip(call.onnx, call.x, 0, 6),
    "RELU_N1_TO_1": lambda call: _clip(call.onnx, call.x, -1, 1),
    "RELU_0_TO_1": lambda call: _clip(call.onnx, call.x, 0, 1),
    "LEAKY_RELU": lambda call: call.onnx.LeakyRelu(call.x, alpha=float(call.option("alpha"))),
    "GELU": _gelu,
    "RSQRT": lambda call: call.onnx.Reciprocal(call.onnx.Sqrt(call.x)),
    "SQUARE": lambda call: _square(call, call.x),
    "SQUARED_DIFFERENCE": lambda call: _square(call, call.onnx.Sub(*call.values)),
    "DIV": lambda call: call.onnx.Div(call.x, _divisor(call)),
    "FLOOR_DIV": _floor_div,
    "FLOOR_MOD": _floor_mod,
    "NOT_EQUAL": lambda call: call.onnx.Not(call.onnx.Equal(*call.values)),
    "SELECT": _select,
    "SOFTMAX": _softmax,
    "L2_NORMALIZATION": lambda call: call.onnx.LpNormalization(call.x, axis=-1, p=2),
    "ARG_MAX": partial(_arg, kind="ArgMax"),
    "ARG_MIN": partial(_arg, kind="ArgMin"),
    "TOPK_V2": _top_k,
    "CUMSUM": _cumsum,
    "CAST": _cast,
    # Inputs arrive as real values, and every result is rounded to its own tensor's levels.
    "QUANTIZE": lambda call: call.x,
    "DEQUANTIZE": lambda call: call.onnx.cast(call.x, _FLOAT),
}
