"""What to tell the user of a verdict: its figures, and any warning with what to do about it."""

from collections.abc import Iterator

import numpy as np

from digital_neuron.artifact.records import Quality
from digital_neuron.ir.tensor import Array
from digital_neuron.passes.calibration import sample_limit
from digital_neuron.passes.flags import constant_features
from digital_neuron.quality.figures import Figure
from digital_neuron.quality.judge import FEWEST_SAMPLES, ONE_CLASS
from digital_neuron.quality.verdict import Verdict

POOR_ERROR, POOR_SHARE = 0.2, 0.15
"""Values that are further out than the first, or more answers that differ, get a warning."""
_POOR_MADE_UP_ERROR = 0.25
_CHANCE_CHANGES = 2
"""Among a handful of answers, this many may be near ties."""
_NEAR_CHANCE = 0.2
"""Cohen's kappa: how far the float model's accuracy is on the way from chance to perfect."""
_FAINT, _DEAF = 0.1, 0.01
"""How little a layer may vary from sample to sample, beside its size."""
_MOST_LISTED = 8


def describe(verdict: Verdict, labels: Array | None, bits: int, follows_rounding: bool) -> Quality:
    """`labels` are those of the samples that were given. The file's widest values have `bits`."""
    integer, samples = verdict.integer, verdict.measured.samples
    truth = None if labels is None else np.asarray(labels)[samples.sources]
    model = "the quantised file" if verdict.is_rounded or follows_rounding else "the float model"
    if samples.synthetic:
        summary = [
            "The ranges are the file's own. The error is not measured, since made-up samples "
            "cannot show it: give --calibration, or run labelled samples."
        ]
        warnings = list(_without_samples(verdict, bits, follows_rounding))
    elif collapse := _collapse(verdict, truth):
        summary = ["The float model has collapsed, so agreement with it would mean nothing."]
        warnings = [collapse, *_doubts(verdict, None)]
    else:
        worst = max(verdict.figures, key=_badness)
        summary, warnings = [_headline(verdict, worst, model)], list(_doubts(verdict, truth))
        if _badness(worst) > 1:
            warnings.append(_complaint(verdict, worst, model, follows_rounding))
    if truth is not None and verdict.classes:
        ours, exact = (np.mean(each == truth) for each in verdict.classes)
        summary.append(
            f"Accuracy on {_samples(len(truth), 'labelled calibration')}: {ours:.1%}, and the "
            f"float model's is {exact:.1%}."
        )
    if names := _listed([repr(integer.network.layers[i].name) for i in integer.two_pass_layers]):
        summary.append(f"Two-pass weights, for accuracy at twice the layer's clocks: {names}.")
    if names := _listed([repr(each.name) for each in integer.six_bits]):
        summary.append(f"6-bit weights, which load faster (see --least-weights): {names}.")
    graph = verdict.measured.graph.accelerator
    sets = [
        each for each in integer.chosen.kin if integer.network.bits[integer.numbers[each[0]]] == 16
    ]
    if sets:
        names = _listed([repr(each[0].name) for each in sets])
        summary.append(f"16 bits, since bytes are too coarse: {names}.")
    if bits > 8 and len(sets) < len(integer.chosen.kin) - len(graph.heads):
        summary.append(f"The file's {'other ' * bool(sets)}{bits}-bit values become 8-bit ones.")
    if integer.host.input.curve is not None:
        summary.append("The host applies the model's first function, which bytes cannot follow.")
    if follows_rounding:
        summary.append("The file's own rounding changes its outputs, so the layers follow it.")
    classifies, errors = verdict.classifies, integer.layer_errors
    return Quality(
        verdict.error, errors, integer.two_pass_layers, classifies, (*summary,), (*warnings,)
    )


def _badness(figure: Figure) -> float:
    """Over 1 is poor. Scores that may be a regression's must also be close as values."""
    of_answers = figure.share / POOR_SHARE * (figure.differ > _CHANCE_CHANGES)
    return max(of_answers, figure.error / POOR_ERROR * figure.may_be_values)


