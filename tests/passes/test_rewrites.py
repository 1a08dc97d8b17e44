"""Each pass that rewrites the graph, alone. tests/frontend has `translate` and `partition`."""

from math import inf

import numpy as np
import pytest

from digital_neuron.ir import ops
from digital_neuron.passes.calibration import choose
from digital_neuron.passes.copies import skip_copies
from digital_neuron.passes.folding import fold
from digital_neuron.passes.fusing import fuse
from digital_neuron.passes.idle_clips import drop_idle_clips
from digital_neuron.passes.input_curve import hand_over_curve
from digital_neuron.passes.input_scaling import hand_over_scaling
from digital_neuron.passes.stated_ranges import state_ranges
from dn_models.window import Window
from quantise.builders import SAME, Builder


def kinds(graph):
    return " ".join(type(each).__name__ for each in graph.operations)


def rewritten(build, rewrite, x=None, tolerance=1e-5):
    """The result, once it has given the same outputs and left the old graph as it was."""
    graph, x = build.graph(), build.samples(30) if x is None else x
    listing, result = str(graph), rewrite(graph)
    result.accelerator.check()
    assert str(graph) == listing
    for ours, theirs in zip(result.run(x).values(), graph.run(x).values(), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=tolerance * np.abs(theirs).max())
    return result


def folded(build):
    return kinds(rewritten(build, lambda graph: graph.after(fold)).accelerator)


@pytest.mark.parametrize(
    ("gain", "left"), [(2, "Conv Clip MaxPool"), (-2, "Conv Clip MaxPool Add")]
)
def test_fold_moves_a_scaling_back_through_what_it_commutes_with(gain, left):
    build = Builder()
    build.add(build.max_pool(build.clip(build.conv())), gains=gain, bias=1)
    assert folded(build) == left


@pytest.mark.parametrize(("window", "left"), [(Window(), "Conv"), (SAME, "Add Conv")])
def test_fold_moves_a_bias_forward_only_where_no_padding_would_miss_it(window, left):
    build = Builder()
    build.conv(build.add(0, gains=[[1, 2, 3, 4]], bias=1), window=window)
    assert folded(build) == left


def test_fold_makes_one_function_of_several_ahead_of_a_depth_to_space():
    build = Builder()
    build.clip(build.pointwise(np.sin, build.pointwise(np.tanh, build.depth_to_space(0))))
    assert folded(build) == "Pointwise DepthToSpace"


@pytest.mark.parametrize(("gain", "left"), [(0, "Conv"), (0.5, "Conv Conv")])
def test_copies_are_skipped_and_nothing_else(gain, left):
    build = Builder()
    picks = (np.eye(4)[[2, 0, 3, 1]] + gain).astype("f4").reshape(4, 1, 1, 4)
    build.conv(build.append(ops.Conv, [0], Window(), picks, np.zeros(4, "f4")))
    assert kinds(rewritten(build, lambda graph: graph.after(skip_copies)).accelerator) == left


@pytest.mark.parametrize("synthetic", [True, False])
def test_ranges_go_forward_and_then_back_from_a_clip(synthetic):
    build = Builder()
    build.clip(build.add(build.conv(), gains=2), -4, 6)
    build.max_pool()
    samples = choose(build.graph(), build.samples(), synthetic)
    graph = rewritten(build, lambda graph: state_ranges(graph, samples)).accelerator
    ends = [None if t.stated is None else t.stated[:, 0].tolist() for t in graph.makers]
    assert ends == ([[-2, 3], [-4, 6], [-4, 6], [-4, 6]] if synthetic else [None] * 4)


@pytest.mark.parametrize(("bound", "left"), [(9, "Conv Clip Conv"), (1, "Clip Conv Clip Conv")])
def test_clips_are_dropped_only_if_they_cost_a_layer_and_do_nothing(bound, left):
    build = Builder()
    build.conv(build.clip(build.conv(build.clip(0, -bound, bound)), -99, 99))
    samples = choose(build.graph(), build.samples())
    assert kinds(rewritten(build, lambda g: drop_idle_clips(g, samples)).accelerator) == left


@pytest.mark.parametrize(("function", "host"), [(np.log, "Rearrange Curve"), (np.abs, "Rearrange")])
def test_the_curve_is_for_a_function_that_bytes_cannot_follow(function, host):
    build = Builder()
    build.conv(build.pointwise(function, 0))
    x = np.exp(2 * build.samples())
    samples = choose(build.graph(), x)
    result = rewritten(
        build,
        lambda g: hand_over_curve(g, samples),
        samples.samples.arrays[0][: samples.fitted],
        0.01,
    )
    assert kinds(result.host.before) == host


def test_fuse_leaves_layers_that_hold_their_activations_and_residuals():
    build = Builder()
    build.clip(build.max_pool(build.add(0, build.conv(), gains=[[2], [3]])))
    graph = rewritten(build, lambda graph: graph.after(fuse)).accelerator
    conv, pool = graph.operations
    assert (conv.inputs, conv.residual_gain.tolist()) == ((graph.input,) * 2, [2] * 4)
    assert (conv.bounds, pool.activations) == ((0, inf), ())


@pytest.mark.parametrize(("shared", "host"), [(False, "Rearrange Add"), (True, "Rearrange")])
def test_scaling_goes_to_the_host_unless_another_layer_reads_the_input(shared, host):
    build = Builder()
    build.concat(build.conv(build.add(0, gains=2, bias=1)), 0 if shared else 1)
    result = rewritten(build, lambda graph: hand_over_scaling(graph.after(fuse)))
    assert kinds(result.host.before) == host
