"""Run programs that cannot outlive this process, however it ends."""

import os
import signal
import subprocess
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

from digital_neuron.sim.cache import blaming_full_disks

# Each guard is a shell that waits for the end of a pipe which only this process holds. That needs
# no signal handler, so it works from any thread, in a host program, and after SIGKILL too.
_KILL_GROUP = "read _; kill -KILL 0"
_REMOVE_FOLDER = 'read _; for _ in 1 2 3; do rm -rf "$0" && break; sleep 1; done'


def run(
    command: Sequence[str | Path],
    folder: Path | None = None,
    environment: Mapping[str, str] | None = None,
) -> subprocess.CompletedProcess[str]:
    """Run a program to its end. Both of its streams arrive in `stdout`."""
    # Python passes over a TMPDIR in which it cannot write, and so must the program.
    environment = {**(environment or os.environ), "TMPDIR": tempfile.gettempdir()}
    with _guard(_KILL_GROUP) as guard:
        try:
            return subprocess.run(
                command,
                cwd=folder,
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                text=True,
                errors="replace",
                check=False,
                process_group=guard.pid,
            )
        finally:
            os.killpg(guard.pid, signal.SIGKILL)


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """A temporary folder that is removed even if this process is killed."""
    with blaming_full_disks():
        folder = tempfile.mkdtemp(prefix="digital-neuron-")
    with _guard(_REMOVE_FOLDER, folder), blaming_full_disks():
        yield Path(folder)


def _guard(script: str, *arguments: str) -> subprocess.Popen[bytes]:
    return subprocess.Popen(
        ["/bin/sh", "-c", script, *arguments],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        process_group=0,
    )
