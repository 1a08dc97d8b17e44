"""The choices that only the passes' results can settle, and for which they are run again."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from digital_neuron.frontend.draft import Choices, Draft
from digital_neuron.frontend.signature import Import
from digital_neuron.ir import limits, ops
from digital_neuron.ir.operation import Layer, MapOperation
from digital_neuron.ir.partitioned import PartitionedGraph
from digital_neuron.messages.errors import UserError
from digital_neuron.messages.printable import printable
from digital_neuron.passes.calibration import Calibration
from digital_neuron.passes.partition import Refused
from digital_neuron.quality.verdict import Verdict

_HARMFUL_ERROR, _HARMFUL_RARE_ERROR = 0.15, 0.25
_FOLLOWING_GAIN = 0.7
"""Following a file's rounding takes more layers, so it must bring the error down to this share."""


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
        raise UserError(f"{lines}\n{printable(best.advice)}" if best.advice else lines)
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
) -> tuple[Verdict, bool]:
    """The result, and whether it follows a quantised file's rounding, as it does if it must.

    If one rare sample would spoil a run, the ranges are widened to hold such samples.
    """
    best = attempt(graph, samples)
    if best.rare.stretched_error > _HARMFUL_RARE_ERROR:
        wider = attempt(graph, replace(samples, rare=best.rare.stretched))
        best = min(best, wider, key=lambda each: max(each.fitted_error, each.rare.stretched_error))
    noise = max(figure.error for figure in best.noise)
    if best.error > _HARMFUL_ERROR and 2 * noise > best.error and rounded and (other := rounded()):
        following = attempt(other, best.measured.samples)
        if following.error <= _FOLLOWING_GAIN * best.error:
            return following, True
    return best, False
