"""Everything that states the register map agrees with rtl/dn_regs.rdl."""

import subprocess
from pathlib import Path

from cocotb_tools.check_results import get_results
from cocotb_tools.runner import get_runner

from digital_neuron.sim.sources import rtl_folder
from digital_neuron.sim.verilator import Build, build, cocotb_harness
from dn_models.registers import FIELDS, ErrorCode, Register
from dn_tools import regmap
from dn_tools.checkout import ROOT

BENCH = Path(__file__).with_name("regs_bench.py")


def test_generated_files_are_current():
    stale = [path.name for path, text in regmap.generate().items() if path.read_text() != text]
    assert not stale, "run: python -m dn_tools.regmap"


def test_a_moved_register_changes_every_generated_file(tmp_path):
    moved = tmp_path / "moved.rdl"
    moved.write_text(regmap.SOURCE.read_text().replace("@ 0x6C", "@ 0x70"))
    assert all(path.read_text() != text for path, text in regmap.generate(moved).items())


def test_the_c_header_is_freestanding_and_agrees_with_python():
    facts = [f"DN_REG_{register.name} == {register:d}" for register in Register]
    facts += [f"DN_ERROR_{code.name} == {code:d}" for code in ErrorCode]
    facts += [
        f"DN_{name.replace('.', '_')}_MASK == {field.mask}u"
        for name, field in FIELDS.items()
        if field.width < 32
    ]
    source = '#include "dn_regs.h"\n' + "".join(f'_Static_assert({f}, "");\n' for f in facts)
    command = ["g++", "-xc", "-std=c11", "-pedantic-errors", "-nostdinc", "-fsyntax-only", "-"]
    subprocess.run(command, input=source, text=True, cwd=ROOT / "driver", check=True)


def test_the_rtl_follows_the_description(tmp_path, monkeypatch):
    main, flags = cocotb_harness()
    files = [rtl_folder() / "bus/dn_regs.v", rtl_folder() / "control/dn_counters.v", main]
    executable = build(Build("dn_regs", files, {}, [*flags, "--public-flat-rw"], "-O0"))
    monkeypatch.syspath_prepend(BENCH.parent)
    results = get_runner("verilator").test(
        BENCH.stem,
        "dn_regs",
        "top",
        "verilog",
        seed=1,
        build_dir=executable.parent,
        test_dir=tmp_path,
    )
    assert get_results(results) == (BENCH.read_text().count("@cocotb.test"), 0)
