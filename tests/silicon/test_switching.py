"""Timing and energy on the made-up library."""

import json
import re

import numpy as np
import pytest

from digital_neuron.messages.errors import CheckError, UserError
from dn_tools.fetch.downloads import Downloads
from dn_tools.synth.liberty import BUFFER, Tables, read_library
from dn_tools.synth.library import library_file
from dn_tools.synth.macros import read_macros, tile
from dn_tools.synth.netlist import MOST_LOADS, buffered, read_netlist
from dn_tools.synth.switching import simulate
from dn_tools.synth.timing import analyse

A, B, Y = 2, 3, 4


@pytest.fixture
def library(toy):
    return read_library(toy)


@pytest.fixture
def netlist(tmp_path):
    """From gates as (cell, output, inputs...). The ports are the net A, and Y or those given."""

    def read(*gates, outputs=(Y,)):
        cells = {
            f"u{output}": {
                "type": cell,
                "parameters": {},
                "port_directions": dict.fromkeys("ABC"[: len(nets)], "input") | {"Y": "output"},
                "connections": {
                    pin: [net] for pin, net in zip("YABC", (output, *nets), strict=False)
                },
            }
            for cell, output, *nets in gates
        }
        ports = {
            "a": {"direction": "input", "bits": [A]},
            "y": {"direction": "output", "bits": outputs},
        }
        module = {"attributes": {"top": 1}, "ports": ports, "cells": cells, "netnames": ports}
        (tmp_path / "n.json").write_text(json.dumps({"modules": {"top": module}}))
        return read_netlist(tmp_path / "n.json")

    return read


def run(library, netlist, values):
    timing = analyse(netlist, library)
    return timing, simulate(netlist, library, timing, {"a": np.array(values, bool)[:, None]})


def racing(buffer):
    """a XOR a, with one of the two late."""
    return (buffer, B, A), ("XOR", Y, A, B)


def test_a_glitch_costs_both_of_its_edges(library, netlist):
    timing, switching = run(library, netlist(*racing("SLOW")), [0, 1, 1, 0])
    glitch = (30 + 2) + (10 + 2)
    assert switching.energy.tolist() == [0, 4 + (30 + 2) + glitch, 0, 4 + (10 + 2) + glitch]
    assert not switching.outputs["y"].any()
    assert timing.delay == pytest.approx(1 + 5 + 2)


def test_a_pulse_shorter_than_a_cell_does_not_pass_it(library, netlist):
    _, switching = run(library, netlist(*racing(BUFFER)), [0, 1])
    assert switching.energy.tolist() == [0, 4 + (30 + 2)]


def test_an_inverters_slow_edge_is_followed_by_the_next_ones_quick_edge(library, netlist):
    timing, switching = run(library, netlist(("INV", B, A), ("INV", Y, B)), [1, 0, 1])
    assert timing.delay == pytest.approx(1 + 7 + 1)
    assert switching.outputs["y"].ravel().tolist() == [True, False, True]


def test_a_crowded_net_gets_a_tree_of_buffers(library, netlist):
    outputs = list(range(Y, Y + MOST_LOADS**2 + 1))
    tree = buffered(netlist(*(("INV", net, A) for net in outputs), outputs=outputs))
    assert np.bincount(tree.gates.inputs[:, 0]).max() == MOST_LOADS
    assert [len(level) for level in tree.levels()] == [2, MOST_LOADS + 1, len(outputs)]
    _, switching = run(library, tree, [0, 1])
    assert switching.outputs["y"].sum(axis=1).tolist() == [len(outputs), 0]


def test_functions_become_truth_tables(library):
    assert library.gates["AOI"].truth.tolist() == [1, 1, 1, 0, 0, 0, 0, 0]


def test_tables_are_linear_between_their_points_and_beyond():
    table = Tables(
        np.array([1, 2, 4]), np.array([0, 1]), np.array([[[10, 11], [20, 21], [60, 61]]])
    )
    assert table([1.5, 3, 0, 5], [0.5, 0, 0, 2]).tolist() == [15.5, 40, 0, 82]


def test_cells_are_put_in_order(library, netlist):
    chain = netlist(("INV", Y, B), ("INV", B, A))
    assert [chain.gates.outputs[level].tolist() for level in chain.levels()] == [[B], [Y]]
    assert chain.area(library) == 16


@pytest.mark.parametrize("gates", [[("INV", Y, B)], [("INV", Y, B), ("NAND", B, A, Y)]])
def test_a_floating_net_or_a_loop_is_refused(netlist, gates):
    with pytest.raises(CheckError, match="a loop, or a net that nothing drives"):
        netlist(*gates).levels()


@pytest.mark.parametrize(
    ("words", "bits", "row", "stack"),
    [
        (64, 40, ["2P_64x32", "2P_64x8"], 1),
        (64, 24, ["2P_64x32"], 1),
        (65, 8, ["2P_256x32"], 1),
        (1000, 64, ["2P_256x32"] * 2, 4),
    ],
)
def test_a_ram_gets_the_macros_that_are_cheapest_to_read(toy, words, bits, row, stack):
    tiling = tile(read_macros(toy.parent), words, bits, 1, 2)
    assert ([macro.name.removeprefix("RM_") for macro in tiling.row], tiling.stack) == (row, stack)


@pytest.mark.parametrize("text", ["", "}} not a library", "library(other) { nom_voltage : 1; }"])
def test_another_file_is_refused_by_name(text, tmp_path):
    (tmp_path / "RM_other.lib").write_text(text)
    for read, path in ((read_library, tmp_path / "RM_other.lib"), (read_macros, tmp_path)):
        with pytest.raises(UserError, match=r"other\.lib: is not the Liberty file"):
            read(path)


def test_a_download_that_is_not_the_library_is_refused_in_one_line(monkeypatch, tmp_path):
    (tmp_path / "download").write_text("<html>")
    monkeypatch.setattr(Downloads, "get", lambda *_: tmp_path / "download")
    monkeypatch.setenv("DN_CACHE", str(tmp_path))
    monkeypatch.delenv("DN_DATA", raising=False)
    with pytest.raises(UserError) as refusal:
        library_file()
    assert re.fullmatch(r"\S+stdcell\S+: it is not the file .*`make data`.*", str(refusal.value))
