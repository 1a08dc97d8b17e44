"""Measure a compiled network as its user will meet it, and look for signs of a false figure."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from math import prod

import numpy as np
from numpy.typing import NDArray

from digital_neuron.artifact.compiled import CompiledNetwork
from digital_neuron.ir import graph as g
from digital_neuron.ir.evaluate import evaluate_outputs, file_outputs, input_tensor, onnx_output
from digital_neuron.ir.graph import Graph
from digital_neuron.ir.tensor import Reals
from digital_neuron.quality.record import Collapse, Quality, Scores
from digital_neuron.quantise import unseen
from digital_neuron.quantise.judging import Judge, Outputs
from digital_neuron.quantise.preparation import Setting
from dn_models import inference

Reference = Callable[[Reals], Outputs]
"""The file's own outputs by name, for samples in the layout of its input."""

_TAIL_ODDS = 10
_MOST_BLENDS, _BLEND_ELEMENTS = 3000, 1 << 22
_FEWEST_SAMPLES = 20
_ONE_CLASS = 0.95
_FAINT, _DEAF = 0.1, 0.01
"""How little a layer may vary from sample to sample, beside its size."""


def verdict(
    graph: Graph,
    setting: Setting,
    compiled: CompiledNetwork,
    reals: Sequence[Reals],
    raws: Sequence[NDArray],
    reference: Reference | None,
    labels: NDArray[np.integer] | None,
) -> Quality:
    """The whole quality. `reals` and `raws` are the heads of the two networks, for every sample."""
    samples = setting.samples
    exact, ours = file_outputs(graph.heads, graph.tail, reals), compiled.dequantise_outputs(raws)
    exact_checked, ours_checked = _rows(exact, samples.checked), _rows(ours, samples.checked)
    theirs = reference(samples.samples[samples.checked]) if reference else exact_checked
    judge = Judge(graph.heads, [real.shape[3] for real in reals], exact)
    # A rare value that the held-out samples lack may still have gone wrong among the others.
    outputs = judge.errors((ours_checked, theirs), (ours, exact))
    fitted = slice(samples.fitted)
    quality = replace(
        compiled.quality,
        outputs=outputs,
        fitted_error=judge.worst(_rows(ours, fitted), _rows(exact, fitted)),
        own_error=judge.worst(ours_checked, exact_checked),
        file_error=judge.worst(exact_checked, theirs) if reference else 0.0,
        synthetic=setting.synthetic,
        classifies=_classifies(graph, exact)
        and (bool(graph.heads[0].softmax) or _is_contested(exact)),
        agreement=_agreement(_first(ours_checked), _first(theirs)),
        host_curve=setting.curve is not None,
    )
    if setting.synthetic:
        return quality
    truth = None if labels is None else np.asarray(labels)[samples.sources]
    classes = _classes(_first(exact))
    if truth is not None and classes is not None:
        right = [float(np.mean(each == truth)) for each in (_classes(_first(ours)), classes)]
        quality = replace(quality, scores=Scores(len(truth), *right))
    quality = replace(quality, collapse=_collapse(graph, setting, exact, truth))
    if setting.bounded:
        return quality
    x = input_tensor(graph, samples.samples)
    constant = np.sort(graph.input.order[unseen.constant_features(x)])
    return replace(
        quality,
        constant_inputs=tuple(constant.tolist()),
        tail_error=_tail_error(graph, compiled, judge, x),
    )


def _rows(outputs: Outputs, rows: slice) -> Outputs:
    return {name: values[rows] for name, values in outputs.items()}


def _first(outputs: Outputs) -> NDArray:
    """The first output, one row a sample."""
    values = next(iter(outputs.values()))
    return values.reshape(len(values), -1)


def _classifies(graph: Graph, exact: Outputs) -> bool:
    """Whether the largest value may name a class: not in an image, nor in a rebuilt input."""
    head, values = graph.heads[0], next(iter(exact.values()))
    is_vector = graph.shapes[head.tensor][:2] == (1, 1) and values[0].size > 1
    is_rebuilt = values[0].size == graph.input.order.size and head.softmax is None
    return len(exact) == len(graph.heads) == 1 and is_vector and not is_rebuilt


