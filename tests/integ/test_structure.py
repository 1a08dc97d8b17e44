"""What a synthesis tool sees: memories, no latch and no multiplier. And the FuseSoC core."""

import re
import shutil

import pytest

from digital_neuron.schedule import Hardware
from digital_neuron.sim.sources import rtl, rtl_folder
from dn_tools.checkout import ROOT
from dn_tools.fpga.structure import structure_of
from dn_tools.fpga.variant import LENET_SIZED, fpga_sources

CORE = (ROOT / "digital-neuron.core").read_text()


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


def test_the_top_level_has_memories_and_no_latch_or_multiplier(tmp_path):
    hardware = Hardware()
    found = structure_of("dn_top", hardware.parameters, tmp_path)
    assert (found.latches, found.multipliers, found.unfit_rams) == ([], [], [])
    assert found.ram_bits == (
        hardware.w_rows * 800 * 12
        + hardware.param_rows * 32 * (32 + 7)
        + hardware.slots * 32 * 32
        + (hardware.fmap_bytes + hardware.out_bytes + 16 * hardware.program_beats + 32 * 256) * 8
    )
    assert found.ram_bits <= 512 * 1024 * 8


@pytest.mark.parametrize(
    ("fault", "top", "file", "old", "new"),
    [
        ("multipliers", "dn_requant", "output/dn_requant.v", "acc << 1", "acc * scale_i"),
        ("latches", "dn_requant", "output/dn_requant.v", "2'd0: extra = 35'd0;", "2'd0: ;"),
        ("unfit_rams", "dn_row_bank", "memory/dn_ram.v", "(* no_rw_check *)", "(* mem2reg *)"),
    ],
)
def test_each_would_be_noticed(fault, top, file, old, new, plant, tmp_path):
    plant(file, old, new)
    assert getattr(structure_of(top, {}, tmp_path / "work"), fault)


def test_the_core_file_lists_the_rtl():
    listed = {ROOT / name for name in re.findall(r"\b(?:rtl|fpga)/[\w/]+\.v\b", CORE)}
    assert listed == {*rtl().sources, *fpga_sources()}
    text = "".join(path.read_text() for path in listed)
    assert set(re.findall(r"\w+\.vh(?=:)", CORE)) == set(re.findall(r'`include "(.*)"', text))


def test_the_core_file_synthesises_what_make_fpga_measures():
    settings = {name: int(value) for name, value in re.findall(r"- (\w+)=(\d+)", CORE)}
    assert settings == LENET_SIZED.parameters
