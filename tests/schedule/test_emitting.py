"""Coefficients, tiles, and the instructions and waits that come of them."""

from collections import Counter
from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from digital_neuron.schedule import Hardware, Memory, predict, schedule
from digital_neuron.schedule.buffers import Allocation, Buffer
from digital_neuron.schedule.codegen.banks import RowBank
from digital_neuron.schedule.codegen.coefficients import Section
from digital_neuron.schedule.codegen.hazards import Space, Tasks
from digital_neuron.schedule.codegen.ordering import order
from digital_neuron.schedule.layout import whole_pixels
from digital_neuron.schedule.tasks import Queue, Queues
from digital_neuron.sim.modelled import run_modelled
from dn_models.execution import ProgramError
from dn_models.isa import MAX_WAIT, Job, Load, Region, Store, Target
from dn_tb.random_networks import random_input
from schedule.graphs import POINTWISE, Graph, inverted_residual, passes, same


def test_five_bit_weights_take_at_most_064_bytes_each():
    net = Graph.of((4, 4, 400), bits=5)
    net.conv(0, 64, POINTWISE)
    assert len(passes(net.network())["pack"].weights.data) <= 0.64 * 400 * 64


def test_rows_that_are_alike_are_stored_once():
    net = Graph.of((4, 4, 64))
    net.max_pool(net.max_pool(0, same()), same())
    assert passes(net.network())["pack"].weights.rows == 1


@pytest.mark.parametrize("filters", [8, 16, 100])
def test_each_channel_gets_its_own_table(filters):
    net = Graph.of((5, 8, 8))
    net.conv(0, filters, POINTWISE)
    net.with_tables(3)
    assert passes(net.network())["pack"].tables.rows >= 3


def test_a_ring_loads_only_the_rows_that_it_lacks():
    section = Section(1)
    section.append(bytes(16 * 20))
    bank = RowBank(Target.WEIGHTS, section, capacity=10, spare=2)
    assert bank.place(None, range(18, 20)) == (range(2), 2)
    assert bank.place(None, range(4)) == (range(2, 6), 0)
    assert bank.place(None, range(3, 7)) == (range(5, 9), 1)
    assert bank.place(None, range(1, 6)) == (range(3, 8), 5)
    assert bank.place(None, range(7, 10)) == (range(2, 5), 0)
    assert bank.place(None, range(2))[1] == 0


def test_tiles_cover_the_output_once_and_fit_the_slots_and_the_outbound_buffer():
    net, hardware = Graph.of((19, 23, 40)), Hardware.small()
    net.conv(0, 72, same())
    results = passes(net.network(), hardware)
    tiles, layout = results["tile"][0].tiles(range(23)), results["allocate"].layouts[1]
    made = Counter(
        element
        for tile in tiles
        for element in product(tile.area.rows, tile.area.columns, tile.channels)
    )
    assert made == Counter(product(range(19), range(23), range(layout.plane_channels)))
    assert max(len(tile.area) for tile in tiles) <= hardware.slots
    assert max(tile.buffer(layout).size for tile in tiles) <= hardware.out_bytes // 2


def empty_tasks():
    layout = whole_pixels((16, 16, 16))
    scratch = Buffer(Region.SCRATCH, 0, layout.size, layout)
    return Tasks(Hardware(), Allocation({1: scratch}, {1: layout}))


def test_a_stripe_in_memory_waits_only_for_the_stores_of_its_own_columns():
    tasks, stripe = empty_tasks(), {"region": Region.SCRATCH, "rows": 16, "beats": 4, "stride": 16}
    for offset in (0, 4):
        tasks.add_store(Store(offset=offset, **stripe), range(64))
    for offset in (0, 1, 8):
        tasks.add_load(Load(offset=offset, **stripe), Space.FEATURES, range(64))
    assert [task.needs[Queue.STORES] for task in tasks.queues[Queue.FEATURES]] == [1, 2, 0]


@pytest.mark.parametrize(("beats", "overtakes"), [(500, True), (2000, False)])
def test_weights_overtake_a_waiting_input_tile_only_if_they_will_not_delay_it(beats, overtakes):
    tasks, tile = empty_tasks(), [(Space.FEATURES, range(8))]
    features, weights = Load(region=Region.INPUT, beats=8), Load(target=Target.WEIGHTS, beats=beats)
    tasks.add(Queue.JOBS, Job(ys=1000), tile, [])
    tasks.add_load(features, Space.FEATURES, range(8))
    tasks.add(Queue.JOBS, Job(ys=1000), tile, [])
    tasks.add_load(weights, Space.WEIGHTS, range(1))
    body = order(Queues([], tasks.queues), Hardware(), Memory()).body
    loads = [task.instruction for task in body if isinstance(task.instruction, Load)]
    assert (loads[0].target == Target.WEIGHTS) == overtakes


@pytest.mark.parametrize("field", ["wait_loads", "wait_stores", "wait_jobs"])
def test_the_instruction_model_misses_the_waits_if_they_are_taken_away(field):
    network = inverted_residual((12, 12, 8))
    program = schedule(network, Hardware.small())
    careless = (replace(it, **{field: MAX_WAIT}) for it in program.instructions)
    code = b"".join(record.encode() for record in (program.header, *careless))
    x = random_input(np.random.default_rng(0), network.input_shape, 2)
    with pytest.raises(ProgramError):
        run_modelled(replace(program, image=code + program.image[len(code) :]), x)


def test_a_narrow_memory_takes_at_least_the_time_of_its_reads_and_writes_together():
    prediction = predict(schedule(inverted_residual(), memory=Memory(bandwidth=0.5)))
    traffic = prediction.read_bytes + prediction.written_bytes
    assert (
        2 * traffic
        < prediction.clocks
        < 2 * traffic + predict(schedule(inverted_residual())).clocks
    )
    assert sum(layer.clocks for layer in prediction.layers) == prediction.clocks
