"""A full temporary or cache folder is named as the cause, whichever program runs into it."""

import errno
import io
import json
import os
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest

from digital_neuron.messages.errors import CheckError
from digital_neuron.sim import conda_forge, verilator
from digital_neuron.sim.cache import FullDisk, cached
from dn_tools.checkout import exit_status

PROLOGUE = """
from pathlib import Path
from digital_neuron import UserError
from digital_neuron.sim import conda_forge, verilator
try:
    {}
except UserError as error:
    print(error)
"""
BUILD = "verilator.build(verilator.Build('a', [Path('a.v').absolute(), Path('a.cpp').absolute()]))"
INSTALL = """conda_forge.CHANNEL = Path('channel').absolute().as_uri()
    conda_forge.prefix(conda_forge.Package('large', '1', 'DN_LARGE'))"""


@pytest.fixture
def on_small_disk(tmp_path):
    """Runs Python with one setting on a file system of its own, which only that process sees."""
    (small := tmp_path / "small").mkdir()

    def mounted(size, *command, **options):
        script = f'mount -t tmpfs -o size={size} none "$0" && exec "$@"'
        words = ["unshare", "--map-root-user", "--mount", "sh", "-c", script, small, *command]
        return subprocess.run(words, capture_output=True, text=True, cwd=tmp_path, **options)

    if mounted("4k", "true").returncode:
        pytest.skip("this machine does not let a process mount a small file system")

    def run(setting, size, code, **settings):
        environment = {**os.environ, **settings, setting: str(small)}
        result = mounted(size, sys.executable, "-c", PROLOGUE.format(code), env=environment)
        advice = f"{small}: no space left; free some, or set {setting} to a folder on another disk"
        assert result.stdout.strip() == advice, result.stderr

    return run


@pytest.mark.parametrize("size", ["4k", "32k", "128k"])
def test_a_build_that_fills_the_temporary_folder(on_small_disk, tmp_path, size):
    conda_forge.prefix(verilator.PACKAGE)
    (tmp_path / "a.v").write_text("module a; endmodule\n")
    (tmp_path / "a.cpp").write_text("double sc_time_stamp() { return 0; }\nint main() {}\n")
    on_small_disk("TMPDIR", size, BUILD)


@pytest.mark.parametrize("setting", ["TMPDIR", "DN_CACHE"])
def test_a_download_that_fills_either_folder(on_small_disk, tmp_path, setting):
    record = {"name": "large", "version": "1", "build": "0", "build_number": 0, "subdir": "noarch"}
    paths = [{"_path": "zeros", "path_type": "hardlink"}]
    members = {
        "info/index.json": json.dumps(record).encode(),
        "info/paths.json": json.dumps({"paths": paths, "paths_version": 1}).encode(),
        "zeros": bytes(2 << 20),
    }
    (folder := tmp_path / "channel/noarch").mkdir(parents=True)
    with tarfile.open(folder / "large-1-0.tar.bz2", "w:bz2") as archive:
        for name, content in members.items():
            member = tarfile.TarInfo(name)
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
    (folder / "repodata.json").write_text(json.dumps({"packages": {"large-1-0.tar.bz2": record}}))
    on_small_disk(setting, "1m", INSTALL, DN_CACHE=str(tmp_path / "cache"))


@pytest.mark.parametrize("number", [errno.ENOSPC, errno.EDQUOT])
def test_a_programs_own_word_is_taken_though_there_seems_to_be_room(tmp_path, monkeypatch, number):
    def fill(folder):
        raise CheckError(f"did not compile:\nerror writing to a.s: {os.strerror(number)}")

    monkeypatch.setenv("DN_CACHE", str(tmp_path))
    with pytest.raises(FullDisk, match="set TMPDIR or DN_CACHE"):
        cached("entry", fill)


def test_a_tool_that_cannot_write_its_results_gives_no_traceback(capsys):
    assert exit_status(lambda: Path("/dev/full").write_text("results")) == 2
    assert os.strerror(errno.ENOSPC) in capsys.readouterr().err
