"""The quantiser on small graphs: what it fuses, how close it comes, and what it survives."""

from dataclasses import replace
from math import inf

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from digital_neuron.artifact import dnn_file
from digital_neuron.artifact.preprocessing import Preprocessing
from digital_neuron.ir.ops import Conv
from digital_neuron.messages.errors import UserError
from digital_neuron.passes import calibration, second_pass
from digital_neuron.passes.calibration import sample_limit
from digital_neuron.pipeline import quantise
from digital_neuron.quantise import rounding
from dn_models import psi
from dn_models.network import is_wide
from dn_models.window import Window
from quantise.builders import BOUNDS, SAME, Builder, random_graph

CLOSE = {8: 0.035, 5: 0.08}


def kinds(compiled):
    return [type(layer).__name__ for layer in compiled.network.layers]


def two_layers(shape=(6, 6, 4), **first):
    build = Builder(shape)
    build.conv(**first)
    build.clip()
    build.conv()
    return build


@pytest.mark.parametrize("seed", range(40))
def test_any_node_may_follow_any_other(seed):
    build, bits = random_graph(seed), (8, 5)[seed % 2]
    assert build.error(build.compile(bits, build.samples(40))) < CLOSE[bits]


@pytest.mark.parametrize("bits", [8, 5])
def test_a_residual_block_is_two_convolutions_of_psi_weights(bits, monkeypatch):
    monkeypatch.setattr(second_pass, "BUDGET", 0)
    build = Builder()
    build.conv()
    build.clip()
    build.add(0, build.conv(), gains=[[0.7], [-1.3]], bias=0.1)
    build.clip()
    compiled = build.compile(bits)
    assert kinds(compiled) == ["Conv", "Conv"]
    assert compiled.network.layers[1].inputs == (1, 0)
    assert all(np.isin(layer.weights, psi.values(bits)).all() for layer in compiled.network.layers)
    assert build.error(compiled) < CLOSE[bits]


def test_a_tensor_with_two_readers_is_not_changed_for_one():
    build = Builder()
    shared = build.conv()
    build.add(shared, build.clip(shared), gains=[[1], [-2]])
    compiled = build.compile()
    assert kinds(compiled) == ["Conv", "Add", "Add"]
    assert is_wide(compiled.network.layers[-1])
    assert build.error(compiled) < CLOSE[8]


def test_a_clip_moves_back_through_pools_and_concatenations():
    build = Builder()
    build.concat(build.conv(0), build.conv(0))
    build.max_pool()
    build.clip()
    compiled = build.compile()
    assert kinds(compiled) == ["Conv", "Conv", "Concat", "MaxPool"]
    assert build.error(compiled) < CLOSE[8]


@pytest.mark.parametrize(
    ("bound", "layers"), [(9, ["Conv"]), (1, ["Add", "Conv", "Add"])], ids=["idle", "biting"]
)
def test_a_clip_that_costs_a_layer_stays_only_if_it_bites(bound, layers):
    build = Builder()
    first = build.clip(0, -bound, bound)
    build.add(first, build.clip(build.conv(), -bound, bound))
    compiled = build.compile()
    assert kinds(compiled) == layers
    assert build.error(compiled) < CLOSE[8]


def test_a_clip_at_the_output_stays_even_if_idle():
    build = Builder()
    build.clip(0, -9, 9)
    assert kinds(build.compile()) == ["Add"]


def test_a_table_does_not_move_through_a_pool():
    build = Builder()
    build.conv()
    build.max_pool()
    build.pointwise(np.cos)
    compiled = build.compile()
    assert kinds(compiled) == ["Conv", "MaxPool", "Add"]
    assert build.error(compiled) < 0.05


def test_the_host_absorbs_an_affine_map_of_the_input():
    build = Builder()
    build.add(0, gains=[[2, -3, 0.5, 1]], bias=1)
    build.conv()
    compiled = build.compile()
    assert kinds(compiled) == ["Conv"]
    assert build.error(compiled) < CLOSE[8]


@pytest.mark.parametrize("bounds", [*BOUNDS[2:], (0.5, 0.5), (-2, -1), (0, 100)])
def test_no_input_takes_a_clip_past_its_bounds(bounds):
    build = Builder()
    build.conv(gain=[0.05, 0.3, 1, 3])
    build.clip(-1, *bounds)
    compiled = build.compile()
    requant = compiled.network.layers[0].requant
    ends = compiled.heads[0].encoding.decode(np.array([[requant.low], [requant.high]]))
    step = compiled.heads[0].encoding.scale
    assert (ends[0] >= bounds[0] - 0.51 * step).all()
    assert (ends[1] <= bounds[1] + 0.51 * step).all()
    assert build.error(compiled) < CLOSE[8]


def test_a_table_spends_its_entries_where_the_function_moves():
    build = Builder()
    build.conv(gain=40)
    build.pointwise(np.tanh)
    table = build.compile().network.layers[0].requant.table
    assert len(np.unique(table)) > 60


