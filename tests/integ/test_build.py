"""The build cache, and what a user is told when a build cannot be made."""

import shutil
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from digital_neuron.errors import CheckError, UserError
from digital_neuron.sim import verilator
from digital_neuron.sim.cache import cached, digest
from digital_neuron.sim.verilator import Build, build

MAIN = """#include <cstdio>
#include "Vtop.h"
double sc_time_stamp() { return 0; }
int main() { Vtop top; top.eval(); std::printf("%d", top.y); }
"""


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("DN_CACHE", str(tmp_path / "my cache"))


@pytest.fixture
def design(tmp_path, monkeypatch):
    monkeypatch.setenv("DN_RTL", str(tmp_path))
    (tmp_path / "offset.vh").write_text("`define OFFSET 10\n")
    (tmp_path / "main.cpp").write_text(MAIN)
    (tmp_path / "sum.v").write_text(
        '`include "offset.vh"\n'
        "module sum #(parameter N = 0) (output [31:0] y); assign y = N + `OFFSET; endmodule\n"
    )
    return lambda n: Build("sum", [tmp_path / "sum.v", tmp_path / "main.cpp"], {"N": n}, (), "-O0")


def test_a_changed_parameter_or_include_gives_a_new_build(design, tmp_path):
    assert subprocess.check_output([build(design(1))]) == b"11"
    assert subprocess.check_output([build(design(2))]) == b"12"
    build(design(2), announce=lambda: pytest.fail("built twice"))
    (tmp_path / "offset.vh").write_text("`define OFFSET 20\n")
    assert subprocess.check_output([build(design(2))]) == b"22"


def test_a_syntax_error_names_its_file_and_line(design, tmp_path):
    (tmp_path / "sum.v").write_text("module sum;\nnonsense here and there\nendmodule\n")
    with pytest.raises(CheckError, match=r"rtl/sum\.v:2"):
        build(design(1))


def test_verilator_may_be_installed_in_a_folder_with_a_space(design, cache, tmp_path, monkeypatch):
    moved = tmp_path / "my packages" / "verilator"
    shutil.copytree(verilator._wheel(), moved)
    monkeypatch.setattr(verilator, "_wheel", lambda: moved)
    assert subprocess.check_output([build(design(3))]) == b"13"


@pytest.mark.parametrize("tool", ["make", "g++", "perl"])
def test_a_missing_tool_gets_one_line(tool, design, cache, monkeypatch):
    which = shutil.which
    monkeypatch.setattr(shutil, "which", lambda name: None if name == tool else which(name))
    with pytest.raises(UserError) as error:
        build(design(1))
    assert f"apt install {tool}'" in str(error.value)
    assert "\n" not in str(error.value)


def test_a_verilator_of_ones_own_is_used(design, tmp_path, monkeypatch):
    own = tmp_path / "own"
    own.write_text("#!/bin/sh\necho my own Verilator\nexit 1\n")
    own.chmod(0o755)
    monkeypatch.setenv("DN_VERILATOR", str(own))
    with pytest.raises(CheckError, match="my own Verilator"):
        build(design(1))
    monkeypatch.setenv("DN_VERILATOR", str(tmp_path / "absent"))
    with pytest.raises(UserError, match="absent is not a program"):
        build(design(1))


@pytest.mark.parametrize("text", ["0", "-1", "two"])
def test_a_bad_job_count_is_refused(text, monkeypatch):
    monkeypatch.setenv("DN_JOBS", text)
    with pytest.raises(UserError, match="DN_JOBS"):
        verilator.job_count()


def test_of_those_who_ask_together_one_fills(cache):
    fills = []

    def fill(folder):
        fills.append(folder)
        time.sleep(0.1)
        (folder / "file").write_text("whole")

    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda _: (cached("entry", fill) / "file").read_text(), range(4)))
    assert found == ["whole"] * 4
    assert len(fills) == 1


def test_an_interrupted_fill_leaves_nothing_behind(cache):
    def interrupted(folder):
        (folder / "half").touch()
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        cached("entry", interrupted)
    entry = cached("entry", lambda folder: (folder / "whole").touch())
    assert [path.name for path in entry.iterdir()] == ["whole"]


def test_a_cache_that_cannot_be_made_names_the_setting(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("DN_CACHE", str(tmp_path / "file"))
    with pytest.raises(UserError, match="DN_CACHE"):
        cached("entry", lambda folder: None)


def test_the_digest_sees_where_parts_end():
    assert digest("ab", "c") != digest("a", "bc")
