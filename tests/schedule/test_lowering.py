"""Layers become operations."""

from dataclasses import replace

import numpy as np
import pytest

from digital_neuron.schedule import Hardware
from digital_neuron.schedule.factors import split_factors
from digital_neuron.schedule.graph.lowering import lower
from digital_neuron.schedule.graph.resampling import runs
from dn_models.window import Window
from schedule.graphs import POINTWISE, Graph, same, verified


def lowered(net, *outputs):
    return lower(net.network(*outputs), Hardware(net.weight_bits))


def test_a_pool_can_be_fused_only_if_nothing_else_wants_its_input():
    net = Graph.of((8, 8, 8))
    conv = net.conv(0, 8, same())
    pool = net.max_pool(conv, Window((2, 2), (2, 2)))
    assert lowered(net).fused[conv].pool == (2, 2)
    assert not lowered(net, conv, pool).fused


@pytest.mark.parametrize(("window", "operations"), [(same(3, 2), 1), (same(9), 2)])
def test_a_large_max_pool_goes_down_and_then_across(window, operations):
    net = Graph.of((9, 10, 8))
    net.max_pool(0, window)
    assert len(lowered(net).operations) == operations
    verified(net.network())


@pytest.mark.parametrize(
    ("size", "linear", "count"), [(80, False, 2), (80, True, 4), (20, False, 1), (60, False, 3)]
)
def test_a_resize_has_a_run_for_each_phase_and_edge(size, linear, count):
    net = Graph.of((40, 1, 1))
    net.resize(0, 0, size, linear)
    found = runs(net.layers[0])
    assert len(found) == count
    assert sorted(output for run in found for output in run.outputs) == list(range(size))


@pytest.mark.parametrize("axis", [0, 1])
@pytest.mark.parametrize(
    ("taps", "gains"),
    [
        ([[2]] * 7, [[1]] * 7),
        ([[2], [1], [0], [1], [2], [8]], [[1]] * 6),
        ([[0, 8], [3, 3], [4, 5]], [[3, -70], [32767, 32767], [0, 0]]),
    ],
    ids=["broadcast", "mirror", "far, repeated and zero"],
)
def test_any_taps_are_resampled(axis, taps, gains):
    net = Graph.of((9, 9, 12))
    net.resample(0, axis, np.array(taps), np.array(gains))
    verified(net.network())


@pytest.mark.parametrize(("channels", "mapping"), [(32, "fused"), (1, "1x32 run")])
def test_a_convolution_interleaves_its_own_output_if_each_phase_fills_the_lanes(channels, mapping):
    net = Graph.of((8, 8, 32))
    net.depth_to_space(net.conv(0, 9 * channels, same()), (3, 3))
    assert verified(net.network()).layers[1][1] == mapping


@pytest.mark.parametrize("nts", [4, 2, 1])
@pytest.mark.parametrize(("bits", "passes", "zero_point"), [(8, 1, 0), (8, 4, 181), (5, 2, 255)])
def test_a_gate_makes_its_coefficients_on_chip(bits, passes, zero_point, nts):
    net = Graph.of((3, 4, 43), bits)
    net.excited(0, passes)
    net.layers[-1] = replace(net.layers[-1], zero_point=zero_point)
    (part,) = lowered(net).operations[-1].parts
    assert all(operand.weights_from for operand in part.operands)
    assert (part.bias_from is None) == (zero_point == 0)
    verified(net.network(), Hardware(bits, nts=nts))


@pytest.mark.parametrize("bits", [8, 5])
def test_every_zero_point_of_a_gate_is_a_factor_even_for_the_high_byte(bits):
    factors = np.arange(256) * -256
    digits = split_factors(factors, bits)
    assert (sum(it.astype(int) * 16**shift for shift, it in digits) == factors).all()


def test_only_convolutions_that_sweep_are_held_to_the_papers_cases():
    net = Graph.of((6, 6, 8))
    net.dense(net.max_pool(net.conv(0, 8, POINTWISE), same(3, 2)), 4)
    graph = lower(net.network(), Hardware(), "paper")
    assert [operation.paper for operation in graph.operations] == [True, False, False]
