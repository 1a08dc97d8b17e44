"""Whole schedules give the network's bits on the instruction model, which finds missing waits.

`DN_SCHEDULE_SEEDS=a:b pytest tests/schedule/test_passes.py` tries other seeds, or replays one.
"""

import gc
import os
import re
from pathlib import Path

import numpy as np
import pytest

import digital_neuron.schedule
from digital_neuron.messages.errors import UserError
from digital_neuron.schedule import PASSES, Hardware, Memory, listings, predict, schedule
from dn_models.window import Window
from dn_tb.random_layers import random_network
from dn_tools.bench import workloads
from schedule.graphs import (
    POINTWISE,
    Graph,
    inverted_residual,
    random_chain,
    random_graph,
    random_stream,
    same,
    verified,
)

SEEDS = range(*map(int, os.environ.get("DN_SCHEDULE_SEEDS", "0:24").split(":")))
UNFUSED_READER_OF_TWO = (273, 513)
"""Seeds in which a layer that could be fused has a second source if it is not."""


def drawn_hardware(rng):
    def one_of(*values):
        return int(rng.choice(values))

    return Hardware(
        weight_bits=one_of(8, 5),
        w_rows=one_of(4, 12, 24, 240),
        fmap_bytes=one_of(8192, 8192, 16384, 131072),
        out_bytes=one_of(1024, 4096),
        slots=one_of(16, 128),
        param_rows=one_of(4, 32, 32),
        program_beats=64,
        nts=one_of(4, 4, 2, 1),
    )


@pytest.mark.parametrize("seed", sorted({*SEEDS, *UNFUSED_READER_OF_TWO}))
def test_random_networks_on_random_hardware(seed):
    print(f"Replay: DN_SCHEDULE_SEEDS={seed}:{seed + 1} pytest {__file__} -k random")
    rng = np.random.default_rng(seed)
    hardware = drawn_hardware(rng)
    network = (random_graph if seed % 2 else random_chain)(rng, hardware.weight_bits)
    memory = Memory(32, 2) if seed % 5 == 0 else Memory()
    verified(network, hardware, "paper" if seed % 12 == 11 else "fast", memory=memory)


@pytest.mark.parametrize("seed", SEEDS)
def test_random_streams_on_random_hardware(seed):
    print(f"Replay: DN_SCHEDULE_SEEDS={seed}:{seed + 1} pytest {__file__} -k random")
    rng = np.random.default_rng(seed)
    hardware = drawn_hardware(rng)
    network = (random_stream if seed % 4 else random_network)(rng, hardware.weight_bits)
    mode = {7: "paper", 13: "energy"}.get(seed % 15, "fast")
    verified(network, hardware, mode, state="chip" if seed % 3 else "memory")


def test_every_pass_can_be_printed():
    texts = listings(inverted_residual(), Hardware(fmap_bytes=16384))
    assert tuple(texts) == PASSES
    assert all(texts.values()) and not any(" object at " in text for text in texts.values())
    assert "'conv0', 'conv1', 'conv2' in " in texts["cascades"]
    assert texts["order"].endswith("\nEND")


def test_no_folder_of_passes_imports_another():
    root = Path(digital_neuron.schedule.__file__).parent
    folders = {path.parent.name for path in root.glob("*/__init__.py")} - {"energy"}
    assert len(folders) == 4
    for path in root.glob("*/*.py"):
        imported = set(re.findall(r"from digital_neuron\.schedule\.(\w+)", path.read_text()))
        assert imported & folders <= {path.parent.name}, path


def test_outputs_may_be_wide_or_read_by_later_layers():
    net = Graph.of((9, 7, 12))
    trunk = net.conv(0, 20, same())
    heads = (net.conv(trunk, 5, POINTWISE, wide=True), net.conv(trunk, 40, same(3, 2)))
    program = verified(net.network(heads[1], trunk, heads[0]), Hardware.small())
    assert [layout.element_bytes for layout in program.output_layouts] == [1, 1, 4]


@pytest.mark.parametrize(
    ("shape", "window"),
    [
        ((65, 65, 256), Window((3, 3), dilation=(36, 36), pads=(36,) * 4)),
        ((2, 60, 1024), Window((3, 1), dilation=(20, 1), pads=(20, 0, 20, 0))),
    ],
    ids=["in memory", "on chip"],
)
def test_a_window_may_reach_further_into_the_padding_than_one_job_counts(shape, window):
    net = Graph.of(shape)
    net.conv(0, 2, window)
    verified(net.network())


def test_results_name_every_element_once_and_start_where_the_job_writes():
    net = Graph.of((6, 5, 8))
    result = net.depth_to_space(net.conv(net.excited(0), 128, same()), (2, 2))
    program, named = schedule(net.network()), []
    for index, job in enumerate(program.body):
        if found := program.results(index):
            tensor, addresses, elements = found
            assert addresses.min() == job.out_base
            named += elements.tolist() * (tensor == result)
    assert sorted(named) == list(range(12 * 10 * 32))


@pytest.mark.parametrize(
    ("network", "clocks", "traffic"),
    [
        (workloads.mobilenet_v2, 680_000, 6.0e6),
        (workloads.mobilenet_v1, 920_000, 6.5e6),
        (workloads.autoencoder, 7_000, 0.1e6),
        (workloads.alexnet_conv2, 293_000, 0.45e6),
    ],
    ids=["MobileNetV2", "MobileNetV1", "autoencoder", "AlexNet conv2"],
)
def test_large_networks_are_predicted_to_keep_their_clocks_and_bytes(network, clocks, traffic):
    prediction = predict(schedule(network()))
    assert prediction.clocks <= clocks
    assert prediction.read_bytes + prediction.written_bytes <= traffic


@pytest.mark.parametrize("was_on", [True, False])
def test_the_collector_is_paused_and_then_left_as_it_was_even_by_an_error(was_on):
    network, during = inverted_residual(), set()
    (gc.enable if was_on else gc.disable)()
    try:
        schedule(network, show=lambda *_: during.add(gc.isenabled()))
        with pytest.raises(UserError):
            schedule(network, Hardware(5))
        assert (during, gc.isenabled()) == ({False}, was_on)
    finally:
        gc.enable()


def test_weights_whose_loads_are_hidden_are_not_cut_up_to_keep_more_of_them():
    layers = 210
    assert len(schedule(workloads.convolutions(layers, 16)).body) < 4 * layers