@pytest.mark.parametrize("function", [np.log, np.sqrt, np.reciprocal])
def test_a_function_need_not_exist_outside_its_range(function):
    build = Builder()
    build.pointwise(function)
    x = build.rng.uniform(0.5, 9, (100, 6, 6, 4)).astype(np.float32)
    assert build.error(build.compile(8, x), x) < CLOSE[8]


@pytest.mark.parametrize(
    ("preprocessing", "low", "window"),
    [
        (Preprocessing(1 / 255), 0, SAME),
        (Preprocessing(1 / 255, (0.1307,), (0.3081,)), 0, SAME),
        (Preprocessing(0.58, (48.5,)), -128, SAME),
        (Preprocessing(1 / 255, (0.48, 0.45, 0.4), (0.23, 0.2, 0.25), axis=2), 0, Window()),
    ],
)
@pytest.mark.parametrize("told", [True, False])
def test_bytes_lose_nothing_at_the_input(preprocessing, low, window, told):
    build = Builder((6, 6, 3))
    build.conv(window=window)
    raw = build.rng.integers(low, low + 256, (100, 6, 6, 3))
    # With the preprocessing known, calibration need not meet the ends of the range.
    seen = preprocessing.apply(raw.clip(low + 20, low + 200) if told else raw)
    compiled = build.compile(8, seen, preprocessing if told else None)
    real = preprocessing.apply(raw)
    assert np.allclose(
        compiled.input.encoding.decode(compiled.quantise_input(real)), real, atol=1e-4
    )


def test_features_may_differ_in_size_and_lie_far_from_zero():
    build = Builder((1, 1, 6))
    spread, centre = np.array([1e-3, 1, 1, 20, 1e4, 1]), np.array([0, 0, 500, 2000, 1e5, 0])
    build.dense(filters=8)
    dense = build.nodes[0]
    dense.weights[:] /= spread
    dense.bias[:] -= dense.weights[:, 0, 0] @ centre
    x = (build.samples(300) * spread + centre).astype(np.float32)
    assert build.error(build.compile(8, x[:200]), x[200:]) < CLOSE[8]


@pytest.mark.parametrize("bits", [8, 5])
def test_channels_of_very_different_sizes_each_keep_their_precision(bits):
    sizes = np.array([1e-3, 1, 30, 1e3], np.float32)
    build = two_layers(gain=sizes, bias=0)
    build.nodes[2].weights[:] /= sizes
    assert build.error(build.compile(bits)) < CLOSE[bits]


@pytest.mark.parametrize("bits", [8, 5])
@pytest.mark.parametrize("bias", [-1e6, -5, 0, 3, 1e6])
@pytest.mark.parametrize("gain", [[0, 1e-20, 1, 1], 0])
def test_dead_and_constant_channels(bits, bias, gain):
    build = two_layers(gain=gain)
    build.nodes[0].bias[:2] = bias
    assert build.error(build.compile(bits, build.samples(30))) < CLOSE[bits]


def test_a_channel_that_wakes_after_calibration_is_heard():
    build = two_layers(window=Window(), groups=4, bias=0)
    build.nodes[0].weights[:] = 1
    x = build.samples()
    asleep = x.copy()
    asleep[..., 0] = -np.abs(x[..., 0])
    x[..., 0] = x[..., 0].clip(-inf, 0.2)
    x[..., 1:] = 0
    assert build.error(build.compile(8, asleep), x) < 0.1


@pytest.mark.parametrize("count", [1, 2, 5])
def test_a_tiny_calibration_set_works_with_a_warning(count):
    build = Builder()
    build.dense(filters=32)
    build.clip()
    build.dense()
    compiled = build.compile(8, build.samples(count))
    assert build.error(compiled) < 0.1
    assert f"Only {count} calibration sample" in compiled.quality.warnings[0]


@pytest.mark.parametrize("value", [0, 7.5])
def test_constant_calibration_data(value):
    build = two_layers()
    x = np.full((30, 6, 6, 4), value, np.float32)
    assert build.error(build.compile(8, x), x) < CLOSE[8]


def test_a_wild_sample_is_left_out_and_reported():
    build = two_layers()
    x = build.samples()
    x[17, 2, 3, 1] = 1e4
    compiled = build.compile(8, x)
    assert build.error(compiled) < CLOSE[8]
    assert compiled.quality.warnings[0].startswith("Left out 1 calibration sample far")


def test_a_long_tail_gets_room_and_a_bounded_one_does_not():
    build = Builder((1, 1, 64))
    build.dense(filters=8)
    rng, shape = build.rng, (2200, 1, 1, 64)
    for x, most_room in ((rng.exponential(size=shape), inf), (rng.uniform(size=shape), 1.2)):
        seen, unseen = np.split(x.astype(np.float32), [200])
        encoding = build.compile(8, seen).input.encoding
        reach = encoding.decode(np.full(64, 255))
        # With no room, one value in 160 would pass the largest of the 160 that are fitted on.
        assert np.mean(unseen > reach) < 1 / 1500
        assert np.median(reach / seen.max(axis=0)) < most_room


