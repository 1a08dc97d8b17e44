"""Programs give the model's bits on the RTL, in the clocks that were predicted."""

from dataclasses import replace
from itertools import takewhile

import numpy as np
import pytest

from digital_neuron import examples
from digital_neuron.messages.errors import UserError
from digital_neuron.schedule import Hardware, predict, schedule
from digital_neuron.sim import run_rtl
from digital_neuron.sim.run import Host, start_machine
from dn_models import inference
from dn_models.geometry import BEAT
from dn_models.isa import Load
from dn_models.window import Window
from dn_tb.random_layers import random_network
from dn_tb.random_networks import PAPER_CASES, Builder, paper_cases, random_inputs
from dn_tools.bench import workloads
from dn_tools.bench.clocks import LOADS
from dn_tools.data import MissingData
from schedule.cells import streaming_lstm, unrolled_lstm, wake_word
from schedule.graphs import (
    inverted_residual,
    random_chain,
    random_graph,
    random_matrices,
    random_stream,
    two_streams,
    verified,
)


def checked(network, hardware=None, mode="fast", latency=16, seed=0, state="chip"):
    """The counters of a warm run, once its outputs and the prediction have been found right."""
    program = verified(network, hardware, mode, state=state)
    x, starts, due = two_streams(np.random.default_rng(seed), network)
    run = run_rtl(program, x, latency, jobs=1, starts=starts, seed=seed)
    counters, prediction = run.counters, predict(program, latency)
    for found, wanted in zip(run.all_outputs, due, strict=True):
        np.testing.assert_array_equal(found, wanted)
    assert prediction.clocks == counters["clocks"]
    # The harness starts while the outbound buffer is still being cleared, which a set-up may hide.
    clearing = program.hardware.out_bytes // (2 * program.hardware.line)
    loads = takewhile(lambda it: isinstance(it, Load), program.instructions[: -len(program.body)])
    setup = sum(load.rows * load.beats for load in loads)
    assert 0 <= run.cold_counters["clocks"] - prediction.cold_clocks <= max(clearing - setup, 0)
    loaded = counters["program_beats"] + counters["weight_beats"] + counters["feature_beats"]
    assert prediction.read_bytes == BEAT * loaded
    assert prediction.written_bytes == BEAT * counters["write_beats"]
    idle = sum(count for name, count in counters.items() if name.startswith("idle_"))
    assert counters["steps"] + idle == counters["clocks"]
    return counters


@pytest.mark.parametrize("seed", range(16))
@pytest.mark.parametrize(
    "hardware", [Hardware(8), Hardware(5), Hardware.small(8)], ids=["8", "5", "small"]
)
def test_random_networks(hardware, seed):
    rng = np.random.default_rng([seed, hardware.config])
    draw = random_graph if seed % 2 else random_network
    network = draw(rng, hardware.weight_bits, size=10, layers=4)
    mode, latency = ("fast", "energy", "fast", "energy", "paper")[seed % 5], (16, 100, 1)[seed % 3]
    checked(network, hardware, mode, latency, seed)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    "hardware", [Hardware(8), Hardware(5), Hardware.small(8)], ids=["8", "5", "small"]
)
def test_random_products_of_matrices(hardware, seed):
    network = random_matrices(
        np.random.default_rng([seed, hardware.config]), hardware.weight_bits, 30
    )
    checked(network, hardware, latency=(16, 100, 1)[seed % 3], seed=seed)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    "hardware", [Hardware(8), Hardware(5), Hardware.small(8)], ids=["8", "5", "small"]
)
def test_random_streams(hardware, seed):
    network = random_stream(np.random.default_rng([seed, hardware.config]), hardware.weight_bits)
    state = "memory" if seed % 4 == 3 else "chip"
    checked(network, hardware, latency=(16, 100, 1)[seed % 3], seed=seed, state=state)


