"""A signal during a write leaves the old files and nothing else, in any program that writes."""

import os
import signal
import subprocess
import sys

import pytest

WRITES = {
    "one file": "atomic.write_atomically(Path('old'), 'new')",
    "several": "atomic.write_together({Path('old'): b'new', Path('other'): b'new'})",
    "the cache": "cache.cached('entry', lambda folder: os.fsync(0))",
}
SCRIPT = """
import os, resource, signal
from pathlib import Path
from digital_neuron.files import atomic
{imports}
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
signal.signal({number}, signal.{disposition})
def signal_now_and_in_the_clearing_up(_, unlink=os.unlink):
    os.unlink = lambda *given, **named: (signal.raise_signal({number}), unlink(*given, **named))
    signal.raise_signal({number})
os.fsync = signal_now_and_in_the_clearing_up
{write}
"""


def signalled(folder, write, number, disposition="SIG_DFL"):
    """The signal comes while the write is under way, and again while it is cleared up."""
    (folder / "old").write_text("old")
    imports = "from digital_neuron.sim import cache" if "cache" in write else ""
    script = SCRIPT.format(imports=imports, number=number, disposition=disposition, write=write)
    environment = {**os.environ, "DN_CACHE": str(folder)}
    status = subprocess.call([sys.executable, "-c", script], cwd=folder, env=environment)
    left = {path.name for path in folder.iterdir()} - {"locks", "seals"}
    return status, left, (folder / "old").read_text()


@pytest.mark.parametrize("write", WRITES)
def test_a_hang_up_ends_the_program_once_it_has_cleared_up(tmp_path, write):
    assert signalled(tmp_path, WRITES[write], signal.SIGHUP) == (-signal.SIGHUP, {"old"}, "old")


@pytest.mark.parametrize("name", ["TERM", "QUIT", "ALRM", "USR1", "USR2", "XCPU"])
def test_so_do_the_other_signals(tmp_path, name):
    number = signal.Signals[f"SIG{name}"]
    assert signalled(tmp_path, WRITES["one file"], number) == (-number, {"old"}, "old")


def test_under_nohup_the_write_goes_on(tmp_path):
    assert signalled(tmp_path, WRITES["one file"], signal.SIGHUP, "SIG_IGN") == (0, {"old"}, "new")