def _headline(verdict: Verdict, worst: Figure, model: str) -> str:
    samples = verdict.measured.samples
    checked = len(samples.samples[samples.checked])
    count = checked if worst.terms == "values" else verdict.compared
    tried = _samples(count, "held-out" if samples.held_out and count == checked else "calibration")
    if samples.states:
        tried = f"{count:,} calibration steps, fed its own state"
    error = f"{worst.error:.2%}" + f" in channel {worst.channel}" * (worst.channel is not None)
    answers = tried if worst.answers == count else f"{worst.answers:,} answers in {tried}"
    line = {
        "values": f"The output agrees with {model} to an error of {error}, on {tried}",
        "classes": f"Top-1 agrees with {model} on {1 - worst.share:.1%} of {answers}",
        "decisions": f"Yes or no differs from {model} on {worst.share:.1%} of {answers}",
        "boxes": f"Of {worst.answers:,} boxes in {tried}, {worst.differ:,} differ from {model}'s",
    }[worst.terms]
    if worst.terms != "values" and worst.error:
        line += f", and the output's error is {error}"
    if len(verdict.figures) > 1:
        line += f". That is the worst of {len(verdict.figures)} outputs, {worst.name!r}"
    if verdict.is_rounded:
        noise = verdict.noise[verdict.figures.index(worst)]
        line += f". The file's own rounding makes an error of {noise.error:.2%}"
        line += f", and changes {noise.share:.1%} of the answers" * (worst.terms != "values")
    return f"{line}."


def _complaint(verdict: Verdict, worst: Figure, model: str, follows_rounding: bool) -> str:
    graph, errors = verdict.measured.graph.accelerator, verdict.integer.errors
    before = [0.0] * len(graph.inputs) + [
        max(errors[graph.numbers[t]] for t in x.inputs) for x in graph.operations
    ]
    # Beyond 100 % there is no signal left to lose.
    number = int(np.argmax(np.minimum(errors, 1) ** 2 - np.minimum(before, 1) ** 2))
    layer = graph.makers.get(list(graph.numbers)[number])
    if verdict.blames_rounding or follows_rounding:
        advice = (
            "The file's outputs depend on its own rounding, which cannot be copied exactly: "
            "compile the float model that it was made from, if you have it"
        )
    elif verdict.error > 2 * verdict.fitted_error:
        advice = f"It is far smaller on the samples that set the ranges: {_more_samples(verdict)}"
    elif layer is None:
        advice = "Bytes are too coarse for these inputs: centre them, or take their logarithm"
    elif verdict.integer.network.weight_bits == 5:
        advice = "Check the preprocessing and the calibration data, or use 8-bit weights"
    elif layer.needs_table:
        advice = (
            "That layer's function may be too steep for bytes: train with a gentler one, "
            "or end before it with --cut-at and apply it on the host"
        )
    else:
        advice = "Check the preprocessing, and that the samples are like the real ones"
    said = f"{worst.differ:,} of the {worst.answers:,} answers of output {worst.name!r} differ"
    if worst.may_be_values and worst.error > POOR_ERROR:
        channel = f"channel {worst.channel} of " * (worst.channel is not None)
        said = f"the error in {channel}output {worst.name!r} is {worst.error:.1%}"
    place = f"layer {layer.name!r}" if layer else "the input"
    return (
        f"The result agrees poorly with {model}: {said}. The error grows most at {place}, from "
        f"{before[number]:.1%} to {errors[number]:.1%}. {advice}."
    )


def _more_samples(verdict: Verdict) -> str:
    samples, most = verdict.measured.samples, sample_limit(verdict.measured.graph)
    if len(samples.samples) + samples.outliers < most:
        return f"give more samples, up to {most:,}, with extreme ones among them"
    return f"only {most:,} samples are used, so give that many, with extreme ones among them"


def _without_samples(verdict: Verdict, bits: int, follows_rounding: bool) -> Iterator[str]:
    network = verdict.integer.network
    if bits > 8 and any(
        each == 8 and t not in network.outputs for t, each in enumerate(network.bits)
    ):
        yield (
            f"Some of the file's {bits} bits became 8, over its whole ranges, so quiet inputs "
            "will be coarse. Give real samples with --calibration, and the ranges will fit them."
        )
    # Made-up samples are near ties for a classifier, so a softmax magnifies every error.
    worst = max(verdict.integer.layer_errors[t - 1] for t in verdict.integer.network.outputs)
    if min(worst, verdict.error) > _POOR_MADE_UP_ERROR or follows_rounding:
        yield (
            "The result is far from the quantised file's on made-up samples. "
            "Give real ones with --calibration."
        )


