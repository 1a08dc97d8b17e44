"""The compiler, as its list of passes. docs/design/compiler.md says what each one does."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from digital_neuron.artifact.compiled import CompiledNetwork
from digital_neuron.artifact.preprocessing import Preprocessing
from digital_neuron.frontend.draft import Draft
from digital_neuron.frontend.ends import Ends
from digital_neuron.frontend.hints import suggesting_flags
from digital_neuron.frontend.reading import read
from digital_neuron.frontend.signature import Import
from digital_neuron.frontend.translation import translate
from digital_neuron.ir.inputs import Inputs
from digital_neuron.ir.operation import MapOperation
from digital_neuron.ir.partitioned import PartitionedGraph
from digital_neuron.ir.tensor import Array, Tensor
from digital_neuron.passes import calibration
from digital_neuron.passes.copies import skip_copies
from digital_neuron.passes.encodings import choose_encodings
from digital_neuron.passes.folding import fold
from digital_neuron.passes.fusing import fuse
from digital_neuron.passes.idle_clips import drop_idle_clips
from digital_neuron.passes.input_curve import hand_over_curve
from digital_neuron.passes.input_scaling import hand_over_scaling
from digital_neuron.passes.lowering import lower
from digital_neuron.passes.magnitudes import take_magnitudes
from digital_neuron.passes.measuring import Measurement, measure
from digital_neuron.passes.norms import take_norms
from digital_neuron.passes.partition import partition
from digital_neuron.passes.precision import Precision
from digital_neuron.passes.reordering import reorder
from digital_neuron.passes.six_bits import SIX_BITS
from digital_neuron.passes.slopes import take_slopes
from digital_neuron.passes.stated_ranges import state_ranges
from digital_neuron.passes.ties import tie
from digital_neuron.pipeline.attempts import (
    best_import,
    best_precision,
    best_quantisation,
    best_width,
)
from digital_neuron.pipeline.model import Model
from digital_neuron.quality.verdict import Reference, Verdict, judged
from digital_neuron.quality.wording import describe
from digital_neuron.quantise.codebooks import Codebook

PASSES = (
    *("translate", "partition", "fold", "copies"),
    *("ranges", "clips", "norms", "magnitudes", "curve", "reorder", "slopes"),
    *("fuse", "scaling", "tie"),
    *("measure", "precision", "encode", "lower"),
)
Show = Callable[[str, object], object]
"""Is called with the name and the result of each pass."""
_Result = TypeVar("_Result")


def _done(show: Show | None, name: str, result: _Result) -> _Result:
    if show:
        show(name, result)
    return result


def read_model(
    path: Path | str,
    input_shape: Sequence[int] | Mapping[str, Sequence[int]] | None = None,
    cut_at: Sequence[str] = (),
    show: Show | None = None,
    state: Mapping[str, str] | Sequence[str] | None = None,
    constants: Mapping[str, ArrayLike] | None = None,
    keep_state: bool = False,
) -> Model:
    """The float graph of an ONNX or a TFLite file. A UserError lists every node that is refused.

    `frontend.ends.Ends` says what the arguments do.
    """
    path = Path(path)
    front_end = read(path, Ends(input_shape, cut_at, state or {}, constants or {}, keep_state))

    def attempt(draft: Draft, keep_rounding: bool, show: Show | None) -> Import:
        done = partial(_done, show)
        translation = done("translate", translate(front_end, path, draft, keep_rounding))
        graph, signature = partition(translation)
        graph = done("fold", done("partition", graph).after(fold))
        graph = done("copies", graph.after(skip_copies))
        return Import(graph, signature)

    imported = partial(best_import, path, attempt)
    with suggesting_flags(path, front_end):
        graph, signature = imported(False, show)
    return Model(path, graph, front_end, signature, lambda rounds: imported(rounds, None))


def quantise(
    graph: PartitionedGraph[MapOperation],
    x: Array | Inputs,
    weight_bits: int,
    preprocessing: Preprocessing | Sequence[Preprocessing],
    progress: Callable[[int, int], None] | None = None,
    reference: Reference | None = None,
    *,
    synthetic: bool = False,
    labels: Array | None = None,
    rounded: Callable[[], PartitionedGraph[MapOperation] | None] | None = None,
    weight_codebook: Codebook | None = None,
    least_weights: int = 5,
    show: Show | None = None,
) -> CompiledNetwork:
    """The integer network closest to `graph` on samples `x`, which are already preprocessed.

    `progress` is called with the work done and the work in all. `reference` is the file, to judge
    the result by. If the samples are `synthetic`, the ranges are
    those that a quantised file states. `labels` only serve to report both models' accuracy.
    `rounded` gives the graph with all of a quantised file's rounding. No layer's weights get fewer
    bits than `least_weights`. Raises UserError.
    """
    done = partial(_done, show)
    count = len(graph.host.inputs)
    how = [preprocessing] * count if isinstance(preprocessing, Preprocessing) else preprocessing
    ticks, bits = _Ticks(progress), reference.bits if reference else 8

    def attempt(exact: PartitionedGraph[MapOperation], samples: calibration.Calibration) -> Verdict:
        graph = done("ranges", state_ranges(exact, samples))
        graph = done("clips", drop_idle_clips(graph, samples))
        graph = done("norms", take_norms(graph, samples))
        graph = done("magnitudes", graph.after(take_magnitudes))
        graph = done("curve", hand_over_curve(graph, samples))
        graph = done("reorder", graph.after(reorder))
        graph = done("slopes", graph.after(take_slopes))
        layers = done("fuse", graph.after(fuse))
        layers = done("scaling", hand_over_scaling(layers))
        layers = done("tie", layers.after(partial(tie, all_heads=synthetic and bits > 8)))
        ticks.expect(2 * len(layers.accelerator.operations))
        measured = done("measure", measure(layers, samples, how, ticks))
        return finish(exact, measured, Precision())

    def narrowed(verdict: Verdict, six_bits: Sequence[Tensor]) -> Verdict:
        ticks.expect(len(verdict.measured.graph.accelerator.operations))
        earlier = verdict.integer
        integer = lower(earlier.chosen, weight_bits, None, ticks, (), six_bits, earlier)
        return judged(verdict.graph, verdict.measured, done("lower", integer), reference)

    def finish(exact: PartitionedGraph, measured: Measurement, precision: Precision) -> Verdict:
        sixteen_bits = done("precision", precision).sixteen_bits
        encodings = done("encode", choose_encodings(measured, sixteen_bits))
        integer = lower(encodings, weight_bits, weight_codebook, ticks, precision.two_pass)
        return judged(exact, measured, done("lower", integer), reference)

    def refined(verdict: Verdict, precision: Precision) -> Verdict:
        ticks.expect(len(verdict.measured.graph.accelerator.operations))
        return finish(verdict.graph, verdict.measured, precision)

    # A BLAS adds in an order that depends on its threads, and one last bit can move a weight.
    with threadpool_limits(1), np.errstate(all="ignore"):
        twice = bool(reference and reference.rounds_twice)
        samples = calibration.choose(graph, x, synthetic)
        verdict, follows_rounding = best_quantisation(attempt, graph, samples, rounded, twice)
        verdict = best_precision(refined, verdict, bits)
        if least_weights <= SIX_BITS < weight_bits and weight_codebook is None:
            verdict = best_width(narrowed, verdict)
        quality = describe(verdict, labels, bits, follows_rounding)
    return CompiledNetwork(verdict.integer.network, verdict.integer.host, how[0], quality)


@dataclass
class _Ticks:
    """Counts layers for a progress bar."""

    progress: Callable[[int, int], None] | None
    done: int = 0
    work: int = 0

    def expect(self, work: int) -> None:
        self.done, self.work = 0, work

    def __call__(self) -> None:
        self.done += 1
        if self.progress:
            self.progress(self.done, self.work)