def test_the_held_out_samples_decide_nothing():
    build = two_layers()
    x = build.samples(50)
    usual = build.compile(8, x)
    held_out = calibration.choose(build.graph(), x).samples.arrays[0][-1]
    x[(x == held_out).all(axis=(1, 2, 3))] *= 4
    surprised = build.compile(8, x)
    same_quality = replace(surprised, quality=usual.quality)
    assert dnn_file.to_bytes(same_quality) == dnn_file.to_bytes(usual)
    assert surprised.quality.layer_errors[-1] > 5 * usual.quality.layer_errors[-1]


def test_the_warning_names_the_layer_that_loses_the_signal():
    build = Builder()
    build.conv()
    build.clip()
    build.pointwise(lambda x: np.sin(300 * x), build.conv())
    build.conv()
    (warning,) = build.compile().quality.warnings
    assert "grows most at layer 'n2'" in warning
    assert two_layers().compile().quality.warnings == ()


def test_unusable_calibration_is_refused_with_its_cause():
    build = two_layers()
    x = build.samples()
    x[31, 0, 0, 0] = np.nan
    for bad, cause in ((x, "sample 31 holds NaN"), (x[:0], "no calibration"), (x[:, 1:], "shape")):
        with pytest.raises(UserError, match=cause):
            build.compile(8, bad)
    build.pointwise(np.log)
    with pytest.raises(UserError, match="layer 'n2' gives NaN"):
        build.compile()


def test_a_large_file_is_sampled_throughout():
    build = Builder((1, 1, 4))
    build.dense()
    x = build.samples(20 * sample_limit(build.graph()))
    x[len(x) // 2 :] *= 5
    compiled = build.compile(8, x)
    assert f" {sample_limit(build.graph()) // 5} held-out" in compiled.quality.summary[0]
    assert build.error(compiled, x[-200:]) < CLOSE[8]


def smooth_dense_layer():
    """Inputs that are alike, as neighbouring pixels are, so that errors can cancel."""
    build = Builder((1, 1, 96))
    build.dense(filters=16)
    x = build.normal(700, 1, 1, 6) @ build.normal(6, 96) + 0.05 * build.samples(700)
    return build, x[:600], x[600:]


@pytest.mark.parametrize("columns", [rounding.MAX_COLUMNS, 40])
def test_compensation_beats_rounding_to_the_nearest(columns, monkeypatch):
    monkeypatch.setattr(rounding, "MAX_COLUMNS", columns)
    build, seen, x = smooth_dense_layer()
    weights = build.nodes[0].weights.reshape(16, -1)
    unit = np.abs(weights).max(axis=1, keepdims=True) / 15
    nearest = psi.nearest(np.rint(weights / unit).astype(int), 5) * unit
    plain = np.std(x @ (nearest - weights).T) / np.std(x @ weights.T)
    assert build.error(build.compile(5, seen), x) < plain / 3


@pytest.mark.parametrize("rank", [1, 500])
def test_the_covariance_factors_even_when_every_column_is_the_same(rank):
    rng, columns = np.random.default_rng(0), 500
    x = rng.integers(-128, 128, (1, 2000, rank)).astype(np.float32).repeat(columns // rank, axis=2)
    energy = rounding.column_energy(x)
    weights, unexplained = np.ones((1, 1, columns), np.float32), np.ones((1, 2000, 1), np.float32)
    problem = rounding.pose(x, energy, weights, unexplained)
    factor, order = problem.factor[0].astype(float), problem.order[0]
    covariance = x[0].T.astype(float) @ x[0] / 2000
    np.fill_diagonal(covariance, energy[0])
    assert np.array_equal(factor, np.triu(factor))
    assert np.allclose(factor @ factor.T, covariance[np.ix_(order, order)], atol=1e-5 * 128**2)


def test_the_bytes_do_not_depend_on_the_threads():
    build = Builder((8, 8, 24))
    build.conv(filters=40)
    build.clip()
    build.conv(filters=8)
    x, files = build.samples(30), set()
    for threads in (1, 2):
        with threadpool_limits(threads):
            files.add(dnn_file.to_bytes(build.compile(5, x)))
    assert len(files) == 1


def test_each_layer_is_lowered_once_and_progress_reaches_its_end(monkeypatch):
    build, reports, lowered = Builder((3, 3, 4)), [], []
    for _ in range(20):
        build.add(len(build.nodes), build.conv(gain=0.3))
    lower = Conv.lower
    monkeypatch.setattr(Conv, "lower", lambda *both: lowered.append(both) or lower(*both))
    quantise(build.graph(), build.samples(20), 8, Preprocessing(), lambda *r: reports.append(r))
    assert len(lowered) == 20
    assert reports == sorted(reports)
    assert reports[-1] == (40, 40)
