"""Slices and joins as views: a layer that reads one reads the tensors behind it instead.

A slice moves the reader's window. A join cuts the reader's weights into an operand for each piece
or, if the reader works channel by channel, its channels into a part for each. A view is copied out
only for a reader that cannot look through it, such as a window that slides over a seam.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import pairwise
from math import inf
from typing import NamedTuple

from digital_neuron.schedule.factors import copied
from digital_neuron.schedule.operations import (
    Area,
    Operand,
    Operation,
    Part,
    indices_within,
    overlap,
)
from dn_models.geometry import ELEMENT_LANES, ceil_div
from dn_models.network import Concat, Network, Slice
from dn_models.window import Window

_CHANNELS = 2


class Box(NamedTuple):
    """Some rows, columns and channels of a view. In `source` they lie `offsets` further on."""

    source: int
    spans: tuple[range, ...]
    offsets: tuple[int, ...]

    def moved(self, by: Iterable[int]) -> "Box":
        moves = list(zip(self.spans, self.offsets, by, strict=True))
        spans = tuple(range(span.start + step, span.stop + step) for span, _, step in moves)
        return Box(self.source, spans, tuple(offset - step for _, offset, step in moves))


class Views:
    """Knows which tensors are views, and adds any copies of them to `made`."""

    def __init__(self, network: Network, made: dict[int, Operation]) -> None:
        self._network, self._made = network, made
        self._views: dict[int, list[Box]] = {}

    def boxes(self, tensor: int) -> list[Box]:
        spans = tuple(map(range, self._network.shapes[tensor]))
        return self._views.get(tensor) or [Box(tensor, spans, (0, 0, 0))]

    def add(self, tensor: int, layer: Slice | Concat) -> None:
        shapes, boxes = self._network.shapes, []
        if isinstance(layer, Slice):
            spans = [
                range(at, at + size) for at, size in zip(layer.start, layer.shape, strict=True)
            ]
            boxes = [it.moved(-at for at in layer.start) for it in self._in(layer.inputs[0], spans)]
        else:
            place = [0, 0, 0]
            for source in layer.inputs:
                boxes += [box.moved(place) for box in self.boxes(source)]
                place[layer.axis] += shapes[source][layer.axis]
        self._views[tensor] = boxes
        # On a map, the lanes that each piece leaves empty would cost a step at every pixel.
        joins_channels = isinstance(layer, Concat) and layer.axis == _CHANNELS
        if tensor in self._network.outputs or (joins_channels and shapes[tensor][:2] != (1, 1)):
            self.copy_out(tensor)

    def copy_out(self, *tensors: int) -> None:
        """Those that are views become tensors of their own."""
        for tensor in tensors:
            if tensor in self._views:
                self._made[tensor] = self.copy(self._views.pop(tensor), tensor, tensor)

    def align(self, a: int, b: int) -> None:
        """The factors of a product must have their pixels equally far apart."""
        shapes = self._network.shapes
        depths = {shapes[box.source][_CHANNELS] for it in (a, b) for box in self.boxes(it)}
        if shapes[a][1] > 1 and len(depths) > 1:
            self.copy_out(a, b)

    def copy(self, boxes: Iterable[Box], owner: int, output: int) -> Operation:
        """The operation that gathers some boxes, on behalf of the layer that makes `owner`."""
        network, parts = self._network, []
        for source, (rows, columns, channels), (y, x, first) in boxes:
            window = Window(pads=(-rows.start - y, -columns.start - x, 0, 0))
            area, bits = Area(rows, columns), network.bits[owner]
            part = copied(source, len(channels), area, window, channels.start + first, bits=bits)
            parts.append(replace(part, first_channel=channels.start))
        name = network.layers[owner - 1].name
        return Operation(owner - 1, name, output, network.shapes[owner], tuple(parts))

    def seen_through(self, parts: Iterable[Part]) -> tuple[Part, ...]:
        """Parts that do the same, and read no view."""
        return tuple(
            replace(some, operands=tuple(self._operands(some)))
            for part in parts
            for some in self._cut_at_seams(part)
        )

    def _cut_at_seams(self, part: Part) -> list[Part]:
        """So that no depthwise operand crosses from one box's channels into another's."""
        count = len(part.bias)
        seams = {
            seam
            for factor in part.factors
            if factor.source in self._views and factor.footprint.depthwise
            for box in self._views[factor.source]
            if 0 < (seam := box.spans[_CHANNELS].start - factor.first_channel) < count
        }
        if not seams or not all(it.groups == 1 or it.footprint.depthwise for it in part.operands):
            return [part]
        return [part.some_channels(slice(*ends)) for ends in pairwise([0, *sorted(seams), count])]

    def _operands(self, part: Part) -> Iterator[Operand]:
        for operand in part.operands:
            pieces, *others = (self._pieces(factor, part.area) for factor in operand.factors)
            yield from (replace(pieces[0], times=others[0][0]),) if others else pieces

    def _pieces(self, operand: Operand, area: Area) -> list[Operand]:
        if operand.source < len(self._network.bits):  # and so is not the scheduler's own
            operand = replace(operand, halves=self._network.bits[operand.source] // 8)
        if operand.source not in self._views:
            return [operand]
        window, reach = operand.window, []
        for axis, count in enumerate((len(area.rows), len(area.columns))):
            first = -window.pads[axis]
            reach.append(
                range(first, first + (count - 1) * window.stride[axis] + window.extent(axis))
            )
        reach.append(operand.footprint.channels(range(len(operand.weights))))
        found = [self._piece(operand, area, reach, it) for it in self._in(operand.source, reach)]
        pieces = [piece for piece in found if piece and piece.weights.size]
        crumbled = operand.groups == 1 and sum(map(_passes, pieces)) > 2 * _passes(operand) + 2
        crumbled |= operand.weights_from is not None and len(pieces) > 1
        if pieces and all(found) and not crumbled:
            return pieces
        self.copy_out(operand.source)
        return [operand]

    def _piece(self, operand: Operand, area: Area, reach: list[range], box: Box) -> Operand | None:
        """What the operand does with one box, if an operand on its source can do the same."""
        shapes, window = self._network.shapes, operand.window
        taps, pads = [], list(window.pads)
        for axis, count in enumerate((len(area.rows), len(area.columns))):
            read, span, offset = reach[axis], box.spans[axis], box.offsets[axis]
            size = shapes[operand.source][axis]
            # Beyond the box is padding only where its edge is both the view's and the source's.
            start = -inf if span.start == 0 == offset else span.start
            stop = inf if span.stop == size == shapes[box.source][axis] - offset else span.stop
            crosses = read.start < start or read.stop > stop
            if crosses and (count > 1 or read.start < 0 or read.stop > size):
                return None
            own = range(window.kernel[axis])
            if crosses:
                own = indices_within(read[:: window.dilation[axis]], span)
            taps.append(own)
            pads[axis] -= own.start * window.dilation[axis] + offset
        channels, weights = box.spans[_CHANNELS], operand.weights
        if channels != reach[_CHANNELS]:
            if operand.groups > 1:
                return None
            weights = weights[..., channels.start - operand.first_channel :][..., : len(channels)]
        (rows, columns), (top, left, bottom, right) = taps, pads
        kernel = (len(rows), len(columns))
        return replace(
            operand,
            source=box.source,
            weights=weights[:, rows.start :, columns.start :][:, : len(rows), : len(columns)],
            window=Window(kernel, window.stride, window.dilation, (top, left, bottom, right)),
            first_channel=channels.start + box.offsets[_CHANNELS],
        )

    def _in(self, tensor: int, spans: list[range]) -> Iterator[Box]:
        """What there is of each box within these rows, columns and channels."""
        for box in self.boxes(tensor):
            if all(common := tuple(map(overlap, box.spans, spans))):
                yield box._replace(spans=common)


def _passes(operand: Operand) -> int:
    """The fewest that a filter takes."""
    return ceil_div(operand.weights[0].size, ELEMENT_LANES)
