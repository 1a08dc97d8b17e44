"""Store a builder's float graph in each of the forms that TensorFlow's converter writes."""

from dataclasses import replace

import numpy as np

from tflite.builder import Operator, Tensor, pack

FLOAT_FORMS = ("float32", "float16", "dynamic range")
INTEGER_FORMS = ("int8", "int8 per tensor", "uint8", "int16")

_FILTER_AXIS = {"CONV_2D": 0, "DEPTHWISE_CONV_2D": 3, "TRANSPOSE_CONV": 0, "FULLY_CONNECTED": 0}
_ONE_GRID = """
    RESHAPE SQUEEZE EXPAND_DIMS TRANSPOSE SPACE_TO_DEPTH DEPTH_TO_SPACE SLICE STRIDED_SLICE SPLIT
    SPLIT_V UNPACK PACK CONCATENATION PAD PADV2 MIRROR_PAD GATHER GATHER_ND TILE REVERSE_V2 MAXIMUM
    MINIMUM MAX_POOL_2D AVERAGE_POOL_2D RESIZE_BILINEAR RESIZE_NEAREST_NEIGHBOR REDUCE_MAX
    REDUCE_MIN SPACE_TO_BATCH_ND BATCH_TO_SPACE_ND TOPK_V2
"""
"""Operators whose real inputs and outputs must all have one scale and zero point."""
_FIXED_RANGE = {"LOGISTIC": (0, 1), "SOFTMAX": (0, 1), "TANH": (-1, 1), "L2_NORMALIZATION": (-1, 1)}


def _is_real(tensor):
    return tensor is not None and tensor.data.dtype == np.float32


def on_grid(tensor, dtype, scale, zero, axis=0):
    shape = [-1 if n == axis else 1 for n in range(tensor.data.ndim)] if np.size(scale) > 1 else ()
    codes = np.rint(tensor.data / np.reshape(scale, shape).astype(np.float64)) + zero
    data = np.asarray(codes.clip(np.iinfo(dtype).min, np.iinfo(dtype).max)).astype(dtype)
    return replace(tensor, data=data, scale=scale, zero=np.full(np.shape(scale), zero), axis=axis)


def grid_for(values, dtype, fixed=None):
    ends = np.iinfo(dtype)
    low, high = fixed or (min(values.min(), 0), max(values.max(), 0.01))
    if dtype == np.int16:
        return np.float32(max(-low, high) / 32768), 0
    scale = np.float32((high - low) / (256 if fixed else 255))
    return scale, round(ends.min - low / scale)


def _weights(tensor, form, kind):
    if form == "uint8":
        return on_grid(tensor, np.uint8, *grid_for(tensor.data, np.uint8))
    axis, sizes = _FILTER_AXIS[kind], np.abs(tensor.data)
    if form == "int8 per tensor" or (kind == "FULLY_CONNECTED" and form != "int8"):
        return on_grid(tensor, np.int8, sizes.max() / 127, 0)
    largest = np.moveaxis(sizes, axis, 0).reshape(sizes.shape[axis], -1).max(axis=1)
    return on_grid(tensor, np.int8, largest / 127, 0, axis)


def _with_small_weights(operators, form):
    stored = []
    for op in operators:
        inputs = list(op.inputs)
        for number, tensor in enumerate(inputs):
            if form == "float16" and _is_real(tensor) and tensor.is_constant:
                half = replace(tensor, name=f"{tensor.name} half", data=tensor.data.astype("f2"))
                inputs[number] = replace(tensor, is_constant=False)
                stored.append(Operator("DEQUANTIZE", [half], [inputs[number]]))
            elif form == "dynamic range" and number == 1 and op.kind in _FILTER_AXIS:
                inputs[number] = _weights(tensor, form, op.kind)
        stored.append(replace(op, inputs=inputs))
    return stored


def _in_integers(b, form):
    """The operators, and each float tensor's integer twin."""
    dtype, stored = np.dtype(form.split()[0]), []
    twins = {b.input: on_grid(b.input, dtype, *grid_for(b.input.data, dtype))}

    def on(grid, tensor):
        if tensor.is_constant:
            return on_grid(tensor, dtype, *(grid or grid_for(tensor.data, dtype)))
        if grid in (None, (twins[tensor].scale, twins[tensor].zero)):
            return twins[tensor]
        moved = on_grid(replace(tensor, name=f"{tensor.name} again {len(stored)}"), dtype, *grid)
        stored.append(Operator("QUANTIZE", [twins[tensor]], [moved]))
        return moved

    for op in b.operators:
        reals, shared = [tensor for tensor in op.inputs if _is_real(tensor)], None
        if op.kind in _ONE_GRID.split() and len(reals) == 1:
            shared = twins[reals[0]].scale, twins[reals[0]].zero
        elif op.kind in _ONE_GRID.split() and reals:
            shared = grid_for(np.concatenate([tensor.data.ravel() for tensor in reals]), dtype)
        inputs = [on(shared, tensor) if _is_real(tensor) else tensor for tensor in op.inputs]
        if op.kind in _FILTER_AXIS:
            data, bias = (2, 3) if op.kind == "TRANSPOSE_CONV" else (0, 2)
            inputs[1] = _weights(op.inputs[1], form, op.kind)
            if inputs[bias:] not in ([], [None]):
                wide = np.int64 if form == "int16" else np.int32
                inputs[bias] = on_grid(
                    op.inputs[bias], wide, inputs[data].scale * inputs[1].scale, 0
                )
        for tensor in filter(_is_real, op.outputs if op.custom is None else ()):
            grid = shared or grid_for(tensor.data, dtype, _FIXED_RANGE.get(op.kind))
            twins[tensor] = on_grid(tensor, dtype, *grid)
        stored.append(replace(op, inputs=inputs, outputs=[twins.get(t, t) for t in op.outputs]))
    return stored, twins


def save(b, outputs, folder, form="float32", edit=None, rewrite=list):
    """The file's path, and the builder's sample as the file takes it.

    `rewrite` may change the stored operators, and `edit` the schema's objects after that.
    """
    outputs, twins = [outputs] if isinstance(outputs, Tensor) else outputs, {}
    if form in FLOAT_FORMS:
        operators = _with_small_weights(b.operators, form)
    else:
        operators, twins = _in_integers(b, form)
    operators, source = rewrite(operators), twins.get(b.input, b.input)
    content = pack(operators, [source], [twins.get(tensor, tensor) for tensor in outputs], edit)
    (path := folder / "model.tflite").write_bytes(content)
    return path, source.data.astype(np.float32)
