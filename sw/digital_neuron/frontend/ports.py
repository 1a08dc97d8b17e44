"""The two ends of a model: its inputs, and its outputs with what is left for the host."""

import numpy as np
import onnx
from onnx import helper

from digital_neuron.frontend import placement
from digital_neuron.frontend.call import Batch
from digital_neuron.frontend.draft import Draft
from digital_neuron.frontend.operators.conversions import FLOAT_EPSILON, integer_range
from digital_neuron.frontend.state import Carried
from digital_neuron.frontend.view import View
from digital_neuron.ir import limits
from digital_neuron.ir.host import Port
from digital_neuron.ir.limits import Refusal
from digital_neuron.ir.tensor import Tensor


def read_input(
    value: onnx.ValueInfoProto, has_batch: bool
) -> tuple[Batch, tuple[int, ...], np.dtype]:
    """The batch, the shape for a batch of one, and the type. A fixed vector has no batch axis."""
    tensor = value.type.tensor_type
    is_scalar = not has_batch and tensor.HasField("shape") and not tensor.shape.dim
    if (
        not (tensor.shape.dim or is_scalar)
        or tensor.elem_type not in helper.get_all_tensor_dtypes()
    ):
        raise Refusal("it is not a tensor with a declared type and shape")
    dtype = helper.tensor_dtype_to_np_dtype(tensor.elem_type)
    if dtype.name not in FLOAT_EPSILON and integer_range(dtype) is None:
        raise Refusal(f"its type, {helper.tensor_dtype_to_string(tensor.elem_type)}, is not read")
    if is_scalar:
        return Batch(1, symbolic=False), (), dtype
    first, *sample = (dim.dim_value for dim in tensor.shape.dim)
    if loose := [axis + 1 for axis, length in enumerate(sample) if length < 1]:
        raise Refusal(
            f"axes {loose} have no fixed size, and only the batch may be symbolic: "
            "give --input-shape" + " INPUT=LENGTHS" * (not has_batch)
        )
    if not has_batch or (first > 0 and not sample):
        return Batch(1, symbolic=False), (max(first, 1), *sample), dtype
    if first > limits.MAX_BATCH:
        raise Refusal(f"its batch size is over the limit of {limits.MAX_BATCH:,}")
    return Batch(max(first, 1), symbolic=first < 1), (1, *sample), dtype


def sample_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    """The shape without its batch axis of one, if it has that."""
    return shape[1:] if shape[:1] == (1,) else shape


def input_port(draft: Draft, tensor: Tensor) -> Port:
    order = draft.whole(tensor).index.ravel().astype(np.int64)
    return Port(tensor.name, sample_shape(draft.arrangements[tensor].onnx_shape), order, tensor)


def _host_softmax(view: View) -> tuple[tuple[int, ...], bool] | None:
    if view.softmax is None:
        return None
    if not (np.allclose(view.gain, 1) and np.allclose(view.offset, 0)):
        raise Refusal("its Softmax is scaled on the way")
    group = view.softmax.group[view.index].reshape(sample_shape(view.shape))
    axes = [axis for axis in range(group.ndim) if (group == group.take([0], axis)).all()]
    if len(np.unique(group)) * np.prod([group.shape[axis] for axis in axes]) != group.size:
        raise Refusal("its Softmax is reshaped so that it no longer runs along whole axes")
    return tuple(axis for axis in axes if group.shape[axis] > 1), view.softmax.logarithm


def output_port(draft: Draft, batch: Batch, view: View) -> Port:
    """The head that gives this value, under the draft's name. A quantised one gives reals."""
    if batch.size > 1 and view.batch_axis != 0:
        raise Refusal("its first axis is not the batch")
    if view.grid:
        view = view.scaled(offset=-view.grid.zero).scaled(view.grid.scale)
    softmax = _host_softmax(view)
    view = placement.settled(draft, view.rebased(view.tensor) if softmax else view)
    order = placement.image_order(draft, view)
    tensor = placement.place(draft, placement.in_order(view, order))
    draft.shape(tensor)
    return Port(draft.name, sample_shape(view.shape), order.ravel(), tensor, softmax=softmax)


def next_state(state: Carried, value: object) -> View:
    """The real values of an output that is fed back."""
    if not isinstance(value, View):
        raise Refusal("the output that is fed back to it is constant")
    if value.softmax:
        raise Refusal("it is fed a Softmax, which only the host runs")
    if (value.index.size, value.dtype) != (state.initial.size, state.initial.dtype):
        raise Refusal(
            f"it is {state.initial.dtype.name} {list(state.initial.shape)}, and the output that "
            f"--state feeds back to it is {value.dtype.name} {list(value.shape)}"
        )
    return value.scaled(offset=-grid.zero).scaled(grid.scale) if (grid := state.grid) else value
