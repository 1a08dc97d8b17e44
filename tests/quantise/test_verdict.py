"""What compile says of its result, and compiling from a file's own ranges."""

from dataclasses import replace

import numpy as np
import pytest

from digital_neuron import examples
from digital_neuron.artifact import dnn_file
from digital_neuron.ir import ops
from digital_neuron.pipeline import quantise, read_model
from digital_neuron.quality.judging import Judge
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


@pytest.mark.parametrize("seed", range(5000, 5040))
def test_the_figure_holds_on_fresh_samples_or_there_is_a_warning(seed):
    result = spreads.trial(seed)
    assert not result.misled, f"{result}: python -m dn_tools.bench.accuracy.spreads {seed}"


def test_a_small_channel_that_differs_from_the_file_is_not_pooled_away(tmp_path):
    build = small_regression(bias=0)

    def reference(x):
        return {"y": evaluate(build.graph(), x) * np.float32([1, 1, -1, 1])}

    compiled = build.compile(reference=reference)
    dnn_file.save(compiled, tmp_path / "net.dnn")
    assert dnn_file.load(tmp_path / "net.dnn").quality == compiled.quality
    (output,) = compiled.quality.outputs
    assert output.channel == 2
    assert output.median < 0.03 < 1 < output.error
    assert f"{output.error:.2%}" in compiled.summary()[0]
    assert "channel 2 of output 'y'" in compiled.warnings()[-1]
    assert build.compile().warnings() == []


def test_the_file_is_asked_only_about_the_held_out_samples():
    build, asked = small_regression(), []
    build.compile(reference=lambda x: asked.append(len(x)) or build.graph().run(x))
    assert asked == [20]


@pytest.mark.parametrize("shape", [(5, 40), (40, 5)])
def test_a_tails_output_has_its_channels_along_the_shorter_axis(shape):
    rng, axis = np.random.default_rng(0), shape.index(5)
    sizes = np.expand_dims([1000, 1, 1, 0.01, 1], 1 - axis)
    exact = {"joined": (rng.normal(size=(30, *shape)) * sizes).astype("f4")}
    ours = {"joined": exact["joined"] + np.float32(0.005)}
    (output,) = Judge([], exact).errors((ours, exact))
    assert (output.channel, output.error) == (3, pytest.approx(0.5, rel=0.1))


def test_an_index_is_judged_by_the_share_that_differs():
    exact = {"class": np.arange(200).reshape(50, 4) % 7}
    ours = {"class": np.where(np.arange(200).reshape(50, 4) < 6, 1000, exact["class"])}
    assert Judge([], exact).worst(ours, exact) == pytest.approx(0.03)


@pytest.mark.parametrize(("scale", "collapsed"), [(1, False), (1 / 255, True)])
def test_a_needless_scale_collapses_a_classifier(scale, collapsed):
    digits, labels = examples.digits()
    x, graph = examples.PREPROCESSING.apply(digits) * scale, read_model(examples.LENET).graph
    compiled = quantise(graph, x, 8, examples.PREPROCESSING)
    assert ("has collapsed" in " ".join(compiled.warnings())) == collapsed
    assert ("agrees" in compiled.summary()[0]) != collapsed
    scores = quantise(graph, x, 8, examples.PREPROCESSING, labels=labels).quality.scores
    assert scores.float_accuracy == np.mean(evaluate(graph, x).argmax(axis=1) == labels)
    assert scores.accuracy == pytest.approx(scores.float_accuracy, abs=0.05)


def test_a_regression_or_a_detector_may_always_favour_one_output():
    build = small_regression()
    build.nodes[-1].bias[1] = 1e4
    compiled = build.compile()
    assert compiled.warnings() == []
    assert "Top-1" not in compiled.summary()[0]
    assert "has collapsed" in build.compile(8, build.samples() / 1e4).warnings()[0]
    build = Builder((1, 1, 8))
    build.dense(filters=2, gain=0.1)
    build.nodes[0].bias[:], build.softmax = (0.3, -0.3), ((2,), False)
    assert build.compile().quality.collapse is None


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
    assert "made-up" in " ".join(compiled.summary())
    poor = replace(compiled.quality, layer_errors=(0.9,) * 6)
    assert "--calibration" in poor.warnings(compiled.network)[0]
