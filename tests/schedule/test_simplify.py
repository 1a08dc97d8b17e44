"""Removing constant and unread channels changes no output."""

from dataclasses import replace

import numpy as np
import pytest

from digital_neuron.quantise.lowering import run_helper
from digital_neuron.schedule.graph.byte_ranges import byte_ranges
from digital_neuron.schedule.graph.simplify import simplify
from dn_models import inference, validate
from dn_models.network import (
    Add,
    Concat,
    Conv,
    DepthToSpace,
    Gate,
    MaxPool,
    Network,
    Requant,
    Resample,
)
from dn_models.window import Window
from dn_tb.random_layers import random_network
from dn_tb.random_networks import random_input, random_inputs
from schedule.graphs import Graph, same

SAME = Window((3, 3), pads=(1, 1, 1, 1))


def scaling(channels, shift=8):
    return Requant(np.full(channels, 4), np.full(channels, shift))


def conv(source, filters, depth, dead=(), value=0, window=None, groups=1, unread=()):
    """The filters `dead` give the byte `value`, and no filter reads the channels `unread`."""
    window = window or Window()
    weights = np.random.default_rng(filters).integers(1, 9, (filters, *window.kernel, depth))
    weights[list(dead)] = weights[..., list(unread)] = 0
    bias = np.where(np.isin(np.arange(filters), dead), value << 6, 0)
    return Conv("c", (source,), weights, bias, scaling(filters), window, groups)


def channels_left(*layers, outputs=(), multiple=1):
    network = Network(8, (4, 4, 2), layers, outputs)
    return [shape[2] for shape in simplified_and_checked(network, multiple).shapes[1:]]


def simplified_and_checked(network, multiple=1):
    validate.check(network)
    simpler, x = simplify(network, multiple), random_inputs(np.random.default_rng(0), network, 6)
    validate.check(simpler)
    assert all(
        map(np.array_equal, *(inference.run_outputs(each, *x) for each in (network, simpler)))
    )
    return simpler


def test_a_constant_goes_into_the_bias_and_an_unread_channel_goes():
    assert channels_left(conv(0, 6, 2, (0, 3), 9), conv(1, 3, 6, unread=(5,))) == [3, 3]


@pytest.mark.parametrize(("value", "left"), [(0, 4), (9, 6)])
def test_a_constant_that_differs_from_the_padding_stays(value, left):
    assert channels_left(conv(0, 6, 2, (0, 3), value), conv(1, 3, 6, window=SAME)) == [left, 3]


def test_a_filter_whose_relu_never_opens_is_constant():
    first = conv(0, 4, 2)
    first = replace(first, weights=first.weights * np.array([1, -1, 1, -1]).reshape(4, 1, 1, 1))
    assert channels_left(first, conv(1, 3, 4)) == [2, 3]


def test_channels_go_all_along_a_chain_that_keeps_them_apart():
    twice = np.arange(8).reshape(8, 1) // 2
    layers = (
        conv(0, 8, 2),
        conv(1, 8, 1, window=SAME, groups=8),
        DepthToSpace("d", (2,), (1, 2)),
        Resample("r", (3,), 0, twice, np.full((8, 1), 64), np.zeros(4, int), scaling(4)),
        MaxPool("m", (4,), Window((8, 8))),
        Gate("g", (4, 5), np.arange(256), np.zeros(4, int), scaling(4, 10)),
        Add("a", (4, 6), np.full((2, 4), 32), np.zeros(4, int), scaling(4)),
        Concat("j", (7, 4)),
        conv(8, 3, 8, unread=(1, 2, 5)),
    )
    assert channels_left(*layers) == [6, 6, 3, 3, 3, 3, 3, 6, 3]


def test_outputs_and_groups_are_left_whole_and_no_tensor_is_emptied():
    first = conv(0, 4, 2, (0, 1, 2, 3), 5)
    assert channels_left(first, conv(1, 3, 4), outputs=(1, 2)) == [4, 3]
    assert channels_left(first, conv(1, 4, 2, groups=2), conv(2, 3, 4)) == [4, 4, 3]
    assert channels_left(first, conv(1, 3, 4)) == [1, 3]


def test_filters_are_kept_up_to_a_multiple():
    assert channels_left(conv(0, 12, 2, range(7)), conv(1, 3, 12), multiple=4) == [8, 3]


def pruned(rng, layer):
    if not isinstance(layer, Conv):
        return layer
    filters, _, _, depth = layer.weights.shape
    alive = (rng.random((filters, 1, 1, 1)) < 0.6) & (rng.random(depth) < 0.8)
    return replace(layer, weights=layer.weights * alive)


def test_random_pruned_networks_keep_their_outputs_and_stay_in_their_ranges():
    narrowed = 0
    for seed in range(100):
        print("seed", seed)
        rng = np.random.default_rng(seed)
        network = random_network(rng, 8, layers=6, size=6)
        network = replace(network, layers=tuple(pruned(rng, layer) for layer in network.layers))
        narrowed += simplified_and_checked(network, int(rng.choice([1, 4]))) is not network
        tensors = []
        for tensor, (low, high) in enumerate(byte_ranges(network)):
            if tensor in (*network.inputs, *network.state):
                tensors.append(random_input(rng, network.shapes[tensor], 4, network.bits[tensor]))
            else:
                tensors.append(run_helper(network.layers[tensor - 1], dict(enumerate(tensors))))
            assert ((low <= tensors[-1]) & (tensors[-1] <= high)).all()
    assert narrowed >= 15


@pytest.mark.parametrize("pinned", [False, True])
def test_channels_that_share_a_table_become_neighbours_unless_their_places_matter(pinned):
    net = Graph.of((4, 4, 8))
    net.conv(0, 128, Window())
    expanded = net.with_tables(4)
    net.conv(net.excited(net.depthwise(expanded, same())), 8, Window())
    network = net.network(net.last, *[expanded] * pinned)
    simplified = simplify(network)
    groups = simplified.layers[0].requant.table_of.reshape(4, 32)
    assert [len(set(group)) for group in groups] == [4 if pinned else 1] * 4
    x = random_input(net.rng, (4, 4, 8), 3)
    np.testing.assert_array_equal(inference.run(simplified, x), inference.run(network, x))
