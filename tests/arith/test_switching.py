"""Timing and energy on a made-up library, with figures that can be worked out on paper."""

import json

import numpy as np
import pytest

from digital_neuron.messages.errors import CheckError, UserError
from dn_tools.synth.liberty import Table, read_library
from dn_tools.synth.library import VARIABLE, library_file
from dn_tools.synth.netlist import TOP, Instance, Netlist, read_netlist
from dn_tools.synth.switching import simulate
from dn_tools.synth.timing import analyse


def tables(**values):
    return "".join(
        f'{name}(t) {{ index_1 ("0, 1"); index_2 ("0, 1");'
        f' values ( \\\n "{value}, {value}", "{value}, {value}"); }}'
        for name, value in values.items()
    )


def output(name, function, sources, sense, rise, fall):
    timing = tables(cell_rise=rise, cell_fall=fall, rise_transition=0.1, fall_transition=0.1)
    arcs = "".join(
        f'timing() {{ related_pin : "{source}"; timing_sense : {sense}_unate; {timing} }}'
        f'internal_power() {{ related_pin : "{source}"; {tables(rise_power=30, fall_power=10)} }}'
        for source in sources
    )
    return f'pin({name}) {{ direction : output; function : "{function}"; {arcs} }}'


def inputs(*names):
    sizes = "capacitance : 1; rise_capacitance : 1; fall_capacitance : 1;"
    return "".join(f"pin({name}) {{ direction : input; {sizes} }}" for name in names)


def gate(name, pins, function, sense, rise, fall):
    body = inputs(*pins) + output("Y", function, pins, sense, rise, fall)
    return f"cell ({name}) {{ area : 8; {body} }}"


@pytest.fixture
def library(tmp_path):
    """At 2 V, an edge on a net costs 2 pJ for each pin that it drives."""
    flip_flop = inputs("CLK", "D") + output("Q", "S", ["CLK"], "non", 1, 1)
    (tmp_path / "toy.lib").write_text(f"""library(toy) {{ nom_voltage : 2; /* not {{ a group */
        cell (DFFPOSX1) {{ ff (S, SN) {{ }} {flip_flop} }}
        {gate("SLOW", "A", "A", "positive", 5, 5)}
        {gate("QUICK", "A", "A", "positive", 1, 1)}
        {gate("INV", "A", "(!A)", "negative", 7, 1)}
        {gate("XOR", "AB", "(A^B)", "non", 2, 2)}
        {gate("AOI", "ABC", "(!((A B)+C))", "negative", 1, 1)} }}""")
    return read_library(tmp_path / "toy.lib")


def run(library, instances, values):
    netlist = Netlist({"a": [1]}, {"y": [3]}, instances)
    timing = analyse(netlist, library)
    return timing, simulate(netlist, library, timing, {"a": np.array(values, bool)[:, None]})


def racing(buffer):
    """a XOR a, with one of the two late."""
    return Instance(buffer, {"A": 1}, {"Y": 2}), Instance("XOR", {"A": 1, "B": 2}, {"Y": 3})


def test_a_glitch_costs_both_of_its_edges(library):
    timing, switching = run(library, racing("SLOW"), [0, 1, 1, 0])
    glitch = (30 + 2) + (10 + 2)
    assert switching.energy.tolist() == [0, 4 + (30 + 2) + glitch, 0, 4 + (10 + 2) + glitch]
    assert not switching.outputs["y"].any()
    assert timing.delay == pytest.approx(1 + 5 + 2)


def test_a_pulse_shorter_than_a_cell_does_not_pass_it(library):
    _, switching = run(library, racing("QUICK"), [0, 1])
    assert switching.energy.tolist() == [0, 4 + (30 + 2)]


def test_an_inverters_slow_edge_is_followed_by_the_next_ones_quick_edge(library):
    chain = Instance("INV", {"A": 1}, {"Y": 2}), Instance("INV", {"A": 2}, {"Y": 3})
    timing, switching = run(library, chain, [1, 0, 1])
    assert timing.delay == pytest.approx(1 + 7 + 1)
    assert switching.outputs["y"].ravel().tolist() == [True, False, True]


def test_functions_become_truth_tables(library):
    assert library.cells["AOI"].outputs["Y"].truth.tolist() == [1, 1, 1, 0, 0, 0, 0, 0]


def test_tables_are_linear_between_their_points_and_beyond():
    table = Table([1, 2, 4], [0, 1], [10, 11, 20, 21, 60, 61])
    assert [table(1.5, 0.5), table(3, 0), table(0, 0), table(5, 2)] == [15.5, 40, 0, 82]


def write_netlist(path, wires):
    cells = {
        f"u{y}": {
            "type": "INV",
            "port_directions": {"A": "input", "Y": "output"},
            "connections": {"A": [a], "Y": [y]},
        }
        for a, y in wires
    }
    ports = {"a": {"direction": "input", "bits": [1]}, "y": {"direction": "output", "bits": [3]}}
    path.write_text(json.dumps({"modules": {TOP: {"ports": ports, "cells": cells}}}))
    return path


def test_cells_are_put_in_order(library, tmp_path):
    netlist = read_netlist(write_netlist(tmp_path / "n.json", [(2, 3), (1, 2)]))
    assert [instance.outputs["Y"] for instance in netlist.instances] == [2, 3]
    assert (netlist.depth, netlist.area(library)) == (2, 16)


def test_a_floating_net_is_refused(tmp_path):
    with pytest.raises(CheckError, match="nothing drives"):
        read_netlist(write_netlist(tmp_path / "n.json", [(2, 3)]))


@pytest.mark.parametrize("text", ["", "}} not a library", "library(other) { nom_voltage : 1; }"])
def test_another_file_is_refused_by_name(text, tmp_path):
    (tmp_path / "other.lib").write_text(text)
    with pytest.raises(UserError, match=r"other\.lib: is not the OSU"):
        read_library(tmp_path / "other.lib")


def test_a_library_that_is_named_must_exist(monkeypatch, tmp_path):
    monkeypatch.setenv(VARIABLE, str(tmp_path / "gone.lib"))
    with pytest.raises(UserError, match=r"gone\.lib: is not a file"):
        library_file()


def test_without_apt_one_line_says_what_to_install(monkeypatch, tmp_path):
    monkeypatch.setattr("dn_tools.synth.library.installed_library", lambda: None)
    monkeypatch.setenv("DN_CACHE", str(tmp_path))
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(UserError, match=r"\A[^\n]*apt install qflow-tech-osu018[^\n]*\Z"):
        library_file()
