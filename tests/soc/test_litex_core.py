"""The LiteX core connects every port of dn_top, and chooses a burst length that suits the bus."""

import re

import pytest

from digital_neuron import UserError
from digital_neuron.sim.sources import rtl_folder

pytest.importorskip("litex_boards", reason="LiteX is not installed: see requirements-soc.txt")

from migen import Instance

from dn_tools.soc.design import SimulatedSoC, Wiring


def test_every_port_is_connected_the_right_way_and_at_its_width():
    core = SimulatedSoC(Wiring()).digital_neuron
    (instance,) = (item for item in core._fragment.specials if isinstance(item, Instance))
    kinds = {Instance.Input: "input", Instance.Output: "output"}
    connected = {
        item.name: (kinds[type(item)], 1 if item.name in ("clk_i", "rst_ni") else len(item.expr))
        for item in instance.items
        if type(item) in kinds
    }
    header = (rtl_folder() / "dn_top.v").read_text()
    ports = re.findall(r"^    (input|output) +wire +(?:\[ *(\d+):0\] +)?(\w+)", header, re.M)
    assert connected == {name: (way, int(top or 0) + 1) for way, top, name in ports}


@pytest.mark.parametrize(
    ("memory", "bits", "beats"), [("dram", 32, 256), ("bus", 32, 64), ("bus", 64, 128)]
)
def test_the_burst_length_suits_the_bus(memory, bits, beats):
    soc = SimulatedSoC(Wiring(memory=memory, bus_bits=bits))
    assert soc.digital_neuron.parameters["MAX_BURST"] == beats


@pytest.mark.parametrize(
    ("wiring", "complaint"),
    [
        (Wiring({"MAX_BURST": 128}, "bus"), "at most 64 on a 32-bit bus"),
        (Wiring({"TILES": 1}), "no parameter TILES"),
        (Wiring({"NTS": 3}), "cannot be built"),
        (Wiring(memory="sram"), "memory must be"),
    ],
)
def test_what_cannot_work_is_refused(wiring, complaint):
    with pytest.raises(UserError, match=complaint):
        SimulatedSoC(wiring)
