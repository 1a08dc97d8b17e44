"""Fit the axes of a user's array to the network's input."""

import logging
import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from digital_neuron.artifact.preprocessing import Resize
from digital_neuron.messages.errors import UserError
from digital_neuron.samples.classes import Classes

AxisOrder = Literal["channels-first", "channels-last"]
AXIS_ORDERS: tuple[AxisOrder, ...] = ("channels-first", "channels-last")

_PROBE_SAMPLES = 16
_CLEARLY_SMOOTHER = 0.8

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class SampleSpec:
    """What a network takes and gives.

    `shape` is one sample of the model's input. `layout` says which end of it holds the channels,
    and is None where the network does not tell. `resize` and `bgr` are as in Preprocessing.
    `columns` are the headings of the inputs, if the network was calibrated on a table with any.
    If the input is `flat`, that is its shape, and `shape` the picture that the model makes of it.
    `name` is the input's, and its array may also go by one of the `aliases`.
    """

    shape: tuple[int, ...]
    layout: AxisOrder | None
    classes: Classes
    resize: Resize | None = None
    bgr: bool = False
    columns: tuple[str, ...] = ()
    flat: tuple[int, ...] | None = None
    name: str = ""
    aliases: tuple[str, ...] = ()

    @property
    def size(self) -> int:
        """Values in one sample."""
        return math.prod(self.shape)

    def as_input(self, values: np.ndarray) -> np.ndarray:
        """Samples that have been arranged, as the model takes them."""
        shape = (len(values), *(self.flat or self.shape))
        return np.ascontiguousarray(values, np.float32).reshape(shape)

    def shape_in(self, layout: AxisOrder | None) -> tuple[int, ...]:
        """The shape of one sample that is stored in `layout`."""
        if self.layout is None or layout in (None, self.layout):
            return self.shape
        turn = 1 if self.layout == "channels-first" else -1
        return self.shape[turn:] + self.shape[:turn]

    def arrange(self, values: np.ndarray, layout: AxisOrder | None) -> np.ndarray:
        """Samples stored in `layout`, flat or not, in the network's own shape."""
        values = values.reshape(len(values), *self.shape_in(layout))
        if self.layout is None or layout in (None, self.layout):
            return values
        return np.moveaxis(values, *((-1, 1) if self.layout == "channels-first" else (1, -1)))


def is_one_sample(shape: tuple[int, ...], spec: SampleSpec) -> bool:
    """Whether an array of this shape lacks the axis of samples."""
    return math.prod(shape) == spec.size


def possible_layouts(
    source: str, shape: tuple[int, ...], spec: SampleSpec, layout: AxisOrder | None
) -> list[AxisOrder | None]:
    """The distinct ways to read an array of `shape`, the network's own way first."""
    sample = _without_ones(shape if is_one_sample(shape, spec) else shape[1:])
    layouts: list[AxisOrder | None] = [None]
    if spec.layout is not None and _order_matters(spec):
        layouts = [layout] if layout else sorted(AXIS_ORDERS, key=lambda one: one != spec.layout)
    if math.prod(sample) == spec.size:
        if len(sample) <= 1 or len(_without_ones(spec.shape)) <= 1:
            return [layout] if spec.flat else layouts
        if fits := [one for one in layouts if _without_ones(spec.shape_in(one)) == sample]:
            return fits
        if spec.flat and not layout:
            return [None]
    wanted = " or ".join(dict.fromkeys(_batch_text(spec.shape_in(one)) for one in layouts))
    flag = f" with --layout {layout}" if layout and layouts != [None] else ""
    raise UserError(f"{source}: has shape {shape}, but{flag} the network takes {wanted}")


def settle_layout(
    source: str, values: np.ndarray, spec: SampleSpec, layouts: list[AxisOrder | None]
) -> AxisOrder | None:
    """Choose between layouts that the shape cannot tell apart, and never silently.

    The network's own layout is the natural reading. Pictures are smooth when read rightly, so
    if the other reading is clearly smoother the natural one is probably wrong, and we stop.
    """
    if len(layouts) == 1:
        return layouts[0]
    own, other = layouts
    probe = values[:_PROBE_SAMPLES].astype(np.float64)
    own_roughness, other_roughness = (_roughness(probe, spec, one) for one in layouts)
    if len(spec.shape) == 3 and other_roughness < _CLEARLY_SMOOTHER * own_roughness:
        raise UserError(
            f"{source}: the layout is ambiguous: the network takes {own}, but the values look "
            f"{other}; pass --layout {other} or --layout {own}"
        )
    _log.warning(
        f"{source}: the layout is ambiguous; reading it as {own}, like the network's input "
        f"(otherwise pass --layout {other})"
    )
    return own


def _roughness(values: np.ndarray, spec: SampleSpec, layout: AxisOrder | None) -> float:
    arranged = spec.arrange(values, layout)
    first = 2 if spec.layout == "channels-first" else 1
    axes = [axis for axis in range(first, first + arranged.ndim - 2) if arranged.shape[axis] > 1]
    return sum(float(np.abs(np.diff(arranged, axis=axis)).mean()) for axis in axes)


def _order_matters(spec: SampleSpec) -> bool:
    return 1 < spec.shape_in("channels-first")[0] < spec.size


def _without_ones(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(size for size in shape if size != 1)


def _batch_text(shape: tuple[int, ...]) -> str:
    return f"({', '.join(['N', *map(str, shape)])})"
