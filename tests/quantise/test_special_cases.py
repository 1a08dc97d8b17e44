"""The quantiser's special cases that no ordinary network needs. Each test fails without its own."""

import numpy as np
import pytest

from quantise.builders import Builder


def test_a_constant_feature_that_would_drown_the_others_is_no_flag():
    build = Builder((1, 1, 6))
    build.dense(filters=16, bias=0)
    build.clip()
    build.dense(filters=3)
    x = build.samples(400) / 1000
    x[..., 0] = 0
    assert build.worst(build.compile(8, x[:200]), x[200:]) < 0.15


def test_with_few_samples_a_small_feature_does_not_borrow_a_large_ones_range():
    build, sizes = Builder((1, 1, 4)), np.float32([1e-3, 1, 1, 1e3])
    build.dense(filters=8)
    build.nodes[0].weights[:] /= sizes
    x = build.samples(216) * sizes
    assert build.worst(build.compile(8, x[:16]), x[16:]) < 0.15


@pytest.mark.parametrize("layer", [Builder.average_pool, Builder.gate])
def test_a_tiny_channel_that_only_another_reader_needs_leaves_the_bias_in_reach(layer):
    build = Builder()
    shared = build.conv(gain=[1e-8, 1, 1, 1], bias=0)
    build.outputs.append(build.conv(shared))
    build.nodes[-1].weights[..., 0] *= 1e8
    layer(build, shared)
    build.conv()
    assert build.worst(build.compile(8, build.samples(60))) < 0.05


def test_the_hosts_curve_does_not_take_a_staircase_for_a_straight_line():
    build = Builder((1, 1, 8))
    build.pointwise(lambda x: np.rint(3 * x).clip(-15, 15))
    build.dense(filters=3)
    x = build.samples(600) ** 3 / 3
    assert build.worst(build.compile(8, x[:300]), x[300:]) < 0.015
