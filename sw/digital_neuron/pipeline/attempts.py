"""The choices that only the passes' results can settle, and for which they are run again."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from digital_neuron.frontend.draft import Choices, Draft
from digital_neuron.frontend.signature import Import
from digital_neuron.ir import limits, ops
from digital_neuron.ir.operation import Layer, MapOperation
from digital_neuron.ir.partitioned import PartitionedGraph
from digital_neuron.ir.tensor import Tensor
from digital_neuron.messages.errors import UserError
from digital_neuron.messages.printable import printable
from digital_neuron.passes.calibration import Calibration
from digital_neuron.passes.costly_roundings import drop_costly_roundings
from digital_neuron.passes.gate_roundings import round_gates
from digital_neuron.passes.partition import Refused
from digital_neuron.passes.precision import (
    Precision,
    coarse_tensors,
    coarse_weights,
    may_have_sixteen_bits,
)
from digital_neuron.passes.repeats import is_recurrent
from digital_neuron.passes.six_bits import least_harmful, waiting_layers
from digital_neuron.quality.verdict import Verdict
from digital_neuron.quality.wording import POOR_ERROR

_HARMFUL_ERROR, _HARMFUL_RARE_ERROR = 0.15, POOR_ERROR
_WORTHWHILE = 0.7
"""Whatever takes more clocks must bring the error down to this share."""
_LEAST_HARM = 0.005
"""No tensor that causes less error than this gets more bits."""
_WEIGHTS_HARM = 4
"""A second pass doubles a layer's weights, so they must cause so many times as much."""
_NARROWING_HARM = 0.6
"""Narrower weights may add this share of an output's error as noise, which raises it by a sixth.
Where a quantised file's own rounding noise is larger, it is the share of that."""
_FRAGILE_ERROR = 0.1
"""A classifier with more turns so many near ties that any further noise costs accuracy."""
_MARGIN, _EXACT = 0.85, 1e-6


def best_import(
    path: Path,
    attempt: Callable[[Draft, bool, Any], Import],
    keep_rounding: bool,
    show: Callable[[str, object], object] | None,
) -> Import:
    """A window that slides over the input shows which axis holds its channels. If something else
    reads the input first, each axis is tried, and the one that suits the later layers is kept.
    """

    def outcome(choices: Choices) -> tuple[Import | Refused, dict[str, object], list[Choices]]:
        draft, results = Draft(choices), dict[str, object]()
        result: Import | Refused
        try:
            result = attempt(draft, keep_rounding, results.__setitem__ if show else None)
            if _misuses_input_step(result.graph):
                draft.wiser = replace(draft.wiser, input_step=False)
            _check_limits(result.graph)
        except Refused as refused:
            result = refused.with_traceback(None)
        return (
            (result, results, draft.other_choices())
            if draft.wiser == choices
            else outcome(draft.wiser)
        )

    with np.errstate(all="ignore"):
        first = outcome(Choices())
        best, results, _ = min([first, *map(outcome, first[2])], key=lambda each: _cost(each[0]))
    if show:
        for name, result in results.items():
            show(name, result)
    if isinstance(best, Refused):
        lines = "\n  ".join([f"{path}: cannot be imported:", *dict.fromkeys(best.reasons)])
        raise UserError(
            "\n".join([lines, *map(printable, (best.advice or "").split("\n"))]).rstrip()
        )
    return best


def _misuses_input_step(whole: PartitionedGraph[MapOperation]) -> bool:
    """Whether the input is rescaled by element, though the host has to give it some other way."""
    graph = whole.accelerator
    readers = graph.readers[graph.input]
    if not any(isinstance(each, ops.Add) and each.is_by_element for each in readers):
        return False
    return len(readers) > 1 or readers[0].output in graph.outputs


def _check_limits(whole: PartitionedGraph[MapOperation]) -> None:
    about, operations = f"output {whole.host.heads[0].name!r}", whole.accelerator.operations
    layers = sum(isinstance(each, Layer) and not each.may_be_free for each in operations)
    if layers > limits.MAX_LAYERS:
        most = limits.MAX_LAYERS
        raise Refused([f"{about}: it takes {layers:,} layers, over the limit of {most:,}"])
    for each in operations:
        arrays = (value for value in vars(each).values() if isinstance(value, np.ndarray))
        if not all(np.isfinite(array).all() for array in arrays):
            raise Refused([f"{about}: the constants that fold into {each.name!r} overflow float32"])


def _cost(outcome: Import | Refused) -> tuple[int, ...]:
    """Obstacles count most, then what is left to the host, then layers with weights and work."""
    if isinstance(outcome, Refused):
        return (len(outcome.reasons),)
    graph, tail = outcome.graph, outcome.graph.host.tail
    operations = graph.accelerator.operations
    learned = sum(each.macs > 0 for each in operations)
    return 0, len(tail.operators) if tail else 0, learned, graph.macs, len(operations)


