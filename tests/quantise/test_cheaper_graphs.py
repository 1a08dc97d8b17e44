"""The passes that save clocks: each keeps the function, and acts only where it pays."""

from functools import partial

import numpy as np
import pytest

from digital_neuron.ir import ops
from digital_neuron.passes.costly_roundings import drop_costly_roundings
from digital_neuron.passes.fusing import fuse
from digital_neuron.passes.reordering import reorder
from digital_neuron.passes.slopes import take_slopes
from digital_neuron.pipeline import attempts
from dn_models import network
from dn_models.window import Window
from quantise.builders import FUNCTIONS, Builder

POINTWISE = Window()


def after(rewrite, build):
    """The new graph's operations, once it is known to give the same."""
    graph, x = build.graph().accelerator, [build.samples(3)]
    (new := rewrite(graph)).check()
    for ours, theirs in zip(new.run(x), graph.run(x), strict=True):
        assert ours == pytest.approx(theirs, abs=1e-4)
    return new.operations


def kinds(operations):
    return [type(each).__name__ for each in operations]


def doubled(build, x=-1, kind="linear"):
    return build.resample(build.resample(x, 0, kind=kind), 1, kind=kind)


@pytest.mark.parametrize(
    ("kind", "filters", "window", "activated", "moves"),
    [
        ("linear", 4, POINTWISE, False, True),
        ("cubic", 2, POINTWISE, False, True),
        ("nearest", 4, POINTWISE, True, True),
        ("linear", 4, POINTWISE, True, False),
        ("linear", 8, POINTWISE, False, False),
        ("linear", 4, Window((1, 2)), False, False),
    ],
)
def test_a_pointwise_convolution_goes_before_a_resample(kind, filters, window, activated, moves):
    build = Builder()
    build.conv(doubled(build, 0, kind), filters, window)
    if activated:
        build.pointwise(np.tanh)
    build.conv()
    operations = after(reorder, build)
    assert isinstance(operations[0], ops.Conv) == moves
    assert [each.axis for each in operations if isinstance(each, ops.Resample)] == [1, 0]


def test_a_mean_is_taken_before_the_sums_and_the_enlarging():
    build = Builder()
    large = doubled(build, build.conv(0))
    total = build.add(
        large, build.resample(build.resample(0, 1, kind="nearest"), 0, kind="nearest")
    )
    build.average_pool(build.conv(total, 3, POINTWISE), Window((12, 12)))
    operations = after(reorder, build)
    assert kinds(operations) == ["Conv", "AveragePool", "AveragePool", "Add", "Conv"]


def test_a_resample_that_weighs_its_input_unevenly_keeps_its_mean():
    build = Builder()
    build.average_pool(build.resample(0, 0, 1.5, "nearest"), Window((9, 6)))
    assert kinds(after(reorder, build)) == ["Resample", "AveragePool"]


