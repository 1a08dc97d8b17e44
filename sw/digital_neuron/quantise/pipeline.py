"""Quantise a graph: fuse, measure, choose encodings, then lower the steps in order."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import count

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from digital_neuron.compiled import CompiledNetwork, Encoding
from digital_neuron.errors import UserError
from digital_neuron.evaluate import input_tensor
from digital_neuron.graph import Graph, Reals
from digital_neuron.preprocessing import Preprocessing
from digital_neuron.quality import Quality
from digital_neuron.quantise import calibration, grids
from digital_neuron.quantise.calibration import Calibration
from digital_neuron.quantise.exact_input import exact_encoding
from digital_neuron.quantise.idle_clips import without_idle_clips
from digital_neuron.quantise.lowering import Task, lower
from digital_neuron.quantise.second_pass import SecondPasses
from digital_neuron.quantise.statistics import Statistics, measure
from digital_neuron.quantise.steps import Plan, fuse
from digital_neuron.quantise.targets import Target, choose_targets, padded_families
from dn_models import inference, validate
from dn_models.network import Layer, Network


@dataclass(frozen=True, eq=False)
class _Tensor:
    """One tensor of the calibration samples, as each of the two networks gives it."""

    real: Reals
    integers: NDArray
    encoding: Encoding


@dataclass(frozen=True, eq=False)
class _Setting:
    """All that is settled before any weight is rounded."""

    plan: Plan
    samples: Calibration
    statistics: list[Statistics]
    targets: dict[int, Target]
    input: _Tensor
    weight_bits: int


def quantise(
    graph: Graph,
    x: Reals,
    weight_bits: int,
    preprocessing: Preprocessing,
    progress: Callable[[int, int], None] | None = None,
    *,
    weight_grid: grids.Grid | None = None,
) -> CompiledNetwork:
    """The integer network closest to `graph` on samples `x`, which are already preprocessed.

    `progress` is called with the work done and the work in all. `weight_grid` replaces the PSI
    values, to compare other number formats with them. Raises UserError.
    """
    if weight_bits not in (8, 5):
        raise UserError(f"weights have 8 or 5 bits, not {weight_bits}")
    samples = calibration.choose(graph, np.asarray(x))
    # A BLAS adds in an order that depends on its threads, and one last bit can move a weight.
    with threadpool_limits(1), np.errstate(all="ignore"):
        plan = fuse(without_idle_clips(graph, samples.samples[: samples.fitted]))
        done = count(1)

        def tick() -> None:
            if progress:
                progress(next(done), 2 * len(plan.steps))

        setting = _prepare(graph, plan, samples, weight_bits, preprocessing, tick)
        network, output_encoding, quality = _lower_all(setting, weight_grid, tick)
    inner = setting.input.encoding
    outer = Encoding(
        inner.scale / plan.input_gain,
        (inner.offset - plan.input_bias) / plan.input_gain,
        inner.zero,
    )
    heads = (replace(graph.heads[0], tensor=len(network.layers)),)
    return CompiledNetwork(
        network, graph.input, outer, heads, (output_encoding,), preprocessing, quality, graph.tail
    )


def _prepare(
    graph: Graph,
    plan: Plan,
    samples: Calibration,
    weight_bits: int,
    preprocessing: Preprocessing,
    tick: Callable[[], None],
) -> _Setting:
    real = (input_tensor(graph, samples.samples) * plan.input_gain + plan.input_bias).astype("f4")
    fitted = real[: samples.fitted]
    statistics = measure(plan, fitted, tick)
    targets = choose_targets(plan, statistics, samples.fitted, weight_bits)
    encoding = targets[0].encoding
    family = next((family for family in padded_families(plan) if 0 in family), [])
    if len(family) <= 1:
        encoding = exact_encoding(graph, plan, preprocessing, fitted, encoding, padded=bool(family))
    if not plan.steps[-1].activations:
        targets.pop(len(plan.steps), None)
    integers = np.stack([encoding.encode(sample) for sample in real])
    first = _Tensor(real, integers, encoding)
    return _Setting(plan, samples, statistics, targets, first, weight_bits)


def _lower_all(
    setting: _Setting, weight_grid: grids.Grid | None, tick: Callable[[], None]
) -> tuple[Network, Encoding, Quality]:
    """Lower each step on what the layers already made give, so that it can correct them."""
    samples, bits = setting.samples, setting.weight_bits
    allowed = bits == 5 and weight_grid is None
    second_passes = SecondPasses(setting.plan, setting.input.real[: samples.fitted], allowed)
    layers: list[Layer] = []

    def visit(index: int, inputs: list[_Tensor]) -> _Tensor:
        step, seen = setting.plan.steps[index], setting.statistics[index + 1]
        sums = step.accumulate([tensor.real for tensor in inputs])
        task = Task(
            step,
            [tensor.integers[: samples.fitted] for tensor in inputs],
            [tensor.encoding for tensor in inputs],
            sums[: samples.fitted],
            setting.targets.get(index + 1),
            seen.importance * seen.slope,
            bits,
            weight_grid or grids.finest(bits, 1),
            partial(second_passes.grant, index),
        )
        made = lower(task)
        layers.append(made.layer)
        integers = inference.run_layer(made.layer, [tensor.integers for tensor in inputs])
        return _Tensor(step.activate(sums), integers, made.encoding)

    errors = []
    for last in setting.plan.walk(setting.input, visit):
        errors.append(_error(last, samples.checked))
        tick()
    network = Network(bits, setting.plan.shapes[0], tuple(layers))
    try:
        validate.check(network)
    except ValueError as error:
        raise UserError(f"the network does not fit the hardware: {error}") from None
    quality = Quality(
        fitted=samples.fitted,
        checked=len(last.real[samples.checked]),
        held_out=samples.held_out,
        outliers=samples.outliers,
        agreement=_agreement(last, samples.checked),
        input_error=_error(setting.input, samples.checked),
        layer_errors=tuple(errors),
        two_pass_layers=tuple(second_passes.granted),
    )
    return network, last.encoding, quality


def _error(tensor: _Tensor, checked: slice) -> float:
    """The RMS error over the standard deviation, or over the size of a constant tensor."""
    real = tensor.real[checked]
    error = tensor.encoding.decode(tensor.integers[checked]) - real
    size, spread = float(np.abs(real).max()), float(real.std(dtype=np.float64))
    rms = float(np.sqrt(np.mean(np.square(error, dtype=np.float64))))
    return rms / (spread if spread > 1e-6 * size else size or 1.0)


def _agreement(tensor: _Tensor, checked: slice) -> float:
    """The share of samples whose largest output is one that is largest in the float model."""
    real = tensor.real[checked].reshape(-1, tensor.real[0].size)
    ours = tensor.encoding.decode(tensor.integers[checked]).reshape(real.shape).argmax(axis=1)
    return float(np.mean(real[np.arange(len(real)), ours] == real.max(axis=1)))