def _doubts(verdict: Verdict, truth: Array | None) -> Iterator[str]:
    """The reasons for which the figures may not hold for real inputs."""
    measured, samples = verdict.measured, verdict.measured.samples
    if truth is not None and verdict.classes and len(truth) >= FEWEST_SAMPLES:
        exact = verdict.classes[1]
        right, chance = np.mean(exact == truth), np.mean(exact[:, None] == truth)
        if right - chance < _NEAR_CHANCE * (1 - chance) and len(np.unique(truth)) > 1:
            yield (
                f"The float model gets {right:.1%} of the labels right, and chance would get "
                f"{chance:.1%}. Check --scale, --mean, --std and --bgr against those of its "
                "training, and that the labels number the classes as it does."
            )
    if samples.outliers:
        yield (
            f"Left out {_samples(samples.outliers, 'calibration')} far larger than the rest. "
            "Inputs as large will saturate. If they are real, give more such samples."
        )
    most = sample_limit(measured.graph)
    if not samples.held_out and samples.fitted + samples.outliers < min(most, 100):
        yield (
            f"Only {_samples(samples.fitted, 'calibration')}: the ranges are a guess and the "
            f"agreement is optimistic. Give {min(most, 100)} or more."
        )
    ports = measured.graph.host.inputs
    for port, x, steps in zip(ports, measured.x, measured.byte_steps, strict=False):
        constant = np.sort(port.order[constant_features(x)])
        if len(constant) and len(x) >= FEWEST_SAMPLES and not steps:
            listed = _listed(list(map(str, constant))) + f" of {port.name!r}" * (len(ports) > 1)
            yield (
                f"These inputs are the same in every calibration sample: {listed}. Their ranges "
                "are a guess. If they can vary, add samples in which they do."
            )
    if verdict.rare.error > POOR_ERROR and max(map(_badness, verdict.figures)) <= 1:
        yield (
            f"Rare samples would saturate, and could take the error to {verdict.rare.error:.0%}: "
            f"{_more_samples(verdict)}, or clip the inputs in the model."
        )


def _collapse(verdict: Verdict, truth: Array | None) -> str | None:
    """A float model that gives one answer, whatever the sample.

    A regression's largest output is always the same one, and a detector mostly says no. So one
    class alone proves nothing: the model must have many, or its layers must hardly hear the input.
    """
    measured, graph = verdict.measured, verdict.measured.graph.accelerator
    x = measured.x[0]
    if len(x) < FEWEST_SAMPLES or (x == x[0]).all():
        return None
    step = len(x) // FEWEST_SAMPLES if graph.state else 1
    given = [measured.x[graph.numbers[tensor]] for tensor in graph.operations[0].inputs]
    sums = graph.operations[0].evaluate([each[::step][:FEWEST_SAMPLES] for each in given])
    shares = sums.var(axis=0).mean(axis=(0, 1)) / (np.square(sums).mean(axis=(0, 1, 2)) + 1e-30)
    hearing = float(np.sqrt(np.quantile(shares, 0.75))) if graph.operations[0].macs else 1.0
    if (last := graph.makers[graph.heads[-1]].inputs[0]) not in graph.inputs:
        seen = measured.statistics[last]
        varying, whole = seen.importance @ seen.deviation**2, seen.importance @ seen.power
        hearing = min(hearing, float(np.sqrt(varying / whole)) if whole else 1.0)
    sign = "hardly depends on its input" if verdict.is_constant or hearing < _DEAF else None
    if verdict.classes and (truth is not None or verdict.classifies):
        classes, counts = np.unique(verdict.classes[1], return_counts=True)
        share, has_many = counts.max() / counts.sum(), verdict.integer.host.heads[0].order.size > 2
        if share >= ONE_CLASS and ((has_many and truth is None) or hearing < _FAINT):
            sign = f"gives class {classes[counts.argmax()]} for {share:.1%} of the samples"
    return sign and (
        f"The float model has collapsed: it {sign}. Check --scale, --mean and --std against those "
        "of its training, and give samples of every kind."
    )


def _listed(names: list[str]) -> str:
    more = len(names) - _MOST_LISTED
    return ", ".join(names[:_MOST_LISTED]) + f" and {more} more" * (more > 0)


def _samples(count: int, kind: str) -> str:
    return f"{count} {kind} sample{'s' * (count != 1)}"