def best_quantisation(
    attempt: Callable[[PartitionedGraph[MapOperation], Calibration], Verdict],
    graph: PartitionedGraph[MapOperation],
    samples: Calibration,
    rounded: Callable[[], PartitionedGraph[MapOperation] | None] | None,
    rounds_twice: bool = False,
) -> tuple[Verdict, bool]:
    """The result, and whether it follows a quantised file's rounding, as it does if it must.

    If one rare sample would spoil a run, the ranges are widened to hold such samples.
    """
    best = attempt(graph, samples)
    if best.rare.stretched_error > _HARMFUL_RARE_ERROR:
        wider = attempt(graph, replace(samples, rare=best.rare.stretched))
        best = min(best, wider, key=lambda each: max(each.fitted_error, each.rare.stretched_error))
    if is_recurrent(graph.accelerator):
        gated = graph.after(partial(round_gates, rounds_twice=rounds_twice))
        if best.file_noise > 4 * _LEAST_HARM and gated.accelerator is not graph.accelerator:
            following = attempt(gated, replace(samples, states=gated.states(samples.samples)))
            if (
                following.file_noise <= _WORTHWHILE * best.file_noise
                and following.error < best.error
            ):
                return following, True
    elif (
        best.error > _HARMFUL_ERROR
        and 2 * best.file_noise > best.error
        and rounded
        and (other := rounded())
    ):
        following = attempt(other.after(drop_costly_roundings), best.measured.samples)
        if following.error <= _WORTHWHILE * best.error:
            return following, True
    return best, False


def best_precision(
    refined: Callable[[Verdict, Precision], Verdict], verdict: Verdict, bits: int
) -> Verdict:
    """The result with more bits where they are needed. The file's own values have `bits`.

    A recurrence is mostly vectors, on which they cost few clocks. Other networks get them only if
    bytes do badly. There is no use in being finer than a quantised file is.
    """
    chosen = verdict.integer.chosen
    if verdict.measured.samples.synthetic:  # They cannot show what is needed.
        sets = may_have_sixteen_bits(chosen) if bits > 8 else []
        return refined(verdict, Precision(dict.fromkeys(sets, 0.0))) if sets else verdict
    is_cheap = is_recurrent(verdict.measured.graph.accelerator)
    noise = min(figure.error for figure in verdict.noise)
    harmful = max(_LEAST_HARM, _WORTHWHILE * noise)
    good = max(4 * _LEAST_HARM if is_cheap or bits > 8 else POOR_ERROR, 2 * harmful)
    best, precision = verdict, Precision()
    if not is_cheap:  # The held-out samples judge the result, and so may not choose it.
        if verdict.fitted_error > good and (coarse := coarse_tensors(verdict.integer, harmful)):
            best = refined(verdict, Precision(coarse))
        return best if best.fitted_error < _WORTHWHILE * verdict.fitted_error else verdict
    if best.error > good:
        precision = Precision(coarse_tensors(best.integer, harmful))
        best = refined(best, precision) if precision.of_bytes else best
    if best.error > good:
        weights = coarse_weights(best.integer, _WEIGHTS_HARM * harmful)
        best = refined(best, replace(precision, of_weights=weights)) if weights else best
    if verdict.measured.samples.states:  # A slow drift can swamp the figure, whatever was gained.
        return best
    return best if best.error < verdict.error else verdict


def best_width(narrowed: Callable[[Verdict, list[Tensor]], Verdict], verdict: Verdict) -> Verdict:
    """The result with 6-bit weights in the layers that wait for theirs, as far as that is harmless.

    If all of them together do too much harm, that shows how many to try next.
    """
    is_fragile = verdict.classifies and verdict.error > _FRAGILE_ERROR
    if is_fragile or not (tensors := waiting_layers(verdict.integer)):
        return verdict
    trial = narrowed(verdict, tensors)
    if (harm := _added_noise(verdict, trial)) > 1:
        tensors = least_harmful(verdict.integer, tensors, _MARGIN / harm)
        trial = narrowed(verdict, tensors) if tensors else verdict
    return trial if _added_noise(verdict, trial) <= 1 else verdict


def _added_noise(before: Verdict, after: Verdict) -> float:
    """The growth of an output's squared error, over what is allowed, where that is largest."""
    return max(
        (new.error**2 - old.error**2) / (_NARROWING_HARM * max(old.error, noise.error, _EXACT)) ** 2
        for old, new, noise in zip(before.figures, after.figures, before.noise, strict=True)
    )
