"""The lint, the proofs and the speed benchmark can each fail."""

import shutil

import pytest

from digital_neuron.sim.sources import rtl_folder
from dn_tools import lint
from dn_tools.bench.speed.__main__ import is_within_limits
from dn_tools.formal.algebra import unproved_bits
from dn_tools.formal.plan import proofs
from dn_tools.fpga.variant import fpga_files

NEEDS_ICARUS = pytest.mark.skipif(not shutil.which("iverilog"), reason="Icarus is not installed")


@pytest.mark.parametrize(
    "says", [lint.verilator_says, pytest.param(lint.icarus_says, marks=NEEDS_ICARUS)]
)
def test_lint_reports_a_warning(says, tmp_path):
    file = tmp_path / "pick.v"
    design = lint.Design("", "pick", {"BIT": 1}, [file])
    file.write_text(
        "module pick #(parameter BIT = 0) (input wire [1:0] a, output wire y);\n"
        "  assign y = ^a[BIT:0];\nendmodule\n"
    )
    assert not says(design)
    assert "pick.v:2" in says(lint.Design("", "pick", {"BIT": 2}, [file]))


def test_lint_reports_an_unlisted_file_and_a_long_line(tmp_path, monkeypatch):
    copy = shutil.copytree(rtl_folder(), tmp_path / "rtl")
    monkeypatch.setenv("DN_RTL", str(copy))
    (copy / "dn_stray.v").write_text("/" * 101)
    assert sum("dn_stray.v" in fault for fault in lint.layout_faults()) == 2


@pytest.mark.parametrize("proof", proofs(), ids=lambda proof: proof.name)
def test_every_proof_has_bugs_that_still_fit_the_rtl(proof):
    assert proof.bugs
    for bug in proof.bugs:
        file, stand_in = rtl_folder() / bug.file, fpga_files().get(f"rtl/{bug.file}")
        text = (stand_in if stand_in and (proof.fpga or not file.exists()) else file).read_text()
        assert bug.planted_in(text) != text


@pytest.mark.parametrize(("subtracted", "is_proved"), [([1, 2], True), ([2, 1], False)])
def test_algebra_proves_only_what_is_zero(subtracted, is_proved):
    def cell(kind, a, b, y):
        unsigned = {"A_SIGNED": "0", "B_SIGNED": "0"}
        return {"type": kind, "parameters": unsigned, "connections": {"A": a, "B": b, "Y": y}}

    cells = {
        "sum": cell("$add", [1, 2], [3, 4], [5, 6]),
        "less_b": cell("$sub", [5, 6], [3, 4], [7, 8]),
        "less_a": cell("$sub", [7, 8], subtracted, [9, 10]),
    }
    module = {"ports": {"difference": {"bits": [9, 10]}}, "cells": cells}
    assert (unproved_bits(module) == 0) == is_proved


@pytest.mark.parametrize(
    ("part", "within", "beyond"),
    [
        ("simulation", {"Ratio": 0.5}, {"Ratio": 0.49}),
        ("model", {"Ratio": 20}, {"Ratio": 21}),
        ("scheduling", {"Ratio": None}, {"Ratio": 11.1}),
        ("scaling", {"Ratio": 11}, {"Ratio": 11.1}),
        ("scaling", {"Ratio": 9, "More memory, MB": 19, "More data, MB": 9}, {"More data, MB": 8}),
    ],
)
def test_a_missed_speed_target_is_reported(part, within, beyond):
    assert is_within_limits(part, within)
    assert not is_within_limits(part, within | beyond)