def _is_contested(exact: Outputs) -> bool:
    """Whether the largest value is not nearly always the same one, as a regression's may be."""
    return _commonest(_first(exact).argmax(axis=1))[1] < _ONE_CLASS or len(_first(exact)) == 1


def _classes(rows: NDArray) -> NDArray | None:
    """The class that each row names, if it can name one."""
    if rows.dtype.kind != "f":
        return rows[:, 0]
    return rows.argmax(axis=1) if rows.shape[1] > 1 else None


def _agreement(ours: NDArray, theirs: NDArray) -> float:
    """The share of samples whose largest output is one that is largest in the file's."""
    return float(np.mean(theirs[np.arange(len(theirs)), ours.argmax(axis=1)] == theirs.max(axis=1)))


def _tail_error(graph: Graph, compiled: CompiledNetwork, judge: Judge, x: Reals) -> float:
    """The error of a set like `x` that reaches further into the tails.

    That is a set with one stretched sample, or a far larger set if the network is small.
    """

    def both(tensor: Reals) -> tuple[Outputs, Outputs]:
        samples = onnx_output(graph.input, tensor)
        raws = inference.run_outputs(compiled.network, compiled.quantise_input(samples))
        return compiled.dequantise_outputs(raws), evaluate_outputs(graph, samples)

    errors = [0.0]
    if len(extremes := unseen.stretched(x, _TAIL_ODDS)):
        errors.append(judge.worst_sample(*both(extremes)) / len(x) ** 0.5)
    count = min(_MOST_BLENDS, _BLEND_ELEMENTS // sum(map(prod, graph.shapes)))
    if count > 2 * len(x) >= 2 * _FEWEST_SAMPLES:
        errors.append(judge.worst(*both(unseen.blended(x, count))))
    return max(errors)


def _collapse(
    graph: Graph, setting: Setting, exact: Outputs, truth: NDArray | None
) -> Collapse | None:
    """A float model that gives one answer, whatever the sample.

    A regression's largest output is always the same one, and a detector mostly says no. So one
    class alone proves nothing: the model must have many, or the labels must, or its layers
    must hardly hear the input.
    """
    if len(setting.real) < _FEWEST_SAMPLES or (setting.real == setting.real[0]).all():
        return None
    hearing, classes = (
        min(_first_layer_hearing(setting), _last_layer_hearing(setting)),
        _classes(_first(exact)),
    )
    if classes is not None and (_classifies(graph, exact) or truth is not None):
        commonest, share = _commonest(classes)
        has_many = graph.heads[0].softmax is not None and _first(exact).shape[1] > 2
        is_odd = has_many if truth is None else _commonest(truth)[1] < share - 0.2
        if share >= _ONE_CLASS and (is_odd or hearing < _FAINT):
            return Collapse(commonest, share)
    is_constant = all((values == values[0]).all() for values in exact.values())
    return Collapse() if is_constant or hearing < _DEAF else None


def _commonest(classes: NDArray) -> tuple[int, float]:
    values, counts = np.unique(classes, return_counts=True)
    return int(values[counts.argmax()]), float(counts.max() / len(classes))


def _last_layer_hearing(setting: Setting) -> float:
    """The deviation of what the last layer reads, over its size."""
    tensor = setting.plan.steps[-1].inputs[0]
    seen = setting.statistics[tensor]
    power = seen.importance @ seen.power
    return float(np.sqrt(seen.importance @ seen.deviation**2 / power)) if tensor and power else 1.0


def _first_layer_hearing(setting: Setting) -> float:
    """The first layer's deviation from sample to sample over its size, in a varying filter."""
    step = setting.plan.steps[0]
    if not isinstance(step.node, g.Conv) or len(step.inputs) > 1:
        return 1.0
    sums = step.accumulate(
        [setting.real[: max(_FEWEST_SAMPLES, (1 << 18) // setting.real[0].size)]]
    )
    varying, whole = sums.var(axis=0).mean(axis=(0, 1)), np.square(sums).mean(axis=(0, 1, 2))
    return (
        float(np.sqrt(np.quantile(varying[whole > 0] / whole[whole > 0], 0.75)))
        if whole.any()
        else 0.0
    )
