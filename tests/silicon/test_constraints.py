"""rtl/dn_top.sdc, as OpenSTA reads it."""

import re
import shutil
import subprocess

import pytest

from digital_neuron.sim.sources import rtl_folder

SDC = (rtl_folder() / "dn_top.sdc").read_text()
PORTS = re.findall(
    r"^ +(input|output) +wire +(?:\[ *(\d+):0\] +)?(\w+)",
    (rtl_folder() / "dn_top.v").read_text(),
    re.MULTILINE,
)

pytestmark = pytest.mark.skipif(not shutil.which("sta"), reason="OpenSTA is not installed")


def timed(sdc, liberty, folder):
    """What OpenSTA says of a block that has dn_top's ports, and a flip-flop at each bit."""
    lines = [f"module dn_top ({', '.join(name for _, _, name in PORTS)});"]
    lines += [f"{way} {f'[{top}:0]' * bool(top)} {name};" for way, top, name in PORTS]
    for way, top, name in PORTS[1:]:
        for bit in range(int(top or 0) + 1):
            net = f"{name}[{bit}]" if top else name
            pins = f".D({net})" if way == "input" else f".D(rst_ni), .Q({net})"
            lines.append(f"sg13g2_dfrbpq_1 {name}_{bit} (.CLK(clk_i), .RESET_B(rst_ni), {pins});")
    (folder / "top.v").write_text("\n".join([*lines, "endmodule"]))
    script = [
        *(f"read_liberty {{{liberty}}}", "read_verilog top.v", "link_design dn_top"),
        *("set dn_period 20", sdc, "check_setup -verbose", "report_checks -to irq_o"),
    ]
    (folder / "run.tcl").write_text("\n".join(script) + "\n")
    command = ["sta", "-no_splash", "-exit", "run.tcl"]
    return subprocess.check_output(command, cwd=folder, stderr=subprocess.STDOUT, text=True)


def test_every_port_is_constrained(sg13g2, tmp_path):
    said = timed(SDC, sg13g2, tmp_path)
    assert not re.search(r"Error|Warning: There|not found", said), said
    assert re.search(r"-5\.00 +14\.75 +output external delay", said), said


def test_a_forgotten_port_would_be_noticed(sg13g2, tmp_path):
    assert "Warning: There" in timed(SDC.replace(" m_axi_rlast", ""), sg13g2, tmp_path)
