"""The smallest dn_top as gates, running a network with a layer of each common kind."""

from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest

from digital_neuron.schedule import schedule
from digital_neuron.schedule.energy.activity import Access, Ram, Way
from digital_neuron.schedule.energy.process import load_process
from dn_models.geometry import Hardware
from dn_models.window import Window
from dn_tb.random_networks import Builder, random_input
from dn_tools.energy import chart, report
from dn_tools.energy.chip import map_chip
from dn_tools.energy.figures import measure
from dn_tools.energy.workloads import Workload
from dn_tools.synth.macros import read_macros, tile

HARDWARE = Hardware.small(5, nts=1)


def workload(seed):
    rng = np.random.default_rng(seed)
    net = Builder(rng, 5, (8, 8, 3))
    net.conv(0, 8, Window(kernel=(3, 3), pads=(1, 1, 1, 1)))
    net.max_pool(net.last, Window(kernel=(2, 2), stride=(2, 2)))
    net.dense(net.last, 10, wide=True)
    return Workload("<tiny>", net.network(), [random_input(rng, net.input_shape, 2)])


@pytest.fixture(scope="module")
def chip(liberty):
    return map_chip(HARDWARE, liberty, True, {})


@pytest.fixture(scope="module")
def program():
    return schedule(workload(0).network, HARDWARE)


@pytest.fixture(scope="module")
def exact(chip, program):
    return measure(chip, workload(0), program, replays=10**6)


def test_the_netlist_gives_the_models_outputs(exact):
    assert exact["mismatches"] == 0


def test_a_netlist_that_computes_something_else_has_mismatches(chip, program):
    other = replace(workload(0), network=workload(1).network)
    assert measure(chip, other, program, replays=10**6)["mismatches"] > 0


def test_the_blocks_and_the_layers_each_add_up_to_the_whole(exact):
    assert sum(exact["blocks"].values()) == pytest.approx(exact["microjoules"])
    assert sum(each["microjoules"] for each in exact["layers"]) == pytest.approx(
        exact["microjoules"]
    )
    assert [block for block, energy in exact["blocks"].items() if not energy] == ["tables"]


def test_the_accesses_that_are_counted_are_about_those_that_the_netlist_makes(exact):
    for access, bits in exact["ram_bits"].items():
        assert bits["counted"] == pytest.approx(bits["measured"], rel=0.25), access


def test_a_sample_of_the_clocks_finds_the_glitches_of_all(chip, program, exact):
    sampled = measure(chip, workload(0), program, replays=200)
    assert sampled["blocks"]["lanes"] != exact["blocks"]["lanes"]
    assert sampled["blocks"]["lanes"] == pytest.approx(exact["blocks"]["lanes"], rel=0.1)


def test_most_flip_flops_rest_behind_their_gates(chip, exact):
    ungated = chip.figures["flip_flops"] - chip.figures["gated_flip_flops"]
    assert ungated < exact["clocked_flip_flops"] < chip.figures["flip_flops"] / 2


def test_the_rams_are_all_there_and_their_access_time_bounds_the_clock(chip):
    rams = chip.figures["rams"]
    assert {ram["role"] for ram in rams} == set(Ram)
    assert (
        sum(ram["count"] * ram["words"] * ram["bits"] for ram in rams) == 8 * HARDWARE.memory_bytes
    )
    assert 1000 / chip.figures["clock_mhz"] > max(ram["access_ns"] for ram in rams)


def test_the_tables_and_the_chart_show_a_name_as_text(chip, exact):
    networks = {"tiny": exact}
    results = {"networks": networks, "chip": chip.figures, "parameters": HARDWARE.parameters}
    text = report.render(results | {"schedule": "fast", "gated": True, "multipliers": False})
    assert "projected to 65 nm" in text
    assert "<tiny>" in ElementTree.fromstring(chart.draw(networks, layers=True)).itertext()


@pytest.mark.parametrize("words", [64, 256, 512, 1024])
def test_the_process_file_has_the_macros_energies(sg13g2, words):
    (macro,) = tile(read_macros(sg13g2.parent), words, 32, 1, 2).row
    prices = [load_process().price(Access(way, Ram.SLOTS), Hardware(slots=words)) for way in Way]
    assert prices == pytest.approx([macro.read / 32, macro.write / 32], abs=0.001)
