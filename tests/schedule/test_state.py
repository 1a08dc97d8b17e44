"""State from run to run, on chip and in memory, and cells that are unrolled."""

from dataclasses import replace

import numpy as np
import pytest

from digital_neuron.messages.errors import UserError
from digital_neuron.schedule import Hardware, predict, schedule
from digital_neuron.sim.modelled import output_bytes
from dn_models import inference
from dn_models.execution import Chip, Place
from dn_models.geometry import BEAT
from dn_models.isa import Job, Load, Region, Target
from dn_models.network import Add, Conv, Network, State
from dn_tb.random_networks import random_inputs
from schedule.cells import streaming_convolution, streaming_lstm, unrolled_lstm, wake_word
from schedule.graphs import POINTWISE, Graph, passes, verified

PLACES = ["chip", "memory"]


def copies(program):
    """The states that have jobs of their own."""
    return [name for name, how in program.layers if name.startswith("state") and how != "state"]


def test_a_cell_writes_its_state_in_place_and_moves_only_its_input_and_output():
    program = verified(streaming_lstm(40, 48))
    assert not copies(program) and program.scratch_bytes == program.state_bytes == 0
    assert (predict(program).read_bytes, predict(program).written_bytes) == (48, 32)


def test_state_that_is_still_to_be_read_is_not_overwritten():
    net = Graph.of((1, 1, 40))
    state = net.state(net.input_shape)
    following = net.add((0, state))
    net.feed_back(following, state)
    net.product(following, state)
    assert copies(verified(net.network()))


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize(
    "followings",
    [(0, 1, 2), (2, 3, 0), (2, 1, 3), (2, 3, 1), (4, 4, 4), (1, 1, 1)],
    ids=["delay line", "backwards", "swap", "ring", "one for all", "constant"],
)
def test_states_may_follow_each_other_in_any_way(followings, place):
    net = Graph.of((2, 2, 9))
    states = [net.state(net.input_shape) for _ in followings]
    net.add((0, *states))
    for following, state in zip(followings, states, strict=True):
        net.feed_back(following, state)
    verified(net.network(), state=place)


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize("newest_last", [True, False])
@pytest.mark.parametrize("axis", range(3))
def test_state_shifts_either_way_along_any_axis_in_tiles(axis, newest_last, place):
    shape, hardware = (7, 6, 44), Hardware.small()
    net = Graph.of(tuple(2 if n == axis else side for n, side in enumerate(shape)))
    state = net.state(shape)
    both = net.concat((state, 0) if newest_last else (0, state), axis)
    net.feed_back(net.slice(both, axis, 2 * newest_last, shape[axis]), state)
    results = passes(net.network(net.add((state,))), hardware, state=place)
    if axis < 2:
        assert len(results["lower"].operations) == (2 if newest_last else 3)


def test_state_beyond_half_the_feature_map_goes_to_memory():
    net = Graph.of((1, 1, 64))
    streaming_convolution(net, 0, 70)
    assert verified(net.network(), Hardware.small()).state_bytes == 70 * 64
    assert verified(net.network()).state_bytes == 0


def test_state_that_no_reset_code_could_fill_is_refused():
    shape = (1400, 1, 1024)
    state = State("s", (), np.zeros(shape, np.uint8), 1)
    ones = np.ones((1, 8), int)
    network = Network(8, (1, 1, 8), (state, Add("a", (0,), ones, ones[0], None)))
    with pytest.raises(UserError, match="bytes of state are too many"):
        schedule(network, Hardware.small())


