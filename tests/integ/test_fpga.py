"""The sums behind `make fpga`."""

from collections import Counter
from pathlib import Path

import pytest

from digital_neuron import examples
from digital_neuron.messages.errors import CheckError
from digital_neuron.schedule import predict, schedule
from dn_models.geometry import Hardware
from dn_tb.run.hierarchy import code_of
from dn_tools.blocks import Block, Mapped
from dn_tools.fpga.area import area_by_block, area_of
from dn_tools.fpga.pack import used_luts
from dn_tools.fpga.variant import LENET_SIZED


def test_every_copy_of_a_block_counts_with_its_carry_cells_and_lut_ram():
    array, nt, element = (Block(name, ()) for name in ("dn_array", "dn_nt", "dn_element"))
    design = {
        array: Mapped(Counter(LUT4=1), Counter({nt: 4}), Path()),
        nt: Mapped(Counter(TRELLIS_DPR16X4=1, DP16KD=2), Counter({element: 8}), Path()),
        element: Mapped(Counter(LUT4=10, CCU2C=3, MULT18X18D=1), Counter(), Path()),
    }
    total = area_by_block(design)["Total"]
    luts = {"luts": 537, "logic": 321, "carry": 192, "lut_ram": 24}
    assert total == luts | {"flip_flops": 0, "block_rams": 8, "dsps": 32}


def test_a_cell_of_unknown_area_is_not_taken_as_free():
    with pytest.raises(CheckError, match="PFUMX"):
        area_of({"PFUMX": 1})


def test_the_packed_count_is_nextpnrs_or_an_error():
    log = "Info: \t  TRELLIS_FF:   21/  83640   0%\nInfo: \t TRELLIS_COMB: 107001/  83640  127%\n"
    assert used_luts(log) == 107001
    with pytest.raises(CheckError, match="did not say"):
        used_luts(log.splitlines()[0])


def test_a_block_depends_on_what_it_holds_but_only_on_the_ports_of_other_blocks():
    found = code_of("dn_nt", stop_at=["dn_element", "dn_deep_element"])
    sources = {path.name: text for path, text in found.items()}
    assert {"dn_ram.v", "dn_csa.v", "dn_isa.vh"} < sources.keys()
    assert "dn_mbs.v" not in sources
    assert "sum_o" in sources["dn_element.v"]
    assert "endmodule" not in sources["dn_element.v"]


def test_the_memories_that_are_measured_cost_lenet_no_clock():
    network = examples.compile_lenet(5).network
    small, default = (predict(schedule(network, each)) for each in (LENET_SIZED, Hardware(5)))
    assert small.clocks <= default.clocks
