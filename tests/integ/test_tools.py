"""The lint, the proofs and the speed benchmark can each fail."""

import shutil

import pytest

from digital_neuron.sim.sources import rtl_folder
from dn_tools import lint
from dn_tools.bench.speed.__main__ import misses
from dn_tools.bench.speed.model import ModelTime
from dn_tools.bench.speed.scaling import Scaling, Usage
from dn_tools.bench.speed.simulation import Rates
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


def scaling(ratio, megabytes):
    return Scaling("run", Usage(1, 1, 1, 50, 1), Usage(10, 1, ratio, megabytes, 10), ratio)


@pytest.mark.parametrize(
    ("within", "beyond"),
    [
        (Rates(8, 50, 100, 0.5), Rates(8, 49, 100, 0.49)),
        (ModelTime("net", 1, 20, 1, 20), ModelTime("net", 1, 21, 1, 21)),
        (scaling(11, 50), scaling(11.1, 50)),
        (scaling(10, 69), scaling(10, 70)),
    ],
)
def test_a_missed_speed_target_is_reported(within, beyond):
    assert not list(misses(within))
    assert list(misses(beyond))
