"""Lower a Resample to depthwise convolutions.

Outputs that have the same gains, and whose taps move on in equal steps, make one part. Doubling a
size gives one for each of the two phases and one for each edge. A factor with no short period
gives one for each row or column.
"""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from digital_neuron.schedule.factors import split_factors
from digital_neuron.schedule.operations import Area, Operand, Part
from dn_models.network import MAX_FACTOR, Resample
from dn_models.window import Shape, Window

_MAX_PERIOD = 64
_MAX_KERNEL = 5
"""Taps that span no more pixels than a ring holds are one kernel."""

Taps = tuple[tuple[int, int], ...]
"""Each tap's distance from the first, and its gain."""


class Run(NamedTuple):
    """Output `outputs[n]` has these taps, from input `first + n * stride` on."""

    outputs: range
    first: int
    stride: int
    taps: Taps


def resample_parts(layer: Resample, shape: Shape, weight_bits: int) -> Iterator[Part]:
    """Parts that between them make every output once."""
    channels = shape[2]

    def pair(along: int, across: int) -> tuple[int, int]:
        return (across, along) if layer.axis else (along, across)

    for run in runs(layer):
        operands = []
        for distance, kernel in _kernels(run.taps):
            size = pair(len(kernel), 1)
            pads = (*pair(-run.first - distance, 0), 0, 0)
            window = Window(size, pair(run.stride, 1), pads=pads)
            for shift, digits in split_factors(np.array(kernel), weight_bits):
                weights = np.broadcast_to(digits.reshape(*size, 1), (channels, *size, 1))
                operands.append(
                    Operand(layer.inputs[0], weights, shift, window, channels, uniform=True)
                )
        whole = Area.of(shape)
        area = Area(whole.rows, run.outputs) if layer.axis else Area(run.outputs, whole.columns)
        yield Part(0, tuple(operands), layer.bias, layer.requant, area)


def runs(layer: Resample) -> list[Run]:
    """The fewest runs that any one period gives."""
    outputs = list(map(_from_the_first, layer.taps.tolist(), layer.gains.tolist()))
    best = list(_with_period(outputs, 1))
    for period in range(2, _MAX_PERIOD + 1):
        if period >= len(best):
            break
        best = min(best, list(_with_period(outputs, period)), key=len)
    return best


def _from_the_first(positions: list[int], gains: list[int]) -> tuple[int, Taps]:
    """One output's first tap that counts, and its taps. Those on one pixel are added up."""
    summed: Counter[int] = Counter()
    for position, gain in zip(positions, gains, strict=True):
        summed[position] += gain
    fits = max(map(abs, summed.values())) <= MAX_FACTOR
    taps = sorted(summed.items() if fits else zip(positions, gains, strict=True))
    taps = [tap for tap in taps if tap[1]] or taps[:1]
    return taps[0][0], tuple((position - taps[0][0], gain) for position, gain in taps)


def _with_period(outputs: list[tuple[int, Taps]], period: int) -> Iterator[Run]:
    for phase in range(period):
        run = None
        for index in range(phase, len(outputs), period):
            first, taps = outputs[index]
            if run and run.taps == taps:
                stride = first - run.first if len(run.outputs) == 1 else run.stride
                if stride >= 0 and first == run.first + stride * len(run.outputs):
                    run = Run(range(run.outputs.start, index + 1, period), run.first, stride, taps)
                    continue
            if run:
                yield run
            run = Run(range(index, index + 1), first, 1, taps)
        if run:
            yield run


def _kernels(taps: Taps) -> list[tuple[int, list[int]]]:
    """Neighbouring taps as dense kernels, each with its distance from the first tap."""
    kernels: list[tuple[int, list[int]]] = []
    for distance, gain in taps:
        start, kernel = kernels[-1] if kernels else (0, [])
        if kernel and len(kernel) <= distance - start < _MAX_KERNEL:
            kernel += [0] * (distance - start - len(kernel)) + [gain]
        else:
            kernels.append((distance, [gain]))
    return kernels
