"""The flow on the element and its decoder."""

import re
import shutil
import subprocess
from itertools import chain

import numpy as np
import pytest

from digital_neuron.messages.errors import CheckError
from dn_models import mbs, psi
from dn_tb.element.design import check_element
from dn_tools.synth.bench import mapped_element
from dn_tools.synth.designs import ELEMENTS, Element
from dn_tools.synth.flow import RECIPES, Circuit, synthesise
from dn_tools.synth.liberty import CLOCK_SLEW, FLIP_FLOP, parse
from dn_tools.synth.measure import Candidate, measure_element, to_bits, to_signed
from dn_tools.synth.stimulus import sweep
from dn_tools.synth.timing import analyse


@pytest.fixture(scope="module")
def element(liberty):
    (path,) = synthesise(ELEMENTS["psi"].circuit(5), liberty, RECIPES[:1]).tries
    return Candidate.read(path, liberty)


def test_the_elements_netlist_passes_the_element_bench(liberty, element, tmp_path):
    check_element(mapped_element(element.path, 5, liberty), 5, tmp_path)


def test_idle_lanes_stop_their_inputs_at_the_first_gates(element):
    rng = np.random.default_rng(0)
    x = to_bits(rng.integers(256, size=(50, 25)), 8)
    idle, busy = (
        element.run({"x_i": x, "code_i": to_bits(np.full((50, 25), code), 8)}) for code in (0, 0x11)
    )
    assert not idle.outputs["sum_o"].any()
    assert idle.energy.sum() < busy.energy.sum() / 5


def plain_verilog(netlist, liberty):
    """OpenSTA reads less of the language than Yosys writes."""
    cells, gates = parse(liberty), netlist.gates
    ports = {"input": netlist.inputs, "output": netlist.outputs}
    nets = {f"n{net}": way for way, group in ports.items() for net in chain(*group.values())}
    lines = [f"module top({', '.join(nets)});", *(f"{way} {net};" for net, way in nets.items())]
    for name, inputs, output in zip(gates.names, gates.inputs, gates.outputs, strict=True):
        cell = cells.named(netlist.names[name])
        *pins, last = sorted((pin.attributes["direction"], pin.name) for pin in cell.every("pin"))
        wired = [*zip(pins, inputs, strict=False), (last, output)]
        lines.append(f"{cell.name} u{output} ({', '.join(f'.{p[1]}(n{n})' for p, n in wired)});")
    return "\n".join([*lines, "endmodule"])


@pytest.mark.skipif(not shutil.which("sta"), reason="OpenSTA is not installed")
def test_the_delay_is_what_opensta_finds_with_no_wires(element, sg13g2, tmp_path, monkeypatch):
    monkeypatch.setattr("dn_tools.synth.timing.WIRE", 0.0)
    (tmp_path / "top.v").write_text(plain_verilog(element.netlist, sg13g2))
    (tmp_path / "cells.lib").write_text(
        re.sub(r"(default_wire_load|\w+_capacitance_range).*", "", sg13g2.read_text())
    )
    flip_flop = element.library.flip_flop
    (tmp_path / "run.tcl").write_text(f"""
        read_liberty cells.lib; read_verilog top.v; link_design top
        create_clock -name clock -period 100
        set_input_delay 0 -clock clock [all_inputs]
        set_output_delay 0 -clock clock [all_outputs]
        set_driving_cell -lib_cell {FLIP_FLOP} -pin Q -from_pin CLK [all_inputs] \\
            -input_transition_rise {CLOCK_SLEW} -input_transition_fall {CLOCK_SLEW}
        set_load {flip_flop.data.capacitance} [all_outputs]
        report_checks -digits 4
        exit
    """)
    said = subprocess.check_output(
        ["sta", "run.tcl"], cwd=tmp_path, text=True, stdin=subprocess.DEVNULL
    )
    # OpenSTA leaves out the delay that a driving cell has with no load.
    unloaded = flip_flop.arcs.delay([CLOCK_SLEW], [0]).mean()
    arrival = float(re.search(r"(\S+) +data arrival time", said)[1])
    assert analyse(element.netlist, element.library).delay == pytest.approx(
        arrival + unloaded, rel=0.01
    )


@pytest.mark.parametrize("bits", [8, 5])
def test_the_decoder_chooses_the_models_terms(bits, liberty):
    """The bench sees only sums, but NUM_P's coverage counts the model's negative terms."""
    circuit = Circuit("dn_weight_decoder", {"WEIGHT_BITS": bits})
    decoder = Candidate.read(synthesise(circuit, liberty, RECIPES[:1]).tries[0], liberty)
    weights = np.arange(-(1 << bits - 1), 1 << bits - 1)
    code = decoder.run({"weight_i": to_bits(weights, bits)}).outputs["code_o"]
    once, twice, fourfold, negative = code.reshape(len(weights), -1, 4).T.astype(int)
    size = (once + 2 * twice) << 2 * fourfold if bits == 8 else once + 2 * twice + 4 * fourfold
    terms = np.where(negative, -size, size).T << mbs.term_offsets(bits)
    assert (terms == psi.decompose(weights, bits)).all()


def test_a_netlist_that_gives_wrong_sums_is_not_measured(liberty, element, monkeypatch):
    def only_this(circuit, _):
        return synthesise(circuit, liberty, RECIPES[:1])

    monkeypatch.setattr("dn_tools.synth.measure.synthesise", only_this)
    stream = sweep(np.full((4, 5, 5), 7), np.full((5, 5), 11), 1, rotate=True)
    pretender = Element("PSI, said to be exact", "dn_element", "dn_weight_decoder", "exact")
    with pytest.raises(CheckError, match="dn_element gives 4 wrong sums"):
        measure_element(pretender, 5, liberty, {"rotate": stream}, decoding=False)


def test_bits_and_back():
    values = np.array([-16, -1, 0, 15])
    assert (to_signed(to_bits(values, 5)) == values).all()
