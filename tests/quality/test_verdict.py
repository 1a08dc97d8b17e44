"""What compile says of its result, and compiling from a file's own ranges."""

import numpy as np
import pytest

from digital_neuron import examples
from digital_neuron.artifact import dnn_file
from digital_neuron.ir import ops
from digital_neuron.passes import calibration
from digital_neuron.pipeline import attempts, quantise, read_model
from digital_neuron.quality.verdict import Reference
from dn_models import inference
from dn_models.window import Window
from dn_tools.bench.accuracy import spreads
from frontend.agreement import evaluate
from quantise.builders import FUNCTIONS, Builder
from quantise.test_quantise import kinds


def small_regression(bias=0.2):
    build = Builder((1, 1, 8))
    build.clip(build.dense(filters=16))
    build.dense(filters=4, gain=[1000, 1, 0.001, 1], bias=bias)
    return build


def test_poor_random_networks_are_warned_of_and_few_fine_ones():
    trials = [spreads.trial(seed) for seed in range(5000, 5060)]
    replay = "python -m dn_tools.bench.accuracy.spreads 5000 5060"
    poor = [trial.warned for trial in trials if trial.found > spreads.POOR]
    fine = [trial.warned for trial in trials if trial.found < spreads.FINE]
    assert len(poor) >= 4 and sum(poor) >= len(poor) - 1, replay
    assert len(fine) >= 30 and sum(fine) <= len(fine) / 8, replay


def test_a_small_channel_that_differs_from_the_file_is_not_pooled_away(tmp_path):
    build = small_regression(bias=0)

    def reference(x):
        return {"y": evaluate(build.graph(), x) * np.float32([1, 1, -1, 1])}

    compiled = build.compile(reference=Reference(reference))
    dnn_file.save(compiled, tmp_path / "net.dnn")
    assert dnn_file.load(tmp_path / "net.dnn").quality == compiled.quality
    assert f"{compiled.quality.error:.2%} in channel 2" in compiled.quality.summary[0]
    assert "own rounding makes an error of" in compiled.quality.summary[0]
    assert "channel 2 of output 'y'" in compiled.quality.warnings[-1]
    assert build.compile().quality.warnings == ()


def test_a_float_file_is_asked_only_about_the_held_out_samples():
    build, asked = small_regression(), []
    build.compile(reference=Reference(lambda x: asked.append(len(x)) or build.graph().run(x)))
    assert asked == [20]


@pytest.mark.parametrize(("given", "advice"), [(5, "Give 12 or more"), (100, None)])
def test_nobody_is_told_to_give_more_samples_than_are_used(monkeypatch, given, advice):
    monkeypatch.setattr(calibration, "MOST_SAMPLES", 12)
    build = Builder()
    build.conv()
    warnings = build.compile(8, build.samples(given)).quality.warnings
    assert [advice in warning for warning in warnings] == [True] * bool(advice)


@pytest.mark.parametrize(("shift", "warns"), [(0, False), (1, True)])
def test_labels_show_a_float_model_that_is_near_chance(shift, warns):
    (digits, labels), graph = examples.digits(), read_model(examples.LENET).graph
    x = examples.PREPROCESSING.apply(digits)
    quality = quantise(graph, x, 8, examples.PREPROCESSING, labels=(labels + shift) % 10).quality
    assert ["chance would get" in warning for warning in quality.warnings] == [True] * warns


def test_ranges_are_widened_for_the_rare_samples_that_would_spoil_a_run(monkeypatch):
    build = Builder((1, 1, 6))
    build.dense(build.clip(build.dense(filters=16)), filters=2)
    x = np.exp(1.3 * build.samples(100))
    fresh = x.copy()
    fresh[:6, 0, 0] += np.diag(1.5 * x.max(axis=0).ravel())
    widened = build.compile(8, x)
    monkeypatch.setattr(attempts, "_HARMFUL_RARE_ERROR", np.inf)
    narrow = build.compile(8, x)
    assert 2 * build.worst(widened, fresh) < build.worst(narrow, fresh)
    assert (widened.quality.warnings, narrow.quality.warnings[0][:12]) == ((), "Rare samples")