@pytest.mark.parametrize("seed", range(6))
def test_one_nt_with_short_bursts(seed):
    rng = np.random.default_rng(seed)
    network = random_graph(rng, 5, size=8, layers=4) if seed % 3 else random_chain(rng, 5)
    checked(
        network, replace(Hardware.small(5, nts=1), max_burst=4), latency=(16, 100, 1)[seed // 2]
    )


@pytest.mark.parametrize("state", ["chip", "memory"])
def test_a_cell_and_streaming_convolutions(state):
    checked(streaming_lstm(40, 80), state=state)
    checked(wake_word(), state=state)


def test_an_unrolled_cell_whose_program_does_not_fit():
    assert checked(unrolled_lstm(16, 10, 80, every_step=True))["program_beats"]


def test_streams_go_whole_to_one_machine_each():
    network = streaming_lstm(8, 8)
    (x,) = random_inputs(np.random.default_rng(0), network, 7)
    for starts in ((0, 3, 4), range(7)):
        run = run_rtl(schedule(network), x, jobs=2, starts=starts)
        due = [inference.run(network, steps) for steps in np.split(x, starts[1:])]
        np.testing.assert_array_equal(run.outputs, np.concatenate(due))
        assert run.counters["clocks"] == predict(schedule(network)).clocks


def test_a_cascade():
    network = inverted_residual((20, 20, 8), 32)
    assert schedule(network, Hardware.small()).scratch_bytes == 0
    checked(network, Hardware.small())


@pytest.mark.parametrize("case", PAPER_CASES)
def test_a_sweep_runs_at_the_papers_rate(case):
    short, tall = (
        checked(paper_cases(np.random.default_rng(0), 8, rows)[case], mode="paper")
        for rows in (4, 12)
    )
    more_outputs = (12 - 4) * 4 * 2
    assert more_outputs / (tall["steps"] - short["steps"]) == PAPER_CASES[case][2]


def test_the_papers_cases_lie_on_the_nts_as_it_draws_them():
    networks = paper_cases(np.random.default_rng(0), 8)
    found = {case: schedule(networks[case], mode="paper").layers[0][1] for case in PAPER_CASES}
    assert found == {
        "5x5x32": "1x1 ring5",
        "7x7x16": "1x1 ring7",
        "9x9x8": "1x1 ring9",
        "four 5x5x8": "4x1 ring5",
        "two 7x7x8": "2x1 ring7",
        "5x5x128": "1x1 ring5",
    }


def test_a_dense_layer_fills_every_lane():
    network = paper_cases(np.random.default_rng(0), 8)["dense"]
    assert checked(network, mode="paper")["steps"] * 800 == network.macs


@pytest.mark.parametrize("bits", [8, 5])
@pytest.mark.parametrize(("mode", "clocks"), [("fast", 843), ("paper", 2215)])
def test_lenet_moves_only_its_input_and_output(bits, mode, clocks):
    counters = checked(examples.compile_lenet(bits).network, mode=mode)
    assert counters["clocks"] == clocks
    assert counters["weight_beats"] == counters["program_beats"] == 0
    assert (counters["feature_beats"] * BEAT, counters["write_beats"] * BEAT) == (28 * 28, 64)


@pytest.mark.parametrize(
    ("name", "clocks"),
    [("ResNet-8", 18_052), ("Keyword spotting", 5_487), ("Visual wake words", 12_000)],
)
def test_small_networks_keep_their_clocks(name, clocks):
    try:
        network = next(load for load in LOADS if load.name == name).network()
    except MissingData as missing:
        pytest.skip(str(missing))
    assert checked(network)["clocks"] <= clocks


@pytest.mark.parametrize(("wide", "clocks"), [(False, 293_417), (True, 310_901)])
def test_alexnet_conv2_is_predicted_to_keep_its_clocks(wide, clocks):
    assert predict(schedule(workloads.alexnet_conv2(wide=wide))).clocks <= clocks


def test_some_weights_stay_when_not_all_fit():
    net = Builder(np.random.default_rng(0), 8, (1, 1, 800))
    net.dense(0, 320)
    rows = net.network().macs // 800
    assert rows > Hardware().w_rows
    assert checked(net.network())["weight_beats"] < rows * Hardware().weight_beats / 2


def test_a_network_beyond_the_feature_map_is_tiled_through_memory():
    net = Builder(np.random.default_rng(0), 8, (30, 34, 12))
    same = Window(kernel=(3, 3), pads=(1, 1, 1, 1))
    net.conv(net.conv(0, 16, same), 12, same, residual=0)
    on_chip, tiled = (checked(net.network(), it) for it in (Hardware(), Hardware.small()))
    assert tiled["write_beats"] > on_chip["write_beats"]


EXTREMES = {
    "one byte": ((1, 1, 1), 1, Window(), 1),
    "a long row": ((1, 9000, 1), 2, Window((1, 80), (1, 16)), 1),
    "a stride beyond any sweep": ((90, 90, 4), 9, Window((3, 3), (40, 33)), 1),
    "a window in the padding": ((2, 2, 3), 2, Window(pads=(20, 20, 20, 20)), 1),
    "a wide dilation": ((20, 20, 8), 2, Window((3, 3), dilation=(9, 24), pads=(0, 24, 0, 24)), 1),
    "many filters a channel": ((5, 5, 3), 96, Window((3, 3)), 3),
    "many groups": ((3, 4, 256), 48, Window((3, 3)), 16),
}


@pytest.mark.parametrize("mode", ["fast", "paper"])
@pytest.mark.parametrize("case", EXTREMES)
def test_extreme_shapes(case, mode):
    shape, *conv = EXTREMES[case]
    net = Builder(np.random.default_rng(0), 8, shape)
    net.conv(0, *conv)
    checked(net.network(), mode=mode)


def test_the_wrong_weight_format_is_refused():
    with pytest.raises(UserError, match="5-bit weights"):
        schedule(random_network(np.random.default_rng(0), 5), Hardware(8))


def cold_and_warm_differ(program, x):
    with start_machine(program.hardware.parameters) as machine:
        sizes = (program.input_bytes, program.output_bytes, program.scratch_bytes)
        host = Host(machine, program.image, *sizes)
        cold, warm = (host.infer(program.pack_input(*x).tobytes(), 10**7).output for _ in range(2))
    return cold != warm


def test_one_sample_may_leave_other_padding_in_its_warm_run():
    rng = np.random.default_rng(2)
    for _ in range(40):
        network = random_network(rng, 8)
        program, x = schedule(network, Hardware.small(8)), random_inputs(rng, network)
        if not network.state and cold_and_warm_differ(program, x):
            break
    else:
        pytest.fail("no network left other padding")
    due = inference.run_outputs(network, *x)
    assert all(map(np.array_equal, run_rtl(program, x).all_outputs, due))
