"""Changes of type: casts, and the QuantizeLinear and DequantizeLinear of a quantised model.

The model is quantised afresh for this hardware, so its own rounding is dropped unless it is
coarse. Its saturation is kept, because exporters leave out a Relu where the range of the integers
implies it, and because it gives the quantiser the model's own ranges.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from onnx import TensorProto, helper

from digital_neuron.frontend.call import Call, Operator, axes_of
from digital_neuron.frontend.operators.activations import clip, pointwise
from digital_neuron.frontend.operators.arithmetic import affine
from digital_neuron.frontend.view import Grid, Lattice, View
from digital_neuron.ir.limits import Refusal
from digital_neuron.ir.tensor import Array

FLOAT_EPSILON = {"float64": 2.0**-23, "float32": 2.0**-23, "float16": 2.0**-10, "bfloat16": 2.0**-7}
"""The real types that a computed tensor may have, and how finely we can follow each."""


def integer_range(dtype: np.dtype) -> tuple[int, int] | None:
    """The least and greatest value of an integer type, the types narrower than a byte included."""
    if dtype.name == "bool":
        return 0, 1
    sign, found, bits = dtype.name.partition("int")
    if not found:
        return None
    return (0, 2 ** int(bits) - 1) if sign else (-(2 ** (int(bits) - 1)), 2 ** (int(bits) - 1) - 1)


def _cast(view: View, dtype: np.dtype) -> View:
    source, target = integer_range(view.dtype), integer_range(dtype)
    widens = source and target and target[0] <= source[0] and source[1] <= target[1]
    if not widens and dtype.name not in FLOAT_EPSILON:
        raise Refusal(f"a cast from {view.dtype.name} to {dtype.name} changes values")
    return replace(view, dtype=dtype, grid=view.grid if widens else None)


def _cast_like(call: Call) -> View | Array:
    value, dtype = call.value(0), call.value(1).dtype
    return _cast(value, dtype) if isinstance(value, View) else value.astype(dtype)


def _scale_and_zero(call: Call) -> tuple[Array, Array]:
    """Both in a shape that broadcasts over the data."""
    scale, zero = call.reals(1, "scale"), call.reals(2, "zero point", 0)
    if not (np.isfinite(scale) & (scale > 0)).all():
        raise Refusal("its scale is not a positive number")
    if scale.size == 1:
        return scale.reshape(()), zero.reshape(())
    [axis] = axes_of([call.attributes.get("axis", 1)], call.data.ndim)
    if block := call.attributes.get("block_size"):
        blocks = np.arange(call.batch.onnx_shape(call.data)[axis]) // block
        return scale.take(blocks, axis), np.broadcast_to(zero, scale.shape).take(blocks, axis)
    shape = (-1,) + (1,) * (call.data.ndim - 1 - axis)
    return scale.reshape(shape), zero.reshape(shape)


def _quantize(call: Call) -> View:
    view, (scale, zero) = call.data, _scale_and_zero(call)
    declared = helper.tensor_dtype_to_np_dtype(
        call.attributes.get("output_dtype") or TensorProto.UINT8
    )
    dtype = call.constant(2, "zero point", np.zeros((), declared)).dtype
    if (limits := integer_range(dtype)) is None:
        raise Refusal(f"it quantises to {dtype.name}, which is not an integer type")
    low, high = limits
    grid = Grid(float(scale), float(zero), low, high) if scale.size == 1 else None
    if view.softmax:
        if grid is None:
            raise Refusal("it quantises a Softmax with more than one scale")
        view = replace(view, softmax=replace(view.softmax, grid=grid)).scaled(1 / scale, zero)
    elif grid:
        view = clip(call, view, *grid.span, Lattice(call.outputs[0], grid.scale))
        view = affine(call, view, 1 / scale, zero)
    else:
        integers = Lattice(call.outputs[0], 1.0, float(zero.flat[0]))
        view = clip(call, affine(call, view, 1 / scale, zero), low, high, integers)
    if call.keep_rounding and not view.softmax:
        view = affine(call, pointwise(call, np.rint, [affine(call, view, 1, -zero)]), 1, zero)
    return replace(view, dtype=dtype, grid=grid)


def _dequantize(call: Call) -> View:
    scale, zero = _scale_and_zero(call)
    # In two steps, so that the zero point of the QuantizeLinear before it cancels exactly.
    view = affine(call, affine(call, call.data, offset=-zero), scale)
    dtype = call.value(1).dtype
    if declared := call.attributes.get("output_dtype"):
        dtype = helper.tensor_dtype_to_np_dtype(declared)
    return replace(view, dtype=dtype, grid=None)


def _converter(translate: Callable[[Call], View | Array], attributes: str) -> Operator:
    return Operator(translate, attributes, integers=True, after_softmax=True, sets_type=True)


# `saturate` and `round_mode` bear only on 8-bit floats, which are refused, and `precision` only
# on the rounding, which is dropped.
OPERATORS = {
    "Cast": _converter(
        lambda call: _cast(call.data, helper.tensor_dtype_to_np_dtype(call.attributes["to"])),
        "to saturate round_mode",
    ),
    "CastLike": _converter(_cast_like, "saturate round_mode"),
    "QuantizeLinear": _converter(_quantize, "axis block_size output_dtype precision saturate"),
    "DequantizeLinear": _converter(_dequantize, "axis block_size output_dtype"),
}
