"""Lower a MatMul and a Transpose, by storing a tensor as rows of weights and loading it as such.

    acc = (bias - zero_point * sum of the filter's levels) + levels . a

A row holds 25 consecutive values for each filter, so the filters must be pixels. Where they are
channels, the tensor is first transposed: its pixels become the filters, and multiply an identity.
"""

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import groupby, pairwise
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from digital_neuron.schedule.factors import copied, split_factors, unchanged
from digital_neuron.schedule.graph.gathering import gather_parts
from digital_neuron.schedule.graph.helpers import Helpers
from digital_neuron.schedule.layout import Layout
from digital_neuron.schedule.operations import Area, Operand, Part
from dn_models.geometry import BEAT, ELEMENT_LANES, ceil_div, round_up
from dn_models.network import Integers, MatMul, Requant
from dn_models.window import Shape, Window

_RAISE = 128
"""Is added to a signed value, so that it can lie in a tensor."""
_SIGNED = np.arange(256) - _RAISE
_Value = TypeVar("_Value")


class _Filters(NamedTuple):
    """A tensor with a row for each group of filters, and a pixel of raised weights for each."""

    tensor: int
    shape: Shape


def matmul_parts(layer: MatMul, shapes: tuple[Shape, ...], helpers: Helpers) -> Iterator[Part]:
    """One for each row of the output and each of its groups."""
    (a, b), levels, line = layer.inputs, layer.levels, helpers.hardware.line
    (rows, columns, channels), shape = shapes[a], shapes[b]
    depth, count = channels // layer.groups, len(layer.bias) // layer.groups
    if not layer.transposed:
        turned = (1, shape[2], rows * depth)
        b, shape = helpers.add(turned, transpose_parts(b, shape, helpers, levels)), turned
        levels = np.where(np.isin(_SIGNED, levels), _SIGNED, levels[0])

    # The engine's groups end where a line of results does.
    each_line = []
    for row, group in np.ndindex(rows, layer.groups):
        first = group * count
        for start in (first, *range(round_up(first + 1, line), first + count, line)):
            each_line.append((row, group, start - first))
    row, group, start = np.array(each_line).T[:, :, None]
    own = (start + np.arange(line)) % count
    if layer.transposed:
        starts = (row * count + own) * channels + group * depth
    else:
        starts = (group * count + own) * shape[2] + row * depth

    @cache
    def filters(values: tuple[int, ...]) -> _Filters:
        return _filters(b, shape, starts, depth, np.array(values), helpers)

    planes = [
        (shift, _rows(filters(tuple(digits.tolist())), helpers))
        for shift, digits in split_factors(levels, helpers.hardware.weight_bits)
    ]
    biases = None
    if layer.zero_point:
        whole = filters(tuple(levels.tolist()))
        biases = _biases(whole, layer.bias[group * count + own], layer.zero_point, helpers)
    weights, passes = _any_weights(count, depth), ceil_div(depth, ELEMENT_LANES)
    for before, (y, number, first) in enumerate(each_line):
        if first == 0:
            operands = tuple(
                Operand(
                    *(a, weights, shift, Window(pads=(-y, 0, 0, 0))),
                    first_channel=number * depth,
                    weights_from=tensor,
                    first_row=before * passes,
                )
                for shift, tensor in planes
            )
            area, results = (
                Area(range(y, y + 1), range(columns)),
                slice(number * count, (number + 1) * count),
            )
            requant = layer.requant and layer.requant.of_channels(results)
            yield Part(
                results.start, operands, layer.bias[results], requant, area, False, biases, before
            )


def transpose_parts(
    source: int, shape: Shape, helpers: Helpers, levels: Integers = _SIGNED
) -> list[Part]:
    """Each byte becomes its level plus 128, which by default is itself."""
    (height, width, channels), line = shape, helpers.hardware.line
    pixels = height * width
    starts = (np.arange(round_up(pixels, line)) % pixels * channels).reshape(-1, line)
    planes = [
        (shift, _rows(_filters(source, shape, starts, channels, digits, helpers), helpers, True))
        for shift, digits in split_factors(levels, helpers.hardware.weight_bits)
    ]
    identity = helpers.constant(np.eye(ELEMENT_LANES, dtype=np.uint8)[None])
    weights, parts = _any_weights(pixels, ELEMENT_LANES), []
    for number, columns in enumerate(_passes(channels)):
        first_row = number * len(starts)
        operands = tuple(
            Operand(identity, weights, shift, Window(), weights_from=rows, first_row=first_row)
            for shift, rows in planes
        )
        area = Area(range(1), columns)
        parts.append(Part(0, operands, np.full(pixels, _RAISE), unchanged(pixels), area))
    return parts


