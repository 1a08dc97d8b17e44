"""Quantise a graph: prepare it, lower its steps in order, and judge the result."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import count

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from digital_neuron.artifact.compiled import CompiledNetwork, Encoding
from digital_neuron.artifact.preprocessing import Preprocessing
from digital_neuron.ir.graph import Graph
from digital_neuron.ir.tensor import Reals
from digital_neuron.messages.errors import UserError
from digital_neuron.quality.record import POOR_ERROR, Growth, Quality
from digital_neuron.quantise import calibration, codebooks
from digital_neuron.quantise.importance import output_yardstick
from digital_neuron.quantise.lowering import Task, lower
from digital_neuron.quantise.preparation import Setting, prepare
from digital_neuron.quantise.second_pass import SecondPasses
from digital_neuron.quantise.sensitivity import sensitivities
from digital_neuron.quantise.statistics import Statistics
from digital_neuron.quantise.steps import Plan
from digital_neuron.quantise.verdict import Reference, verdict
from dn_models import inference, validate
from dn_models.network import Layer, Network

_FOLLOWING_GAIN = 0.7
"""Following a file's rounding takes more layers, so it must bring the error down to this share."""


@dataclass(frozen=True, eq=False)
class _Tensor:
    """One tensor of the calibration samples, as each of the two networks gives it."""

    real: Reals
    integers: NDArray
    encoding: Encoding


def quantise(
    graph: Graph,
    x: Reals,
    weight_bits: int,
    preprocessing: Preprocessing,
    progress: Callable[[int, int], None] | None = None,
    reference: Reference | None = None,
    *,
    synthetic: bool = False,
    labels: NDArray[np.integer] | None = None,
    rounded: Callable[[], Graph | None] | None = None,
    weight_codebook: codebooks.Codebook | None = None,
) -> CompiledNetwork:
    """The integer network closest to `graph` on samples `x`, which are already preprocessed.

    `progress` is called with the work done and the work in all. `reference` gives the file's own
    outputs for samples, to judge the result by. If the samples are `synthetic`, the ranges are
    those that a quantised file states. `labels` only serve to report both models' accuracy.
    `rounded` gives the graph with all of a quantised file's rounding, which is tried if leaving
    that out proves harmful. `weight_codebook` replaces the PSI values, to compare other formats
    with them. Raises UserError.
    """
    if weight_bits not in (8, 5):
        raise UserError(f"weights have 8 or 5 bits, not {weight_bits}")
    samples = calibration.choose(graph, np.asarray(x), synthetic)

    def attempt(graph: Graph) -> CompiledNetwork:
        done = count(1)

        def tick(plan: Plan) -> None:
            if progress:
                progress(next(done), 2 * len(plan.steps))

        setting = prepare(graph, samples, weight_bits, preprocessing, synthetic, tick)
        network, outputs, by_layer = _lower_all(setting, weight_codebook, tick)
        compiled = CompiledNetwork(
            network,
            graph.input,
            setting.input_encoding,
            setting.plan.heads,
            tuple(output.encoding for output in outputs),
            preprocessing,
            by_layer,
            graph.tail,
        )
        reals, raws = [output.real for output in outputs], [output.integers for output in outputs]
        quality = verdict(graph, setting, compiled, reals, raws, reference, labels)
        return replace(compiled, quality=quality)

    # A BLAS adds in an order that depends on its threads, and one last bit can move a weight.
    with threadpool_limits(1), np.errstate(all="ignore"):
        smooth = attempt(graph)
        is_poor = _typical_error(smooth) > POOR_ERROR and smooth.quality.blames_rounding
        if not is_poor or rounded is None or (with_rounding := rounded()) is None:
            return smooth
        following = attempt(with_rounding)
    if _typical_error(following) > _FOLLOWING_GAIN * _typical_error(smooth):
        return smooth
    return replace(following, quality=replace(following.quality, follows_rounding=True))


def _typical_error(compiled: CompiledNetwork) -> float:
    return max(output.median for output in compiled.quality.outputs)


