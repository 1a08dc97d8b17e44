"""Measure an integer network as its user will meet it, and look for signs of a false figure."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from digital_neuron.artifact.predictions import Predictor
from digital_neuron.ir.inputs import Inputs
from digital_neuron.ir.partitioned import PartitionedGraph
from digital_neuron.ir.tensor import Array
from digital_neuron.passes.lowering import IntegerNetwork
from digital_neuron.passes.measuring import Measurement
from digital_neuron.quality.figures import Figure, Outputs
from digital_neuron.quality.judge import Judge
from digital_neuron.quality.rare_samples import RareSamples, rare_samples
from dn_models import inference

_ANSWERS = 100
"""Answers are counted on at least so many samples, though fewer are held out."""


@dataclass(frozen=True)
class Reference:
    """The model file: its interpreter, the step of each quantised output, and its widest values.

    LiteRT `rounds_twice` after a product.
    """

    run: Callable[[Inputs], Outputs]
    steps: Mapping[str, float] = field(default_factory=dict)
    bits: int = 8
    rounds_twice: bool = False
    may_round: bool = True


@dataclass(frozen=True, eq=False)
class Verdict:
    """`figures` are against the file, and `noise` is how far its own rounding moves each.

    `fitted_error` is on the samples that set the ranges. `classes` are
    ours and the float model's, for every sample.
    """

    graph: PartitionedGraph
    measured: Measurement
    integer: IntegerNetwork
    classifies: bool | None
    figures: list[Figure]
    noise: list[Figure]
    compared: int
    fitted_error: float
    rare: RareSamples
    classes: tuple[Array, Array] | None
    is_constant: bool
    is_rounded: bool
    """Whether the file rounds, and so differs from the float graph."""

    @property
    def error(self) -> float:
        return max(figure.error for figure in self.figures)

    @property
    def file_noise(self) -> float:
        return max(figure.error for figure in self.noise)

    @property
    def blames_rounding(self) -> bool:
        """Whether most of the error is there before any quantising of ours."""
        return self.file_noise > 0.7 * self.error


def judged(
    graph: PartitionedGraph, measured: Measurement, integer: IntegerNetwork, file: Reference | None
) -> Verdict:
    """`graph` is the float graph as it was before the quantiser's passes."""
    samples, count = measured.samples, len(measured.x[0])
    exact = graph.host.receive([output.real for output in integer.outputs])
    ours = integer.host.receive(_integer_heads(integer, samples.samples))
    # Neither made-up samples nor the steps of a stream show whether scores take turns.
    are_real = not (samples.synthetic or samples.states)
    judge = Judge(graph.host, exact, file.steps if file else {}, are_real)
    checked, theirs = samples.checked, _rows(exact, samples.checked)
    if file:
        theirs = file.run(samples.samples[checked])
    unfitted = judge.figures(_rows(ours, checked), theirs)
    noise = judge.figures(_rows(exact, checked), theirs)
    figures, more = unfitted, slice(max(0, count - _ANSWERS), checked.start)
    if more.start < more.stop and any(figure.terms != "values" for figure in figures):
        theirs = file.run(samples.samples[more]) if file and _differs(noise) else _rows(exact, more)
        figures = _joined(figures, judge.figures(_rows(ours, more), theirs))
        noise = _joined(noise, judge.figures(_rows(exact, more), theirs))
    # A rare value that the held-out samples lack may still have gone wrong among the others.
    figures = [
        replace(figure, error=whole.error, channel=whole.channel)
        if whole.error > figure.error
        else figure
        for figure, whole in zip(figures, judge.figures(ours, exact), strict=True)
    ]
    fitted, predict = slice(samples.fitted), Predictor.of(integer.host, integer.network)
    return Verdict(
        graph,
        measured,
        integer,
        judge.classifies,
        figures,
        noise,
        count - min(more.start, more.stop),
        judge.error(_rows(ours, fitted), _rows(exact, fitted)),
        rare_samples(graph, measured, integer, judge),
        (predict(ours), predict(exact)) if predict.count > 1 else None,
        all((values == values[0]).all() for values in exact.values()),
        bool(file and file.may_round and _differs(noise)),
    )


def _integer_heads(integer: IntegerNetwork, x: Inputs) -> list[Array]:
    """A network with state is fed its own, through each whole stream."""
    if not integer.network.state:
        return [output.integers for output in integer.outputs]
    parts = (inference.run_outputs(integer.network, *integer.host.send(x[s])) for s in x.streams())
    return [np.concatenate(each) for each in zip(*parts, strict=True)]


def _rows(outputs: Outputs, rows: slice) -> Outputs:
    return {name: values[rows] for name, values in outputs.items()}


def _differs(figures: Sequence[Figure]) -> bool:
    return any(figure.error > 1e-3 for figure in figures)


def _joined(figures: Sequence[Figure], more: Sequence[Figure]) -> list[Figure]:
    return [
        replace(a, differ=a.differ + b.differ, answers=a.answers + b.answers)
        for a, b in zip(figures, more, strict=True)
    ]