def test_large_max_pools_of_one_map_follow_on_from_smaller_ones():
    build = Builder((7, 9, 4))
    centred = [Window((size, size), pads=(size // 2,) * 4) for size in (5, 9, 13)]
    lopsided = Window((7, 7), pads=(2, 2, 4, 4))
    build.concat(*(build.max_pool(0, window) for window in (*centred, lopsided)))
    pools = after(reorder, build)[:4]
    assert [each.window.kernel[0] for each in pools] == [5, 5, 5, 7]


def prelu(side, channels=8):
    build = Builder((side, side, 3))
    x, slopes = build.conv(0, channels), np.linspace(-0.5, 1.2, channels)
    build.add(x, build.clip(x), gains=np.stack([slopes, 1 - slopes]), bias=0.1)
    build.conv()
    return build


@pytest.mark.parametrize(("side", "layers"), [(24, 2), (12, 4)])
def test_a_prelu_on_a_large_map_is_a_table_for_each_channel(side, layers):
    build = prelu(side)
    after(take_slopes, build)
    compiled = build.compile()
    assert len(compiled.network.layers) == layers and build.worst(compiled) < 0.03


def test_slopes_stay_behind_a_join_which_renumbers_the_channels():
    build = Builder((24, 24, 3))
    x, slopes = build.concat(build.conv(0), build.conv(0)), np.linspace(-1, 1, 8)
    build.conv(build.add(x, build.clip(x), gains=np.stack([slopes, 1 - slopes])))
    assert build.worst(build.compile()) < 0.04


@pytest.mark.parametrize("bits", [8, 5])
@pytest.mark.parametrize("activation", ["clip", "table"])
def test_a_gate_applies_its_own_activation(activation, bits):
    build = Builder()
    build.gate(build.conv(0, 8, gain=np.geomspace(0.5, 3, 8)))
    build.clip(-1, -0.2, 0.3) if activation == "clip" else build.pointwise(FUNCTIONS[3])
    build.conv()
    compiled = build.compile(bits)
    sizes = zip(compiled.network.layers, compiled.network.shapes[1:], strict=True)
    assert not any(isinstance(each, network.Add) and shape[0] > 1 for each, shape in sizes)
    assert build.error(compiled) < {8: 0.045, 5: 0.1}[bits]


def test_only_the_roundings_that_would_take_a_layer_are_dropped():
    build = Builder()
    rounded = partial(build.pointwise, lambda x: np.rint(x) / 16)
    gated = build.gate(rounded(build.conv(0, gain=16)))
    build.pointwise(np.tanh, build.add(rounded(build.add(gated, gains=16)), gains=2))
    build.conv(build.max_pool())
    graph, x = build.graph().accelerator, [build.samples(3)]
    lean = drop_costly_roundings(graph)
    assert len(fuse(lean).operations) == len(fuse(graph).operations) - 1
    assert fuse(lean).operations[0].needs_table
    assert 0 < np.abs(lean.run(x)[0] - graph.run(x)[0]).max() < 0.2


def wide_network():
    """Its weights are too many to stay on chip."""
    build = Builder((1, 1, 500))
    build.dense(build.clip(build.dense(0, 400)), 40)
    return build


def is_narrow(compiled):
    convs = (layer for layer in compiled.network.layers if isinstance(layer, network.Conv))
    return [np.abs(layer.weights).max() <= 32 for layer in convs]


def test_weights_get_six_bits_only_as_far_as_the_error_allows(monkeypatch):
    build = wide_network()
    x = build.samples(200)
    exact = build.compile(x=x, least_weights=8)
    assert is_narrow(exact) == [False, False]
    assert build.compile(x=x).quality.error < 1.2 * exact.quality.error
    monkeypatch.setattr(attempts, "_NARROWING_HARM", 10)
    narrow = build.compile(x=x)
    assert is_narrow(narrow) == [True, True] and "6-bit weights" in " ".join(narrow.quality.summary)
    assert 1.2 * exact.quality.error < narrow.quality.error < 0.1
    assert is_narrow(build.compile(x=x, least_weights=8)) == [False, False]


def test_a_classifier_that_is_noisy_already_keeps_its_bits(monkeypatch):
    monkeypatch.setattr(attempts, "_NARROWING_HARM", 10)
    monkeypatch.setattr(attempts, "_FRAGILE_ERROR", 0.001)
    compiled = wide_network().compile()
    assert compiled.quality.classifies and is_narrow(compiled) == [False, False]


def test_a_second_trial_starts_where_the_large_maps_end(monkeypatch):
    monkeypatch.setattr(attempts, "_NARROWING_HARM", 10)
    build = Builder((8, 8, 4))
    build.outputs.append(build.conv(build.clip(build.conv(0, 8))))
    build.dense(build.clip(build.dense(2, 500)), 40)
    x = build.samples()
    wide, narrow = (build.compile(x=x, least_weights=bits) for bits in (8, 6))
    assert is_narrow(narrow) == [False, False, True, True] and build.worst(narrow) < 0.15
    assert narrow.quality.layer_errors[:2] == wide.quality.layer_errors[:2]


def test_the_layer_whose_weights_matter_least_is_the_one_to_get_six_bits():
    build = Builder((1, 1, 500))
    slight, strong = build.dense(0, 400), build.dense(0, 400)
    build.add(build.clip(slight), build.clip(strong), gains=[[0.05], [1]])
    assert is_narrow(build.compile(x=build.samples(200))) == [True, False]