def _any_weights(filters: int, depth: int) -> NDArray[np.int8]:
    return np.broadcast_to(np.int8(1), (filters, 1, 1, depth))


def _passes(depth: int) -> list[range]:
    return [range(*ends) for ends in pairwise([*range(0, depth, ELEMENT_LANES), depth])]


def _filters(
    source: int, shape: Shape, starts: Integers, depth: int, levels: Integers, helpers: Helpers
) -> _Filters:
    table = (levels.astype(int) + _RAISE).astype(np.uint8)
    result = (len(starts), starts.shape[1], depth)
    parts = gather_parts(source, shape, starts[:, :, None], depth, helpers, table)
    return _Filters(helpers.add(result, parts), result)


def _rows(filters: _Filters, helpers: Helpers, passes_first: bool = False) -> int:
    """Rows of weights: each pass of each group, or each group of each pass."""
    (groups, line, depth), bits = filters.shape, helpers.hardware.weight_bits
    passes, table = _passes(depth), (_SIGNED % 2**bits).astype(np.uint8)
    shape, parts = (groups * len(passes), line, ELEMENT_LANES), []
    for number, own in enumerate(passes):
        rows = range(number, shape[0], len(passes))
        if passes_first:
            rows = range(number * groups, (number + 1) * groups)
        weights = np.eye(ELEMENT_LANES, len(own), dtype=np.int8)[:, None, None]
        operand = Operand(filters.tensor, weights, 0, Window(), first_channel=own.start)
        blank = _RAISE * (np.arange(ELEMENT_LANES) >= len(own))
        requant = unchanged(ELEMENT_LANES, table)
        parts.append(Part(0, (operand,), blank, requant, Area(rows, range(line))))
    if bits == 8:
        return helpers.add(shape, parts, Layout.of(shape, ELEMENT_LANES))
    return _packed(helpers.add(shape, parts), shape, helpers)


def _packed(fields: int, shape: Shape, helpers: Helpers) -> int:
    """Fields of five bits, end to end. What a field carries past its byte goes into the next."""
    lane = np.arange(ELEMENT_LANES)
    byte, bit = np.divmod(5 * lane, 8)
    copy = copied(fields, ELEMENT_LANES, Area.of(shape))
    shifted = Requant(np.full(ELEMENT_LANES, 4), 2 + 8 - bit)
    carries = helpers.add(shape, [Part(0, copy.operands, copy.bias, shifted, copy.area)])
    of_fields, of_carries = np.zeros((2, BEAT, 1, 1, ELEMENT_LANES), int)
    of_fields[byte, 0, 0, lane] = 2**bit
    of_carries[byte, 0, 0, lane] = -256
    of_carries[byte[:-1] + 1, 0, 0, lane[:-1]] = 1
    operands = tuple(
        Operand(source, digits, shift, Window())
        for source, factors in ((fields, of_fields), (carries, of_carries))
        for shift, digits in split_factors(factors, 5)
    )
    part, result = (
        Part(0, operands, np.zeros(BEAT, int), unchanged(BEAT), copy.area),
        (*shape[:2], BEAT),
    )
    return helpers.add(result, [part], Layout.of(result, BEAT))


def _biases(filters: _Filters, bias: Integers, zero_point: int, helpers: Helpers) -> int:
    """A pixel of one sum for each filter, which makes rows of biases."""
    groups, line, depth = filters.shape
    digits = split_factors(np.full((1, 1, 1, depth), -zero_point), helpers.hardware.weight_bits)
    parts = []
    for rows, each in _equal_runs([tuple(row) for row in bias.tolist()]):
        for columns, value in _equal_runs(each):
            window = Window(pads=(-rows.start, -columns.start, 0, 0))
            operands = tuple(Operand(filters.tensor, it, shift, window) for shift, it in digits)
            raised = np.array([value + zero_point * _RAISE * depth])
            parts.append(Part(0, operands, raised, None, Area(rows, columns)))
    shape = (groups, line, 1)
    return helpers.add(shape, parts, Layout.of(shape, 1, bits=32))


def _equal_runs(values: Sequence[_Value]) -> Iterator[tuple[range, _Value]]:
    start = 0
    for value, run in groupby(values):
        stop = start + len(list(run))
        yield range(start, stop), value
        start = stop