@pytest.mark.parametrize(("scale", "collapsed"), [(1, False), (1 / 255, True)])
def test_a_needless_scale_collapses_a_classifier(scale, collapsed):
    digits, labels = examples.digits()
    x, graph = examples.PREPROCESSING.apply(digits) * scale, read_model(examples.LENET).graph
    compiled = quantise(graph, x, 8, examples.PREPROCESSING)
    assert ("has collapsed" in " ".join(compiled.quality.warnings)) == collapsed
    assert ("agrees" in compiled.quality.summary[0]) != collapsed
    summary = quantise(graph, x, 8, examples.PREPROCESSING, labels=labels).quality.summary
    assert f"model's is {np.mean(evaluate(graph, x).argmax(axis=1) == labels):.1%}" in summary[1]


def test_a_regression_or_a_detector_may_always_favour_one_output():
    build = small_regression()
    build.nodes[-1].bias[1] = 1e4
    compiled = build.compile()
    assert compiled.quality.warnings == ()
    assert "Top-1" not in compiled.quality.summary[0]
    assert "has collapsed" in build.compile(8, build.samples() / 1e4).quality.warnings[0]
    build = Builder((1, 1, 8))
    build.dense(filters=2, gain=0.1)
    build.nodes[0].bias[:], build.softmax = (0.3, -0.3), ((2,), False)
    assert build.compile().quality.warnings == ()


def test_more_tables_come_only_where_they_pay():
    def tables(gain, function):
        build = Builder()
        build.pointwise(function, build.conv(filters=16, gain=gain, bias=0))
        build.conv(filters=16, groups=16)
        return len(np.atleast_2d(build.compile().network.layers[0].requant.table))

    spread = np.geomspace(0.1, 30, 16)
    assert tables(1, np.tanh) == tables(spread, FUNCTIONS[2]) == 1
    assert 3 < tables(spread, FUNCTIONS[3]) <= 16


def test_copied_channels_lose_nothing():
    build = Builder()
    build.clip(build.conv())
    picks = np.eye(5, 4, dtype=np.float32)[[2, 4, 0, 3]].reshape(4, 1, 1, 4)
    build.outputs += [2, build.append(ops.Conv, [-1], Window(), picks, np.zeros(4, np.float32))]
    build.conv()
    compiled = build.compile()
    raws = inference.run_outputs(compiled.network, compiled.quantise_input(build.samples(5)))
    source, copy, _ = compiled.dequantise_outputs(raws).values()
    assert np.array_equal(copy, source @ picks[:, 0, 0].T)


def test_with_made_up_samples_the_ranges_are_the_files():
    build = Builder()
    build.clip(0, -5, 5)
    first = build.clip(build.conv(), 0, 5)
    build.clip(build.add(first, build.clip(build.conv(), -5, 5)), -7, 7)
    build.pointwise(FUNCTIONS[3])
    build.clip(build.gate(), -0.4, 6)
    build.conv()
    faint = build.samples(40) / 50
    faint[0, 0, 0, :2] = -5, 5
    compiled = build.compile(8, faint, synthetic=True)
    assert kinds(compiled) == ["Conv", "Conv", "AveragePool", "Conv", "Gate", "Conv"]
    assert build.worst(compiled) < 0.12 < 0.3 < build.worst(build.compile(8, faint[1:]))
    assert "made-up" in " ".join(compiled.quality.summary)


def test_a_file_that_is_far_out_on_made_up_samples_asks_for_real_ones():
    build = Builder()
    build.conv(build.pointwise(lambda x: np.sin(300 * x), build.clip(build.conv(), -5, 5)))
    (warning,) = build.compile(synthetic=True).quality.warnings
    assert "--calibration" in warning
