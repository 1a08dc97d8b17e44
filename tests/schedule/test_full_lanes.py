"""Thin layers take several pixels a step, joins copy nothing, and few bytes cross the bus."""

from dataclasses import replace

import numpy as np
import pytest

from digital_neuron.schedule import Hardware, predict, schedule
from digital_neuron.sim import run_rtl
from dn_models import inference, packing
from dn_models.geometry import TABLES
from dn_models.isa import Job, Load, Target
from dn_models.network import AveragePool, Concat, Conv, Gate
from dn_models.window import Window
from dn_tb.random_networks import random_inputs
from schedule.graphs import POINTWISE, Graph, same, verified

EVERY_SIZE = [Hardware(), Hardware(nts=2), Hardware(nts=1), Hardware.small(), Hardware(5)]


def steps(program, kind):
    layers = program.network.layers
    owned = zip(program.body, program.owners, strict=True)
    return sum(it.steps for it, at in owned if isinstance(it, Job) and isinstance(layers[at], kind))


def beats(instructions, target):
    loads = (it for it in instructions if isinstance(it, Load) and it.target == target)
    return sum(it.rows * it.beats for it in loads)


def on_rtl(network, hardware):
    program, x = schedule(network, hardware), random_inputs(np.random.default_rng(0), network, 2)
    run = run_rtl(program, *x)
    assert np.array_equal(run.outputs, inference.run(network, *x))
    assert run.counters["clocks"] == predict(program).clocks
    assert run.cold_counters["clocks"] >= predict(program).cold_clocks
    return program


@pytest.mark.parametrize(("channels", "pixels_a_step"), [(8, 5), (16, 3), (32, 5)])
def test_a_global_pool_takes_several_pixels_a_step_with_one_row(channels, pixels_a_step):
    net = Graph.of((30, 30, channels))
    net.average_pool(0, Window((30, 30), (30, 30)))
    program = verified(net.network())
    assert steps(program, AveragePool) == 900 // pixels_a_step
    assert beats(program.instructions, Target.WEIGHTS) == Hardware().row_beats(True)


@pytest.mark.parametrize("hardware", EVERY_SIZE)
@pytest.mark.parametrize("shape", [(7, 7, 32), (11, 4, 8), (13, 23, 16), (6, 1, 70), (1, 9, 5)])
def test_a_global_pool_adds_nothing_from_beyond_its_map(shape, hardware):
    net = Graph.of((shape[0] + 2, shape[1] + 3, shape[2]), hardware.weight_bits)
    inner = net.slice(net.slice(0, 0, 0, shape[0]), 1, 0, shape[1])
    whole = net.conv(inner, shape[2], POINTWISE)
    pools = [net.average_pool(it, Window(shape[:2])) for it in (inner, whole)]
    verified(net.network(*pools), hardware)


@pytest.mark.parametrize(("channels", "pixels_a_step"), [(5, 4), (16, 2), (24, 1)])
def test_a_thin_gate_takes_several_pixels_a_step(channels, pixels_a_step):
    net = Graph.of((32, 32, channels))
    net.excited(net.conv(0, channels, POINTWISE))
    assert 0 <= steps(verified(net.network()), Gate) - 1024 // pixels_a_step < 50


@pytest.mark.parametrize("hardware", EVERY_SIZE)
@pytest.mark.parametrize("channels", [3, 8, 12])
def test_a_thin_gate_is_right_on_any_hardware(channels, hardware):
    net = Graph.of((9, 15, channels), hardware.weight_bits)
    net.excited(0, passes=2)
    verified(net.network(), hardware)


def test_a_thin_transposed_convolution_makes_four_pixels_a_step():
    net = Graph.of((32, 32, 16))
    net.depth_to_space(net.conv(0, 4, POINTWISE), (2, 2))
    assert steps(verified(net.network()), Conv) == 64 * 64 // 4


