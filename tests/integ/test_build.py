"""The build cache, and what a user is told when a build cannot be made."""

import os
import select
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from digital_neuron.messages.errors import CheckError, UserError
from digital_neuron.sim import conda_forge, verilator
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


def test_a_cache_may_be_copied_to_a_folder_with_a_space_and_no_network(
    design, tmp_path, monkeypatch
):
    installed, moved = conda_forge.prefix(verilator.PACKAGE), tmp_path / "my cache"
    shutil.copytree(installed, moved / installed.name, symlinks=True)
    shutil.copytree(installed.parent / "seals", moved / "seals")
    monkeypatch.setenv("DN_CACHE", str(moved))
    monkeypatch.setattr(conda_forge, "CHANNEL", (tmp_path / "absent").as_uri())
    assert subprocess.check_output([build(design(3))]) == b"13"


def test_a_channel_out_of_reach_gets_one_line_of_alternatives(design, cache, tmp_path, monkeypatch):
    monkeypatch.setattr(conda_forge, "CHANNEL", (tmp_path / "absent").as_uri())
    with pytest.raises(UserError, match=r"could not be installed.*DN_VERILATOR.*copy") as error:
        build(design(1))
    assert "\n" not in str(error.value)


@pytest.mark.parametrize(
    "damage",
    [
        lambda path: path.write_text("whale"),
        lambda path: path.write_text(""),
        lambda path: path.chmod(0o644),
        lambda path: path.unlink(),
        lambda path: (path.parents[1] / "seals" / path.parent.name).write_text("[1"),
    ],
    ids=["changed", "emptied", "not executable", "deleted", "seal damaged"],
)
def test_a_damaged_entry_is_made_again(cache, damage):
    fills = []

    def fill(folder):
        fills.append(folder)
        (folder / "program").write_text("whole")
        (folder / "program").chmod(0o755)

    damage(cached("entry", fill) / "program")
    assert (cached("entry", fill) / "program").read_text() == "whole"
    cached("entry", fill)
    assert len(fills) == 2


@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGKILL, signal.SIGINT])
def test_a_killed_build_leaves_no_compiler_and_no_folder(design, tmp_path, ending):
    os.mkfifo(tmp_path / "alive")
    (tmp_path / "scratch").mkdir()
    compiler = tmp_path / "slow-g++"
    compiler.write_text(f"#!/bin/sh\nexec >'{tmp_path}/alive'\necho started\nexec sleep 600\n")
    compiler.chmod(0o755)
    script = (
        "import signal; from pathlib import Path; from digital_neuron.sim.verilator import *;"
        "signal.signal(signal.SIGINT, signal.default_int_handler);"
        "build(Build('sum', [Path('sum.v').absolute(), Path('main.cpp').absolute()]))"
    )
    environment = {**os.environ, "DN_CXX": str(compiler), "TMPDIR": str(tmp_path / "scratch")}
    builder = subprocess.Popen([sys.executable, "-c", script], cwd=tmp_path, env=environment)
    alive = os.open(tmp_path / "alive", os.O_RDONLY | os.O_NONBLOCK)

    def heard():
        assert select.select([alive], [], [], 120)[0]
        return os.read(alive, 100)

    assert heard() == b"started\n"
    builder.send_signal(ending)
    builder.wait()
    assert heard() == b""  # Nothing holds the pipe's other end.
    os.close(alive)
    for _ in range(600):
        if not any((tmp_path / "scratch").iterdir()):
            break
        time.sleep(0.1)
    assert list((tmp_path / "scratch").iterdir()) == []


@pytest.mark.parametrize("tool", ["make", "g++"])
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
