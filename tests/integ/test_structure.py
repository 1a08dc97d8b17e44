"""What a synthesis tool sees: memories, no latch and no multiplier. And the FuseSoC core."""

import re
import shutil

import pytest

from digital_neuron.sim.sources import rtl, rtl_folder
from dn_models.geometry import Hardware
from dn_tools.checkout import ROOT
from dn_tools.fpga.variant import LENET_SIZED, fpga_files
from integ.structure import structure_of

CORE = (ROOT / "digital-neuron.core").read_text()
BASELINES_ONLY = "rtl/include/dn_booth.vh"
MOST_FREE_RUNNING = {4: 158, 1: 119}
"""Flip-flops with no enable, by the NTs: valid flags, and the count of the watchdog."""


@pytest.fixture
def plant(tmp_path, monkeypatch):
    """Edit a copy of the RTL, and use the copy from then on."""
    copy = shutil.copytree(rtl_folder(), tmp_path / "planted")
    monkeypatch.setenv("DN_RTL", str(copy))

    def edit(file, old, new):
        text = (copy / file).read_text()
        assert old in text
        (copy / file).write_text(text.replace(old, new))

    return edit


@pytest.mark.parametrize("hardware", [Hardware(), Hardware(5, nts=1)], ids=["default", "one NT"])
def test_the_top_level_has_memories_and_no_latch_or_multiplier(hardware, tmp_path):
    found = structure_of("dn_top", hardware.parameters, tmp_path)
    assert (found.latches, found.multipliers, found.unfit_rams) == ([], [], [])
    assert found.ram_bits == 8 * hardware.memory_bytes <= 8 * 560 * 1024
    assert found.free_running_bits <= MOST_FREE_RUNNING[hardware.nts]


@pytest.mark.parametrize(
    ("fault", "top", "file", "old", "new"),
    [
        ("multipliers", "dn_requant", "output/dn_requant.v", "acc << 1", "acc * scale_i"),
        ("latches", "dn_requant", "output/dn_requant.v", "2'd0: extra = 35'd0;", "2'd0: ;"),
        ("free_running_bits", "dn_requant", "output/dn_requant.v", "(valid_i)", "(1'b1)"),
        ("unfit_rams", "dn_row_bank", "memory/dn_ram.v", "(* no_rw_check *)", "(* mem2reg *)"),
    ],
)
def test_each_would_be_noticed(fault, top, file, old, new, plant, tmp_path):
    plant(file, old, new)
    assert getattr(structure_of(top, {}, tmp_path / "work"), fault)


@pytest.mark.parametrize("copied", [False, True])
def test_the_core_file_lists_the_rtl(copied, request):
    if copied:
        request.getfixturevalue("plant")
    design = rtl()
    own = (*design.sources, *design.folder.glob("include/**/*.vh"))
    expected = {f"rtl/{path.relative_to(design.folder).as_posix()}" for path in own}
    expected |= {f"fpga/{path.name}" for path in fpga_files().values()}
    assert set(re.findall(r"\b(?:rtl|fpga)/[\w/]+\.vh?\b", CORE)) == expected - {BASELINES_ONLY}


def test_the_core_file_synthesises_what_make_fpga_measures():
    settings = {name: int(value) for name, value in re.findall(r"- (\w+)=(\d+)", CORE)}
    assert settings == LENET_SIZED.parameters
