import os
import shutil

import pytest

from digital_neuron.sim.sources import rtl_folder
from dn_tb.run.simulators import REQUIRE_ICARUS, has_icarus


@pytest.fixture
def icarus():
    if not has_icarus() and os.environ.get(REQUIRE_ICARUS) != "1":
        pytest.skip("Icarus Verilog is not installed")


@pytest.fixture
def plant(tmp_path, monkeypatch):
    """Switch to a copy of the RTL in which the element's sum passes through some more Verilog."""

    def edit(verilog):
        copy = shutil.copytree(rtl_folder(), tmp_path / "rtl")
        file = copy / "tile" / "dn_element.v"
        text = file.read_text().replace("module dn_element ", "module dn_sound_element ")
        file.write_text(text + _WRAPPER.replace("PLANTED", verilog))
        monkeypatch.setenv("DN_RTL", str(copy))

    return edit


_WRAPPER = """
module dn_element #(parameter WEIGHT_BITS = 8) (
    input  wire [199:0] x_i,
    input  wire [25*`DN_CODE_BITS(WEIGHT_BITS)-1:0] code_i,
    output wire [`DN_SUM_BITS(WEIGHT_BITS)-1:0] sum_o
);
  wire [`DN_SUM_BITS(WEIGHT_BITS)-1:0] sum;
  dn_sound_element #(WEIGHT_BITS) u_sound (.x_i(x_i), .code_i(code_i), .sum_o(sum));
  PLANTED
endmodule
"""