@pytest.mark.parametrize("hardware", EVERY_SIZE)
@pytest.mark.parametrize(
    ("block", "channels"), [((2, 2), 1), ((1, 3), 5), ((2, 4), 8), ((3, 2), 11)]
)
def test_pixels_that_are_made_together_are_never_parted(block, channels, hardware):
    net = Graph.of((27, 21, 3), hardware.weight_bits)
    net.conv(net.conv(0, 16, same()), block[0] * block[1] * channels, same())
    large = net.depth_to_space(net.with_tables(3), block)
    verified(net.network(net.conv(large, 8, same(3, 2))), hardware)
    verified(net.network(large), hardware)


@pytest.mark.parametrize(
    ("sizes", "copied"), [((32, 64), 0), ((16, 16), 0), ((64, 10), 0), ((24, 24), 24)]
)
def test_layers_write_straight_into_a_join_unless_that_splits_their_groups(sizes, copied):
    net = Graph.of((6, 8, 8))
    joined = net.concat(tuple(net.conv(0, size, same()) for size in sizes))
    net.conv(joined, 8, POINTWISE)
    program = verified(net.network())
    assert bool(steps(program, Concat)) == bool(copied)
    assert all(cost.clocks for cost in predict(program).layers[:2])


def test_a_piece_that_something_else_reads_is_still_copied():
    net = Graph.of((6, 8, 8))
    first = net.conv(0, 32, POINTWISE)
    net.conv(net.concat((first, net.conv(first, 32, same()))), 8, POINTWISE)
    assert steps(verified(net.network()), Concat) == 48


def test_a_picture_in_stripes_is_not_loaded_twice():
    net = Graph.of((320, 320, 3))
    net.depthwise(net.conv(0, 16, same(3, 2)), same(3, 2))
    assert beats(schedule(net.network()).body, Target.FEATURES) < 1.4 * 320 * 320 * 3 / 16


def test_four_tables_stay_on_chip_and_a_pair_is_never_split():
    net = Graph.of((4, 4, 8))
    for _ in range(TABLES):
        net.conv(net.last, 8, POINTWISE)
        net.with_tables(1)
    assert beats(verified(net.network()).body, Target.TABLE) == 0
    net.conv(net.last, 8, POINTWISE)
    net.with_tables(1)
    net.conv(net.with_sixteen_bits(), 8, POINTWISE)
    on_rtl(net.network(), Hardware())


def narrowed(network, *indices):
    layers = list(network.layers)
    for index in indices:
        layers[index] = replace(layers[index], weights=layers[index].weights >> 2)
    return replace(network, layers=tuple(layers))


@pytest.mark.parametrize("hardware", EVERY_SIZE[:4])
def test_weights_that_fit_six_bits_load_in_fewer_beats(hardware):
    net = Graph.of((1, 1, 200))
    net.dense(net.dense(net.dense(0, 64), 96), 32, wide=True)
    wide, narrow = (narrowed(net.network(), *indices) for indices in ((), (0, 1, 2)))
    loaded = [beats(schedule(it, hardware).instructions, Target.WEIGHTS) for it in (wide, narrow)]
    assert loaded[1] * hardware.row_beats(False) == loaded[0] * hardware.row_beats(True)
    on_rtl(narrowed(net.network(), 0, 2), hardware)


def test_the_weights_that_stay_on_chip_are_the_wide_ones():
    net = Graph.of((1, 1, 400))
    net.dense(net.dense(0, 400), 400, wide=True)
    body = schedule(narrowed(net.network(), 1)).body
    assert all(it.six_bits for it in body if isinstance(it, Load) and it.target == Target.WEIGHTS)


@pytest.mark.parametrize(("nts", "row_beats"), [(4, 38), (2, 19), (1, 10)])
def test_the_form_of_six_bit_weights(nts, row_beats):
    hardware = Hardware(nts=nts)
    rows = np.random.default_rng(nts).integers(-32, 32, (3, hardware.lanes))
    rows[0, [0, 16, 32, 48]] = 1, -1, 3, 0b011011
    data = np.frombuffer(packing.pack_six_bits(rows, hardware), np.uint8)
    assert len(data) == 3 * 16 * row_beats
    assert data[[0, 16, 32]].tolist() == [0b11_000001, 0b10_111111, 0b01_000011]
    widened = packing.widen_six_bits(data, hardware)
    assert np.array_equal(packing.unpack_weights(widened, hardware), rows)
