"""Turn one float step into one integer layer."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import lcm, prod

import numpy as np
from numpy.typing import NDArray

from digital_neuron.artifact.compiled import Encoding
from digital_neuron.ir import graph as g
from digital_neuron.ir.tensor import Reals
from digital_neuron.messages.errors import UserError
from digital_neuron.quantise import codebooks
from digital_neuron.quantise.fitting import Examples, Fitter
from digital_neuron.quantise.statistics import Doubles
from digital_neuron.quantise.steps import Step, copied_channels
from digital_neuron.quantise.targets import RequantTarget
from digital_neuron.quantise.units import requantiser
from dn_models import inference
from dn_models import network as n

_EXAMPLE_ELEMENTS, _MOST_ROWS, _FEWEST_ROWS = 2**25, 2**14, 2**8
_ADD_TOLERANCE = 0.25
"""The noise that an Add's rounded gains may cause, over that which its inputs carry anyway."""
_RESAMPLE_TOLERANCE = 0.02
"""How far an interpolation's weights may be from the true ones."""
_POOL_PRECISION = 256
_WIDE_BIAS_LIMIT = 2**29


@dataclass(frozen=True, eq=False)
class Task:
    """A step, its inputs as the integer network gives them, and its real sums on those samples.

    `target` is None for a layer that is `wide` or keeps its input's encoding. `importance` is that
    of the sums. `second_pass` is told the squared error that one pass leaves in each sum, and
    says whether to use two passes.
    """

    step: Step
    inputs: list[NDArray[np.uint8]]
    encodings: list[Encoding]
    wanted: Reals
    target: RequantTarget | None
    wide: bool
    importance: Doubles
    weight_bits: int
    weight_codebook: codebooks.Codebook
    second_pass: Callable[[Doubles], bool]


@dataclass(frozen=True, eq=False)
class Lowered:
    """An integer layer, and what its output means."""

    layer: n.Layer
    encoding: Encoding


def lower(task: Task) -> Lowered:
    """The integer layer that comes closest to the step."""
    node, inputs = task.step.node, task.step.inputs
    match node:
        case g.Conv() if task.step.keeps_encoding and not task.wide:
            return _copy(task, node)
        case g.Conv():
            return _convolution(task, node)
        case g.Add():
            return _add(task, node)
        case g.AveragePool():
            return _average_pool(task, node)
        case g.MaxPool():
            return Lowered(n.MaxPool(node.name, inputs, node.window), task.encodings[0])
        case g.Resample():
            return _resample(task, node)
        case g.Gate():
            return _gate(task, node)
        case g.DepthToSpace():
            source, channels = task.encodings[0], task.wanted.shape[3]
            encoding = Encoding(source.scale[:channels], source.offset[:channels], source.zero)
            return Lowered(n.DepthToSpace(node.name, inputs, node.block), encoding)
    # Inputs that will be padded have one zero point already. For others any will do.
    zero = task.encodings[0].zero
    scale = np.concatenate([e.scale for e in task.encodings])
    offset = np.concatenate([e.offset + e.scale * (zero - e.zero) for e in task.encodings])
    return Lowered(n.Concat(node.name, inputs), Encoding(scale, offset, zero))


