"""Where weights stream, multiply a vector by its gains as by a second tensor.

As weights, gains fill one lane in 25 of their rows. As a constant tensor in the image they take a
byte or two each, and the product feed needs no row at all. Its bytes are unsigned, so gains that
may be negative are raised by an offset, which one row that all layers share takes off again.
"""

from collections import Counter
from collections.abc import Hashable, Iterator
from dataclasses import replace
from itertools import count, groupby

import numpy as np

from digital_neuron.schedule.factors import by_channel
from digital_neuron.schedule.layout import whole_pixels
from digital_neuron.schedule.operations import Operand, Operation, OperationGraph, Part
from dn_models.geometry import BEAT, Hardware, ceil_div
from dn_models.isa import Job
from dn_models.network import Integers
from dn_models.window import Window

_LEAST_SHARE = 1 / 8
"""Of the w bank. Fewer rows than that are easily kept there, or their loads hidden."""
_OFFSETS = (0, 128, 256, 32768)
_AT_EVERY_ROW = Window(stride=(0, 1))


def with_gains_as_tensors(graph: OperationGraph, hardware: Hardware) -> OperationGraph:
    """Those for which it saves more than it costs, unless they take few rows in all."""
    rewriter = _Rewriter(graph, hardware)
    operations = tuple(map(rewriter.rewritten, graph.operations))
    if sum(rewriter.saved_rows.values()) < hardware.w_rows * _LEAST_SHARE:
        return graph
    constants = {tensor: data for data, tensor in rewriter.constants.items()}
    layouts = {tensor: whole_pixels((1, 1, len(data))) for tensor, data in constants.items()}
    return replace(
        graph,
        operations=operations,
        fixed_layouts=graph.fixed_layouts | layouts,
        constants=graph.constants
        | {it: data.ljust(layouts[it].size, b"\0") for it, data in constants.items()},
    )


class _Rewriter:
    def __init__(self, graph: OperationGraph, hardware: Hardware) -> None:
        self._hardware, self._fused = hardware, graph.fused
        made = (operation.output for operation in graph.operations)
        self._spare_tensors = count(max(*made, *graph.inputs, *graph.fixed_layouts) + 1)
        parts = (part for it in graph.operations if self._suits(it) for part in it.parts)
        self._uses = Counter(_key(digits) for part in parts for digits in _by_input(part))
        self.constants: dict[bytes, int] = {}
        self.saved_rows: dict[Hashable, int] = {}

    def rewritten(self, operation: Operation) -> Operation:
        if not self._suits(operation):
            return operation
        parts = (replace(part, operands=tuple(self._operands(part))) for part in operation.parts)
        return replace(operation, parts=tuple(parts))

    def _suits(self, operation: Operation) -> bool:
        """A product has a job for each row, so other weights would be gone through for each."""
        height, width, _ = operation.shape
        operands = (operand for part in operation.parts for operand in part.operands)
        special = operation.paper or operation.coefficient_sources or operation.parts[0].takes_max
        if special or width > 1 or operation.output in self._fused:
            return False
        return height == 1 or all(map(_is_gain, operands))

    def _operands(self, part: Part) -> Iterator[Operand]:
        for digits in _by_input(part):
            if not _is_gain(first := digits[0]):
                yield from digits
                continue
            gains = np.sum([it.weights.ravel().astype(int) * 16**it.shift for it in digits], axis=0)
            offset, columns = _unsigned_bytes(gains)
            if not (columns and self._pays(digits, len(columns) + bool(offset), part)):
                yield from digits
                continue
            self.saved_rows[_key(digits)] = self._rows(digits)
            (ones,) = self._like(first, 1)
            for place, column in enumerate(columns):
                tensor = self.constants.get(column) or next(self._spare_tensors)
                self.constants[column] = tensor
                times = replace(
                    ones, source=tensor, window=_AT_EVERY_ROW, first_channel=0, halves=1
                )
                yield replace(ones, shift=2 * place, times=times)
            yield from self._like(first, -offset) if offset else ()

    def _like(self, operand: Operand, gain: int) -> list[Operand]:
        """The same input times one gain."""
        gains = np.full(len(operand.weights), gain)
        each = by_channel(operand.source, gains, self._hardware.weight_bits)
        return [replace(operand, weights=it.weights, shift=it.shift, uniform=True) for it in each]

    def _pays(self, digits: list[Operand], operands: int, part: Part) -> bool:
        """Rows are loaded once at best, and a constant and its jobs at every use."""
        hardware, channels = self._hardware, len(part.bias)
        groups = ceil_div(channels, hardware.accumulators)
        jobs = len(part.area) * operands * digits[0].halves
        job_clocks = max(Job.BEATS, 2 * groups * hardware.product_passes)
        each_use = jobs * job_clocks + operands * (ceil_div(channels, BEAT) + 1)
        return self._uses[_key(digits)] * each_use < self._rows(digits) * hardware.weight_beats

    def _rows(self, digits: list[Operand]) -> int:
        groups = ceil_div(len(digits[0].weights), self._hardware.accumulators)
        return sum(1 if operand.uniform else groups for operand in digits)


def _is_gain(operand: Operand) -> bool:
    window = operand.window
    plain = (
        not (operand.times or operand.view) and window.kernel == (1, 1) and max(window.pads) <= 0
    )
    return plain and operand.footprint.depthwise


def _by_input(part: Part) -> Iterator[list[Operand]]:
    """The operands, with those together that are digits of one gain."""

    def place(operand: Operand) -> object:
        return (
            (operand.source, operand.first_channel, operand.window)
            if _is_gain(operand)
            else operand
        )

    return (list(digits) for _, digits in groupby(part.operands, place))


def _key(digits: list[Operand]) -> Hashable:
    return tuple(operand.fingerprint for operand in digits)


def _unsigned_bytes(gains: Integers) -> tuple[int, list[bytes]]:
    """An offset, and the fewest bytes of the gains raised by it, lowest first, if two will do."""
    for size in (1, 2):
        for offset in _OFFSETS:
            if gains.min() + offset >= 0 and gains.max() + offset < 256**size:
                raised = gains + offset
                return offset, [(raised >> 8 * n).astype(np.uint8).tobytes() for n in range(size)]
    return 0, []
