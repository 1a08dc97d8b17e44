"""`--schedule energy`, and the fields by which any schedule spares the RAMs."""

import numpy as np
import pytest

from digital_neuron.schedule import Hardware, predict, schedule
from digital_neuron.schedule.codegen.hazards import Gaps
from digital_neuron.schedule.energy.estimate import program_activity
from digital_neuron.schedule.energy.process import load_process
from dn_models.geometry import SLOT_BITS
from dn_models.isa import Feed, Job, Reduce
from dn_models.window import Window
from dn_tb.random_layers import random_network
from dn_tb.random_networks import Builder
from schedule.graphs import random_graph, verified


def jobs(program):
    return [each for each in program.body if isinstance(each, Job)]


def picojoules(program):
    layers = program_activity(program, predict(program))
    return sum(load_process().picojoules(layer, program.hardware) for layer in layers)


def convolution(shape, filters, kernel, bits=8, **options):
    net = Builder(np.random.default_rng(0), bits, shape)
    net.conv(0, filters, Window(kernel=(kernel, kernel), pads=(kernel // 2,) * 4), **options)
    return net.network()


@pytest.mark.parametrize("seed", range(12))
def test_any_network_is_right_and_within_a_tenth_of_the_fastest(seed):
    rng = np.random.default_rng(seed)
    hardware = (Hardware(8), Hardware(5, nts=2), Hardware.small(5), Hardware(nts=1))[seed // 3]
    network = (random_graph if seed % 2 else random_network)(rng, hardware.weight_bits, layers=3)
    thrifty, fast = verified(network, hardware, "energy"), schedule(network, hardware)
    assert predict(thrifty).clocks <= 1.1 * predict(fast).clocks


@pytest.mark.parametrize("nts", [2, 4])
def test_a_deep_convolution_is_folded_and_takes_less(nts):
    network, hardware = convolution((16, 16, 32), 32, 3), Hardware(nts=nts)
    thrifty, fast = verified(network, hardware, "energy"), schedule(network, hardware)
    assert {job.reduce for job in jobs(thrifty)} == {Reduce.FOLD}
    assert {job.reduce for job in jobs(fast)} == {Reduce.EACH}
    assert picojoules(thrifty) < 0.95 * picojoules(fast)


@pytest.mark.parametrize("channels", [5, 6])
def test_partners_share_out_the_channels_of_a_sweep(channels):
    net = Builder(np.random.default_rng(channels), 8, (24, 24, 1))
    net.conv(net.conv(0, channels, Window()), 16, Window(kernel=(5, 5)))
    last = jobs(verified(net.network(), mode="energy"))[-1]
    assert (last.feed, last.reduce) == (Feed.CHANNEL, Reduce.FOLD)


def test_a_step_reads_only_the_bytes_that_meet_a_weight():
    assert {job.span for job in jobs(schedule(convolution((8, 8, 32), 32, 3, groups=32)))} == {96}


@pytest.mark.parametrize(("channels", "bits"), [(32, 20), (40, 24), (1100, 32)])
def test_slots_are_just_wide_enough_for_the_largest_sum(channels, bits):
    """Each product may be 255 * 64, so 32 of them come just under 2^19."""
    network = convolution((2, 2, channels), 32, 1, wide=True)
    network.layers[0].weights[:], network.layers[0].bias[:] = 64, 0
    assert {SLOT_BITS[job.narrow] for job in jobs(verified(network))} == {bits}


@pytest.mark.parametrize(("base", "gap"), [(5, 8), (7, 8), (8, 0)])
def test_a_job_keeps_clear_of_a_word_that_is_being_written(base, gap):
    gaps, beats = Gaps(Hardware(fmap_bytes=4096)), range(2)
    gaps.before(Job(finish=1, mask=0b11111), 1, range(0), beats)
    assert gaps.before(Job(base=base, row_limit=1), 8, [beats], range(0)) == gap