def _pixels(wanted: NDArray, row_elements: int) -> tuple[NDArray[np.intp], ...]:
    """A seeded choice of output pixels to fit on, as (sample, y, x) indices."""
    total = prod(wanted.shape[:3])
    count = int(np.clip(_EXAMPLE_ELEMENTS // row_elements, _FEWEST_ROWS, _MOST_ROWS))
    if total <= count:
        return np.unravel_index(np.arange(total), wanted.shape[:3])
    # One from each stretch of pixels, so that every sample has its share.
    within = np.random.RandomState(0).random_sample(count)
    chosen = ((np.arange(count) + within) * (total / count)).astype(np.intp)
    return np.unravel_index(np.minimum(chosen, total - 1), wanted.shape[:3])


def _convolution(task: Task, node: g.Conv) -> Lowered:
    source, groups = task.encodings[0], node.groups
    filters, kernel_y, kernel_x, depth = node.weights.shape
    pixels = _pixels(task.wanted, kernel_y * kernel_x * depth * groups + filters)
    patches = inference.windows(task.inputs[0], node.window, source.zero)[pixels]
    x = patches.reshape(len(patches), -1, groups, depth).transpose(2, 0, 1, 3)
    scales = source.scale.astype(np.float32).reshape(groups, 1, 1, depth)
    weights = node.weights.reshape(groups, filters // groups, -1, depth) * scales
    examples = Examples(
        x.reshape(groups, len(patches), -1),
        task.wanted[pixels],
        weights.reshape(groups, filters // groups, -1),
    )
    if task.step.residual_gain is not None:
        worth = task.step.residual_gain * task.encodings[1].scale
        examples = replace(examples, residual=task.inputs[1][pixels], residual_worth=worth)
    fitter = Fitter(examples, task.weight_bits, task.target, task.importance)
    found = fitter.fit(task.weight_codebook)
    if task.second_pass(found.noise):
        found = fitter.fit(codebooks.finest(task.weight_bits, 2))
    bias, requant, encoding = _output(found.units, found.bias, task.target)
    layer = n.Conv(
        node.name,
        task.step.inputs,
        found.weights.reshape(node.weights.shape),
        bias,
        requant,
        node.window,
        groups,
        source.zero,
        found.residual_gain,
    )
    return Lowered(layer, encoding)


def _copy(task: Task, node: g.Conv) -> Lowered:
    """Filters that pick, shuffle or pad channels pass the bytes on as they are."""
    source, channels = task.encodings[0], copied_channels(node)
    assert channels is not None
    blank, zeros = channels < 0, np.zeros(len(channels), np.int32)
    requant = n.Requant(zeros + 4, zeros + 2)
    weights, bias = node.weights.astype(np.int32), zeros + source.zero * blank
    layer = n.Conv(
        node.name, task.step.inputs, weights, bias, requant, node.window, node.groups, source.zero
    )
    scale = np.where(blank, source.scale.min(), source.scale[channels])
    return Lowered(layer, Encoding(scale, np.where(blank, 0, source.offset[channels]), source.zero))


def _add(task: Task, node: g.Add) -> Lowered:
    """An Add is a depthwise filter whose taps are its inputs, in the fewest passes that do."""
    pixels = _pixels(task.wanted, node.gains.size)
    worths = (node.gains * np.stack([encoding.scale for encoding in task.encodings])).T
    x = np.stack([tensor[pixels].T for tensor in task.inputs], axis=2)
    examples = Examples(x, task.wanted[pixels], worths[:, None].astype(np.float32))
    allowed = _ADD_TOLERANCE * task.importance @ np.sum(worths**2 / 12, axis=1)
    fitter = Fitter(examples, task.weight_bits, task.target, task.importance)
    for passes in (1, 2, 3):
        found = fitter.fit(codebooks.finest(task.weight_bits, passes))
        misses = found.weights * found.units[:, None] - worths
        if task.importance @ np.sum(misses**2 * x.var(axis=1), axis=1) <= allowed:
            break
        if task.importance @ found.noise <= allowed:
            break
    bias, requant, encoding = _output(found.units, found.bias, task.target)
    return Lowered(n.Add(node.name, task.step.inputs, found.weights.T, bias, requant), encoding)


def _average_pool(task: Task, node: g.AveragePool) -> Lowered:
    """gain * divisor is one number, exactly if the divisors have a small common multiple."""
    source = task.encodings[0]
    divisors = [int(divisor) for divisor in np.unique(node.divisor)]
    whole = min(lcm(*divisors), _POOL_PRECISION * divisors[-1], n.MAX_FACTOR * divisors[0])
    gain = np.maximum(np.rint(whole / node.divisor), 1).astype(np.int32)
    no_bias = np.zeros(len(source.scale), np.int32)
    layer = n.AveragePool(
        node.name, task.step.inputs, gain, no_bias, None, node.window, source.zero
    )
    return _requantised(task, layer, source.scale / whole, source.scale)


def _resample(task: Task, node: g.Resample) -> Lowered:
    """Every output's gains add up to one power of two, so a flat map stays flat."""
    source, totals = task.encodings[0], node.gains.sum(axis=1, dtype=np.float64)
    if totals.min() <= 0 or not np.allclose(totals, totals[0], rtol=1e-4):
        raise UserError(f"layer {node.name!r} does not weigh the input alike for every output")
    gains, whole = _resampling_gains(node.gains / totals[:, None], task.weight_bits)
    zeros = np.zeros(len(source.scale), np.int32)
    layer = n.Resample(node.name, task.step.inputs, node.axis, node.taps, gains, zeros, None)
    if task.wide or not task.step.keeps_encoding:
        return _requantised(task, layer, source.scale * totals[0] / whole, source.scale)
    division = n.Requant(zeros + 4, zeros + (4 * whole).bit_length() - 1)
    return Lowered(replace(layer, bias=zeros + whole // 2, requant=division), source)


def _resampling_gains(shares: Doubles, weight_bits: int) -> tuple[NDArray[np.int32], int]:
    """The smallest integers, in the fewest passes, that are near `shares` times their sum."""
    rows = np.arange(len(shares))
    largest, second = np.argsort(-np.abs(shares), axis=1, kind="stable")[
        :, [0, 1 % shares.shape[1]]
    ].T
    for passes in (1, 2, 3):
        codebook = codebooks.finest(weight_bits, passes)
        whole = 2 ** int(np.log2(max(codebook.top / np.abs(shares).max(), 1)))
        gains = codebook.nearest(shares * whole).astype(np.int32)
        # The largest gain makes up the sum. If that value is lacking, the next one gives way.
        gains[rows, largest] += whole - gains.sum(axis=1)
        towards = np.where(shares[rows, largest] * whole > gains[rows, largest], 1, -1)
        for move in (1, -2, 3, -4):
            lacking = rows[~np.isin(gains, codebook.values).all(axis=1)]
            gains[lacking, largest[lacking]] += move * towards[lacking]
            gains[lacking, second[lacking]] -= move * towards[lacking]
        is_near = np.abs(gains / whole - shares).max() <= _RESAMPLE_TOLERANCE
        if is_near and np.isin(gains, codebook.values).all():
            break
    while not (gains % 2).any() and np.isin(gains // 2, codebook.values).all():
        gains, whole = gains // 2, whole // 2
    return gains, whole


def _gate(task: Task, node: g.Gate) -> Lowered:
    """The gate's bytes become the nearest factors that one pass or two can multiply by."""
    (x, gate), (source, opening) = task.inputs, task.encodings
    wanted = np.arange(256) - opening.zero
    pixels = x[_pixels(x, x.shape[3])].astype(np.float64) - source.zero
    power = np.mean(pixels**2, axis=0) * (source.scale * opening.scale) ** 2
    for passes in (1, 2):
        codebook = codebooks.finest(task.weight_bits, passes)
        gain = min(1, codebook.top / np.abs(wanted).max())
        levels = codebook.nearest(wanted * gain).astype(np.int32)
        noise = power * np.mean((levels / gain - wanted)[gate] ** 2, axis=(0, 1, 2))
        if passes == 2 or not task.second_pass(noise):
            break
    zeros = np.zeros(x.shape[3], np.int32)
    layer = n.Gate(node.name, task.step.inputs, levels, zeros, None, source.zero)
    units = source.scale * opening.scale / gain
    return _requantised(task, layer, units, units * np.abs(levels).max())


def _requantised(
    task: Task, layer: n.AveragePool | n.Resample | n.Gate, units: Doubles, step: Doubles
) -> Lowered:
    """Finish a wide layer whose units are given. One step of its input is worth `step`."""
    mean_sum = inference.run_layer(layer, task.inputs).mean(axis=(0, 1, 2))
    real_bias = task.wanted.mean(axis=(0, 1, 2), dtype=np.float64) - units * mean_sum
    target = task.target
    if target is not None:
        # A constant channel has a nominal scale, which may be too coarse for the bias to reach.
        scale = np.minimum(target.encoding.scale, np.maximum(16 * step, 2**20 * units))
        target = replace(target, encoding=_narrowed(target.encoding, scale, task.wanted))
    bias, requant, encoding = _output(units, real_bias, target)
    return Lowered(replace(layer, bias=bias, requant=requant), encoding)


def _narrowed(encoding: Encoding, scale: Doubles, wanted: Reals) -> Encoding:
    """The encoding with finer scales, closing in on the values that it has to hold."""
    centre = wanted[0, 0, 0] * (encoding.offset != 0)
    return Encoding(
        scale, centre + (encoding.offset - centre) * scale / encoding.scale, encoding.zero
    )


def _output(
    units: Doubles, real_bias: Doubles, target: RequantTarget | None
) -> tuple[NDArray[np.int64], n.Requant | None, Encoding]:
    """The integer bias, the requantiser, and what the layer's output then means."""
    if target is None:
        bias = np.clip(np.rint(real_bias / units), -_WIDE_BIAS_LIMIT, _WIDE_BIAS_LIMIT)
        return bias.astype(np.int64), None, Encoding(units, real_bias - bias * units)
    requant, scale = requantiser(units, target)
    encoding = replace(target.encoding, scale=scale)
    # The requantiser rounds down. Half a step more makes that the nearest.
    bias = np.rint((real_bias - encoding.offset + scale * (encoding.zero + 0.5)) / units)
    return bias.astype(np.int64), requant, target.table_encoding or encoding
