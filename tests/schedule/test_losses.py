"""The causes that `report` gives for the clocks that a network loses."""

import numpy as np
import pytest

from digital_neuron.report.losses import losses
from digital_neuron.schedule import Hardware, predict, schedule
from dn_models.window import Window
from schedule.graphs import POINTWISE, Graph, random_graph, same


def twice(grow):
    return lambda net: grow(net, grow(net, 0))


@pytest.mark.parametrize(
    ("shape", "grow", "cause"),
    [
        ((1, 1, 1000), lambda net: net.dense(0, 1000), "waiting for weights"),
        ((64, 64, 32), lambda net: net.conv(0, 1, Window(stride=(1, 8))), "the input"),
        ((16, 16, 32), twice(lambda net, x: net.add((x, x, x))), "stand alone"),
        ((16, 16, 32), twice(lambda net, x: net.max_pool(x, same())), "pools"),
        ((16, 16, 8), twice(lambda net, x: net.conv(x, 33, same())), "convolutions leave"),
    ],
)
def test_the_largest_loss_has_its_true_cause(shape, grow, cause):
    grow(net := Graph.of(shape))
    program = schedule(net.network())
    assert cause in losses(program, predict(program))[0].cause


def test_a_stride_throws_every_other_step_away():
    net = Graph.of((16, 16, 8))
    net.depthwise(net.conv(0, 32, POINTWISE), same(3, 2))
    program = schedule(net.network())
    (loss,) = (it for it in losses(program, predict(program)) if "stride" in it.cause)
    assert 8 * 8 < loss.clocks <= 8 * 12 and loss.layer == net.layers[1].name


@pytest.mark.parametrize("seed", range(12))
def test_the_losses_and_the_work_add_up_to_the_clocks(seed):
    hardware = Hardware.small() if seed % 2 else Hardware()
    program = schedule(random_graph(np.random.default_rng(seed), 8), hardware)
    prediction = predict(program)
    work = sum(layer.macs // hardware.lanes for layer in prediction.layers)
    assert work + sum(it.clocks for it in losses(program, prediction)) == prediction.clocks
