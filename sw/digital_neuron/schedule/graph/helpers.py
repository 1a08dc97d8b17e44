"""The operations and the constants that a layer needs before its own operation can run."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

from digital_neuron.schedule.graph.views import Views
from digital_neuron.schedule.layout import Layout, whole_pixels
from digital_neuron.schedule.operations import Operation, Part
from dn_models.geometry import Hardware
from dn_models.network import Integers
from dn_models.window import Shape


@dataclass
class Helpers:
    """Adds them to `made`, on behalf of the layer whose operation is `owner`."""

    hardware: Hardware
    views: Views
    made: dict[int, Operation]
    spare_tensors: Iterator[int]
    owner: Operation = field(init=False)
    fixed_layouts: dict[int, Layout] = field(default_factory=dict)
    constants: dict[int, bytes] = field(default_factory=dict)

    def add(self, shape: Shape, parts: Iterable[Part], layout: Layout | None = None) -> int:
        """The tensor that these parts make. Its layout is the planner's choice unless given."""
        parts, tensor = self.views.seen_through(parts), next(self.spare_tensors)
        self.made[tensor] = replace(self.owner, output=tensor, shape=shape, parts=parts)
        if layout:
            self.fixed_layouts[tensor] = layout
        return tensor

    def constant(self, values: Integers, tensor: int | None = None) -> int:
        """A tensor of bytes in the image. Unless its number is given, an equal one will do."""
        height, width, channels = values.shape
        layout = whole_pixels((height, width, channels))
        data = layout.for_the_bus().packed(values[None]).tobytes()
        if tensor is None:
            equal = (it for it, own in self.constants.items() if own == data)
            found = next((it for it in equal if self.fixed_layouts[it] == layout), None)
            tensor = found or next(self.spare_tensors)
        self.constants[tensor], self.fixed_layouts[tensor] = data, layout
        return tensor