def _lower_all(
    setting: Setting, weight_codebook: codebooks.Codebook | None, tick: Callable[[Plan], None]
) -> tuple[Network, list[_Tensor], Quality]:
    """Lower each step on what the layers already made give, so that it can correct them.

    Returns the network, its outputs, and as much of its quality as the layers show.
    """
    plan, samples, bits = setting.plan, setting.samples, setting.weight_bits
    second_passes, wide = _second_passes(setting), plan.wide
    layers: list[Layer] = []

    def visit(index: int, inputs: list[_Tensor]) -> _Tensor:
        step, seen = plan.steps[index], setting.statistics[index + 1]
        sums = step.accumulate([tensor.real for tensor in inputs])
        integers = [tensor.integers[: samples.fitted] for tensor in inputs]
        encodings, wanted = [tensor.encoding for tensor in inputs], sums[: samples.fitted]
        if setting.synthetic:
            # What would undo the earlier layers' errors on made-up samples is wrong for real ones.
            wanted = step.accumulate(list(map(Encoding.decode, encodings, integers)))
        task = Task(
            step,
            integers,
            encodings,
            wanted,
            setting.targets.get(index + 1),
            index + 1 in wide,
            seen.importance * seen.slope,
            bits,
            weight_codebook or codebooks.finest(bits, 1),
            partial(second_passes.grant, index) if weight_codebook is None else lambda _: False,
        )
        made = lower(task)
        layers.append(made.layer)
        output = inference.run_layer(made.layer, [tensor.integers for tensor in inputs])
        return _Tensor(step.activate(sums), output, made.encoding)

    codes = np.stack([setting.encoding.encode(sample) for sample in setting.real])
    first = _Tensor(setting.real, codes, setting.encoding)
    errors, outputs = [_error(first, setting.statistics[0], samples.checked)], {}
    for index, tensor in enumerate(plan.walk(first, visit), start=1):
        errors.append(_error(tensor, setting.statistics[index], samples.checked))
        if index in plan.outputs:
            outputs[index] = tensor
        tick(plan)
    network = Network(bits, plan.shapes[0], tuple(layers), plan.outputs)
    try:
        validate.check(network)
    except ValueError as error:
        raise UserError(f"the network does not fit the hardware: {error}") from None
    quality = Quality(
        fitted=samples.fitted,
        checked=len(codes[samples.checked]),
        held_out=samples.held_out,
        outliers=samples.outliers,
        agreement=1.0,
        input_error=errors[0],
        layer_errors=tuple(errors[1:]),
        two_pass_layers=tuple(second_passes.granted),
        growth=Growth.largest(network, errors),
    )
    return network, [outputs[tensor] for tensor in plan.outputs], quality


def _second_passes(setting: Setting) -> SecondPasses:
    plan, x = setting.plan, setting.real[: setting.samples.fitted]
    stepped = {tensor - 1 for tensor, target in setting.targets.items() if target.stepped}
    yardsticks = [output_yardstick(head, setting.statistics[head.tensor]) for head in plan.heads]
    gradients = partial(sensitivities, plan, x, yardsticks)
    return SecondPasses(plan, setting.weight_bits, gradients, stepped)


def _error(tensor: _Tensor, seen: Statistics, checked: slice) -> float:
    """The RMS error over the deviation, each channel weighed by its importance.

    A constant tensor's is over its size.
    """
    real, squares = tensor.real[checked], np.zeros_like(seen.low)
    step = max(1, (1 << 18) // real[0].size)
    for start in range(0, len(real), step):
        misses = tensor.encoding.decode(tensor.integers[checked][start : start + step])
        misses = (misses - real[start : start + step]).reshape(-1, len(squares))
        squares += np.einsum("pc,pc->c", misses, misses, dtype=np.float64)
    size = np.maximum(-seen.low, seen.high)
    spread = seen.deviation if (seen.deviation > 1e-6 * size).any() else size
    signal = seen.importance @ spread**2 or seen.importance.sum()
    return float(
        np.fmin(np.sqrt(seen.importance @ squares * len(squares) / real.size / signal), 1e4)
    )