@pytest.mark.parametrize("place", PLACES)
def test_a_cold_start_resets_state_on_the_chip_and_leaves_that_in_memory(place):
    network = streaming_lstm(8, 8)
    program, (x,) = (
        schedule(network, state=place),
        random_inputs(np.random.default_rng(0), network, 3),
    )
    kept = b""
    for step, sample in enumerate(program.pack_input(x)):
        chip, scratch = Chip(program.hardware), [(Region.SCRATCH, 0, kept)]
        outcome = chip.run(program.image, sample.tobytes(), reset=step == 0, elsewhere=scratch)
        kept = outcome.buffers[Place.SCRATCH].contents(program.state_bytes).values.tobytes()
    (found,) = program.unpack_outputs(
        outcome.output(program.output_bytes, output_bytes(program))[None]
    )
    goes_on, afresh = inference.run(network, x)[2:], inference.run(network, x[2:])
    assert (goes_on != afresh).any()
    np.testing.assert_array_equal(found, goes_on if place == "memory" else afresh)


def test_a_resetting_start_loads_no_weights():
    program = schedule(streaming_lstm(8, 8))
    assert program.header.reset == 1
    reset = program.instructions[-len(program.body) - 1]
    assert (reset.target, reset.region, reset.beats * BEAT) == (Target.FEATURES, Region.IMAGE, 96)


def test_a_wake_word_model_keeps_its_clocks():
    assert predict(verified(wake_word())).clocks <= 380


def test_further_steps_of_an_unrolled_cell_add_only_jobs():
    network = unrolled_lstm(5, 10, 80)
    ends = [it.inputs[0] for it in network.layers if it.name == network.layers[5].name]
    short, long = (
        passes(replace(network, layers=network.layers[:end], outputs=(end,)))
        for end in (ends[2], ends[4])
    )
    assert short["pack"].data == long["pack"].data
    loads = (it for it in long["program"].body if isinstance(it, Load))
    assert {load.region for load in loads} <= {Region.INPUT}
    jobs = [sum(isinstance(it, Job) for it in each["program"].body) for each in (short, long)]
    assert jobs[1] - jobs[0] <= 2 * 21


def test_steps_that_differ_in_their_gains_still_store_their_weights_once():
    net = Graph.of((1, 1, 128))
    for _ in range(4):
        net.conv(net.last, 128, POINTWISE, residual=0)
        net.layers[-1].weights[:] = net.layers[0].weights
    assert passes(net.network(), Hardware(w_rows=16))["pack"].weights.rows < 2 * 128 * 128 / 800


def test_a_program_that_is_fetched_in_every_run_is_hardly_slower():
    network, roomy = unrolled_lstm(12, 10, 118, every_step=True), Hardware(w_rows=512)
    cramped = replace(roomy, program_beats=128)
    assert (
        predict(schedule(network, cramped)).clocks
        <= 1.05 * predict(schedule(network, roomy)).clocks
    )


def test_the_weights_of_a_cell_are_the_ones_that_stay():
    program = verified(unrolled_lstm(6, 200, 64, every_step=True), Hardware(w_rows=48))
    streamed = {
        program.layers[owner][0]
        for load, owner in zip(program.body, program.owners, strict=True)
        if isinstance(load, Load) and load.target == Target.WEIGHTS
    }
    names = [layer.name for layer in program.network.layers if isinstance(layer, Conv)]
    assert names[0] in streamed and not streamed.intersection(names[1:5])


@pytest.mark.parametrize("place", PLACES)
def test_some_parameters_stay_when_not_all_fit_and_outlive_a_reset(place):
    hardware = Hardware(param_rows=16)
    program = verified(streaming_lstm(8, 64), hardware, state=place)
    setup = program.instructions[: -len(program.body)]
    assert Load(target=Target.PARAMS, beats=12 * hardware.param_beats) in [
        replace(it, offset=0) for it in setup if isinstance(it, Load)
    ]


def test_of_five_tables_the_one_that_is_used_most_stays_on_chip():
    net, tables = Graph.of((1, 1, 8)), np.random.default_rng(0).integers(256, size=(5, 256))
    for table in (0, 1, 0, 2, 0, 3, 0, 4) * 2:
        net.add((net.last,))
        net.with_table(tables[table])
    loads = (it for it in verified(net.network()).body if isinstance(it, Load))
    assert sum(load.target == Target.TABLE for load in loads) == 1 + 8
