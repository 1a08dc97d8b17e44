"""What an operator's translation is given, and how an operator is declared."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from digital_neuron.frontend.draft import Draft
from digital_neuron.frontend.view import View
from digital_neuron.ir import limits
from digital_neuron.ir.limits import Fault, Misfit, Refusal
from digital_neuron.ir.tensor import Array

Value = View | Array
"""Computed from the input, or constant."""

MIXES_SAMPLES = "it mixes the samples of a batch, which lie along the input's first axis"


@dataclass(frozen=True)
class Batch:
    """A symbolic batch is translated as a batch of one."""

    size: int
    symbolic: bool

    def onnx_shape(self, value: Value) -> tuple[int, ...]:
        """The shape that the model sees."""
        if not isinstance(value, View):
            return value.shape
        return tuple(
            n * self.size if axis == value.batch_axis else n for axis, n in enumerate(value.shape)
        )


@dataclass(frozen=True)
class Call:
    """One node with its inputs' values. An input that is left out is None."""

    draft: Draft
    batch: Batch
    opset: int
    inputs: Sequence[Value | None]
    attributes: Mapping[str, Any]
    outputs: Sequence[str]
    keep_rounding: bool
    feeds_layer: bool
    """Whether a learned layer depends on the node. If none does, the host can run it, so a
    translation that is costly or coarse is refused. The next state counts as such a layer."""
    operators: "Mapping[str, Operator]"

    def value(self, position: int) -> Value:
        value = self.inputs[position]
        if value is None:
            raise Refusal(f"its input {position} is missing")
        return value

    @property
    def values(self) -> list[Value]:
        return [self.value(position) for position in range(len(self.inputs))]

    @property
    def data(self) -> View:
        """The first input, for an operator whose other inputs are settings or weights."""
        value = self.value(0)
        if not isinstance(value, View):
            raise Refusal("its data is constant, and its weights or settings are computed")
        return value

    def constant(self, position: int, what: str, default: Any = None) -> Any:
        """An input that must not depend on the model's input."""
        value = self.inputs[position] if position < len(self.inputs) else None
        if isinstance(value, View):
            raise Refusal(f"its {what} must be constant")
        return default if value is None else value

    def reals(self, position: int, what: str, default: Any = None) -> Array:
        return np.asarray(self.constant(position, what, default), np.float64)

    def integers(self, position: int, name: str) -> list[int] | None:
        """A list that was an attribute in older opsets and is an input in newer ones."""
        value = self.constant(position, name, self.attributes.get(name))
        if value is not None and np.size(value) and np.asarray(value).dtype.kind not in "iu":
            raise Refusal(f"its {name} must be integers")
        return None if value is None else [int(n) for n in np.ravel(value)]

    def per_sample(self, view: View, axes: Iterable[int]) -> None:
        """Refuse work along `axes` if the batch lies along one of them."""
        if view.batch_axis in axes and (
            self.batch.size > 1 or (self.batch.symbolic and view.shape[view.batch_axis] == 1)
        ):
            raise Fault(MIXES_SAMPLES)

    def broadcast(self, values: Sequence[Value]) -> list[Value]:
        """Views of one shape, and constants that broadcast to it, all for one sample."""
        shapes = [self.batch.onnx_shape(value) for value in values]
        try:
            shape = list(np.broadcast_shapes(*shapes))
        except ValueError as error:
            raise Misfit(f"shapes {' and '.join(map(str, shapes))} do not broadcast") from error
        views = [value for value in values if isinstance(value, View)]
        axes = [view.batch_axis + len(shape) - view.ndim for view in views]
        if self.batch.size > 1:
            if len(set(axes)) > 1:
                raise Fault(MIXES_SAMPLES)
            shape[axes[0]] //= self.batch.size
        limits.check_elements(shape)
        axis = min(axes[0], max(len(shape) - 1, 0))
        return [
            replace(value.moved(lambda a: np.broadcast_to(a, shape)), batch_axis=axis)
            if isinstance(value, View)
            else self.for_one_sample(value, axis - len(shape))
            for value in values
        ]

    def for_one_sample(self, constant: Array, axis: int) -> Array:
        """One sample's share of a constant. The batch's `axis` counts from the end."""
        constant = np.asarray(constant, np.float64)
        if self.batch.size == 1 or constant.ndim < -axis or constant.shape[axis] == 1:
            return constant
        first, *others = np.split(constant, self.batch.size, axis)
        if not all(np.array_equal(first, other) for other in others):
            raise Fault("its constant differs between the samples of a batch")
        return first


def axes_of(axes: Iterable[int], rank: int) -> list[int]:
    """Axes counted from the front."""
    axes = list(axes)
    if not all(-rank <= axis < rank for axis in axes) or len({a % rank for a in axes}) < len(axes):
        raise Misfit(f"axes {axes} do not suit a tensor of rank {rank}")
    return [axis % rank for axis in axes]


@dataclass(frozen=True)
class Operator:
    """How one ONNX operator is translated, when one of its inputs is computed."""

    translate: Callable[[Call], Value | Sequence[Value]]
    attributes: str = ""
    """The attributes that it understands, with spaces between. Any other is refused."""
    only: Mapping[str, tuple[Any, ...]] = field(default_factory=dict)
    """Further attributes, which it understands at these values alone."""
    integers: bool = False
    """Whether it takes integer tensors. Arithmetic on them would wrap and truncate."""
    after_softmax: bool = False
    """Whether it may stand between the last Softmax and the output."""
    sets_type: bool = False
    """Whether it gives its result a type. Otherwise the result has the input's."""
