"""Measure a compiled network as its user will meet it, and look for signs of a false figure."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from digital_neuron.artifact.quality import Collapse, Growth, Quality, Scores
from digital_neuron.ir.ops import Conv
from digital_neuron.ir.partitioned import PartitionedGraph
from digital_neuron.ir.tensor import Reals
from digital_neuron.passes.encodings import Encodings
from digital_neuron.passes.flags import constant_features
from digital_neuron.passes.lowering import IntegerNetwork
from digital_neuron.passes.measuring import Measurement
from digital_neuron.quality import unseen
from digital_neuron.quality.judging import Judge, Outputs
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
    graph: PartitionedGraph,
    encodings: Encodings,
    integer: IntegerNetwork,
    reference: Reference | None,
    labels: NDArray[np.integer] | None,
) -> Quality:
    """`graph` is the float graph as it was before the quantiser's passes."""
    measured, heads = encodings.measured, graph.host.heads
    samples = measured.samples
    exact = graph.host.receive([output.real for output in integer.outputs])
    ours = integer.host.receive([output.integers for output in integer.outputs])
    exact_checked, ours_checked = _rows(exact, samples.checked), _rows(ours, samples.checked)
    theirs = reference(samples.samples[samples.checked]) if reference else exact_checked
    judge = Judge(heads, exact)
    # A rare value that the held-out samples lack may still have gone wrong among the others.
    outputs = judge.errors((ours_checked, theirs), (ours, exact))
    fitted = slice(samples.fitted)
    quality = Quality(
        fitted=samples.fitted,
        checked=len(samples.samples[samples.checked]),
        held_out=samples.held_out,
        outliers=samples.outliers,
        input_error=integer.errors[0],
        layer_errors=tuple(integer.errors[1:]),
        two_pass_layers=integer.two_pass_layers,
        growth=Growth.largest(integer.network, integer.errors),
        outputs=outputs,
        fitted_error=judge.worst(_rows(ours, fitted), _rows(exact, fitted)),
        own_error=judge.worst(ours_checked, exact_checked),
        file_error=judge.worst(exact_checked, theirs) if reference else 0.0,
        synthetic=samples.synthetic,
        classifies=_classifies(graph, exact) and (bool(heads[0].softmax) or _is_contested(exact)),
        agreement=_agreement(_first(ours_checked), _first(theirs)),
        host_curve=integer.host.input.curve is not None,
    )
    if samples.synthetic:
        return quality
    truth = None if labels is None else np.asarray(labels)[samples.sources]
    classes = _classes(_first(exact))
    if truth is not None and classes is not None:
        right = [float(np.mean(each == truth)) for each in (_classes(_first(ours)), classes)]
        quality = replace(quality, scores=Scores(len(truth), *right))
    quality = replace(quality, collapse=_collapse(graph, measured, exact, truth))
    steps, scale = measured.byte_steps, encodings.targets[measured.graph.accelerator.input]
    if steps and (scale.encoding.scale >= steps[0][1] * 0.999).all():  # No sample can be larger.
        return quality
    x = graph.host.send(samples.samples)
    constant = np.sort(graph.input.order[constant_features(x)])
    return replace(
        quality,
        constant_inputs=tuple(constant.tolist()),
        tail_error=_tail_error(graph, integer, judge, x),
    )


def _rows(outputs: Outputs, rows: slice) -> Outputs:
    return {name: values[rows] for name, values in outputs.items()}


def _first(outputs: Outputs) -> NDArray:
    """The first output, one row a sample."""
    values = next(iter(outputs.values()))
    return values.reshape(len(values), -1)


def _classifies(graph: PartitionedGraph, exact: Outputs) -> bool:
    """Whether the largest value may name a class: not in an image, nor in a rebuilt input."""
    head, values = graph.host.heads[0], next(iter(exact.values()))
    is_vector = head.tensor.pixels == 1 and values[0].size > 1
    is_rebuilt = values[0].size == graph.input.order.size and head.softmax is None
    return len(exact) == len(graph.host.heads) == 1 and is_vector and not is_rebuilt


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


def _tail_error(graph: PartitionedGraph, integer: IntegerNetwork, judge: Judge, x: Reals) -> float:
    """The error of a set like `x` that reaches further into the tails.

    That is a set with one stretched sample, or a far larger set if the network is small.
    """

    def both(tensor: Reals) -> tuple[Outputs, Outputs]:
        flat = tensor.reshape(len(tensor), -1)[:, np.argsort(graph.input.order)]
        samples = flat.reshape(len(tensor), *graph.input.shape)
        raws = inference.run_outputs(integer.network, integer.host.send(samples))
        return integer.host.receive(raws), graph.run(samples)

    errors = [0.0]
    if len(extremes := unseen.stretched(x, _TAIL_ODDS)):
        errors.append(judge.worst_sample(*both(extremes)) / len(x) ** 0.5)
    count = min(_MOST_BLENDS, _BLEND_ELEMENTS // graph.elements)
    if count > 2 * len(x) >= 2 * _FEWEST_SAMPLES:
        errors.append(judge.worst(*both(unseen.blended(x, count))))
    return max(errors)


def _collapse(
    graph: PartitionedGraph, measured: Measurement, exact: Outputs, truth: NDArray | None
) -> Collapse | None:
    """A float model that gives one answer, whatever the sample.

    A regression's largest output is always the same one, and a detector mostly says no. So one
    class alone proves nothing: the model must have many, or the labels must, or its layers
    must hardly hear the input.
    """
    if len(measured.x) < _FEWEST_SAMPLES or (measured.x == measured.x[0]).all():
        return None
    hearing, classes = (
        min(_first_layer_hearing(measured), _last_layer_hearing(measured)),
        _classes(_first(exact)),
    )
    if classes is not None and (_classifies(graph, exact) or truth is not None):
        commonest, share = _commonest(classes)
        has_many = graph.host.heads[0].softmax is not None and _first(exact).shape[1] > 2
        is_odd = has_many if truth is None else _commonest(truth)[1] < share - 0.2
        if share >= _ONE_CLASS and (is_odd or hearing < _FAINT):
            return Collapse(commonest, share)
    is_constant = all((values == values[0]).all() for values in exact.values())
    return Collapse() if is_constant or hearing < _DEAF else None


def _commonest(classes: NDArray) -> tuple[int, float]:
    values, counts = np.unique(classes, return_counts=True)
    return int(values[counts.argmax()]), float(counts.max() / len(classes))


def _last_layer_hearing(measured: Measurement) -> float:
    """The deviation of what the last layer reads, over its size."""
    tensor = measured.graph.accelerator.operations[-1].inputs[0]
    seen = measured.statistics[tensor]
    power = seen.importance @ seen.power
    if not power or tensor is measured.graph.accelerator.input:
        return 1.0
    return float(np.sqrt(seen.importance @ seen.deviation**2 / power))


def _first_layer_hearing(measured: Measurement) -> float:
    """The first layer's deviation from sample to sample over its size, in a varying filter."""
    step = measured.graph.accelerator.operations[0]
    if not isinstance(step, Conv) or len(step.inputs) > 1:
        return 1.0
    sums = step.evaluate([measured.x[: max(_FEWEST_SAMPLES, (1 << 18) // measured.x[0].size)]])
    varying, whole = sums.var(axis=0).mean(axis=(0, 1)), np.square(sums).mean(axis=(0, 1, 2))
    return (
        float(np.sqrt(np.quantile(varying[whole > 0] / whole[whole > 0], 0.75)))
        if whole.any()
        else 0.0
    )
