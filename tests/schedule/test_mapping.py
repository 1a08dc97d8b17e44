"""The cost model, and the layouts and loop nests that it chooses."""

import pytest

from digital_neuron.schedule import Hardware, Memory
from digital_neuron.schedule.buffers import Allocation
from digital_neuron.schedule.cost import CostModel
from digital_neuron.schedule.lanes.planning import map_operations
from schedule.graphs import POINTWISE, Graph, inverted_residual, planned, same, verified


def test_the_slower_of_the_engine_and_the_bus_sets_the_cost():
    fast, slow = CostModel(Hardware()), CostModel(Hardware(), Memory(bandwidth=2))
    assert 1000 < fast.clocks(1000, 400) < 1100
    assert 3200 < slow.clocks(1000, 400) < 4000


def test_short_bursts_pay_the_latency():
    far = Memory(latency=100)
    assert CostModel(Hardware(), far).bus_clocks(800, bursts=4) == 800
    assert CostModel(Hardware(), far).bus_clocks(800, bursts=400) > 5000
    assert CostModel(Hardware(max_burst=2), far).bus_clocks(800) > 5000


@pytest.mark.parametrize("settings", [{"latency": 0}, {"bandwidth": 0}, {"bandwidth": 17}])
def test_an_impossible_memory_is_refused(settings):
    with pytest.raises(ValueError, match=next(iter(settings))):
        Memory(**settings)


def test_a_depthwise_layer_reads_planes_and_a_pointwise_one_whole_pixels():
    layouts = planned(inverted_residual((14, 14, 32), 192)).layouts
    assert [layouts[tensor].plane_channels for tensor in (1, 2)] == [32, 192]


def test_weights_count_as_traffic_only_if_they_do_not_fit():
    network = inverted_residual()
    assert not planned(network).cost.streaming
    assert planned(network, Hardware(w_rows=4)).cost.streaming


@pytest.mark.parametrize(
    ("nts", "channels", "expected"),
    [
        (4, 8, "4x8 ring5"),
        (4, 16, "2x16 ring5"),
        (4, 64, "1x32 depthwise"),
        (2, 8, "2x8 ring5"),
        (1, 64, "1x8 ring5"),
    ],
)
def test_a_depthwise_window_takes_one_pass_with_every_element_busy(nts, channels, expected):
    net = Graph.of((16, 16, 8))
    net.conv(net.depthwise(net.conv(0, channels, POINTWISE), same()), 8, POINTWISE)
    plan = planned(net.network(), Hardware(nts=nts))
    assert str(map_operations(plan, Allocation({}, plan.layouts))[1]) == expected
    assert plan.estimates[1].steps == 18 * 16 * channels // (8 * nts)


@pytest.mark.parametrize("w_rows", [4, 20])
def test_streamed_dense_groups_share_rows_and_waste_no_lanes(w_rows):
    net = Graph.of((1, 1, 128))
    net.dense(0, 160)
    plan = planned(net.network(), Hardware(w_rows=w_rows))
    assert map_operations(plan, Allocation({}, plan.layouts))[0].weight_rows == -(-128 * 160 // 800)
    verified(net.network(), Hardware(w_rows=w_rows))
