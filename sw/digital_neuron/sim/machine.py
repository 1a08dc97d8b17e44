"""One simulated chip with its memory, in a process of its own, seen as a host sees it."""

import contextlib
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Self

from digital_neuron.messages.errors import CheckError, UserError
from digital_neuron.sim.cache import blaming_full_disks
from digital_neuron.sim.sources import rtl
from digital_neuron.sim.verilator import Build, build

HARNESS = Path(__file__).parent / "harness"
# Lint is `make lint`'s job: a newer Verilator's new warning must not stop a user's run.
FLAGS = ("-Wno-fatal", "-Wno-lint", "-Wno-style", "--no-timing")
# Left alone, Verilator writes out every lane of all 32 elements, which is slow to compile.
SPEED_FILE = HARNESS / "shared_logic.vlt"
SPEED_FLAGS = (
    "-fno-dfg",  # That optimiser doubles the build's time, for no gain in speed.
    *("--expand-limit", "8"),  # A wide operation stays one call.
    *("--output-split", "0"),  # The headers are read once.
)
PROBE_FILE = HARNESS / "dn_probe.sv"
# These cost build time, and pay only where no Python runs on each clock. They keep
# neighbouring bits out of wide concatenations, and unroll an element's lanes but not a RAM's bytes.
_HARNESS_FLAGS = ("-fno-assemble", "--unroll-count", "31", "-DDN_COUNT_ACTIVITY")
_WORD_BYTES = 4
_EXIT_SECONDS = 10


def build_system(
    parameters: Mapping[str, int],
    waves: bool = False,
    announce: Callable[[], object] | None = None,
) -> Path:
    """Build dn_top under the server that a Machine talks to."""
    whole = any(path.stem == "dn_engine" for path in rtl().sources)
    inside = [PROBE_FILE, HARNESS / "back_door.vlt"] if whole else []
    return build_harnessed(
        "dn_top", parameters, [HARNESS / "dn_server.cpp", *inside], waves, announce
    )


def build_harnessed(
    top: str,
    parameters: Mapping[str, int],
    main: Sequence[Path],
    waves: bool = False,
    announce: Callable[[], object] | None = None,
) -> Path:
    """Build any top level with the RTL, the harness's headers and the flags that dn_top gets."""
    control = [SPEED_FILE, HARNESS / "waves.vlt"] if waves else [SPEED_FILE]
    files = [*control, *rtl().sources, *sorted(HARNESS.glob("*.h")), *main]
    flags = [*FLAGS, *SPEED_FLAGS, *_HARNESS_FLAGS, *(["--trace"] if waves else [])]
    return build(Build(top, files, parameters, flags, "-O1" if waves else "-O2"), announce)


class Machine:
    """A context manager. Commands that return nothing are queued until one needs an answer."""

    def __init__(self, executable: Path, plusargs: Sequence[str] = ()) -> None:
        with blaming_full_disks():
            self._messages = tempfile.TemporaryFile()  # noqa: SIM115 - closed on exit
        ours, theirs = os.pipe()
        self._replies = os.fdopen(ours, "rb")
        try:
            # In a session of its own Ctrl-C reaches only us, and cannot look like a crash.
            self._process = subprocess.Popen(
                [executable, f"+replies={theirs}", *plusargs],
                stdin=subprocess.PIPE,
                stdout=self._messages,
                stderr=subprocess.STDOUT,
                pass_fds=[theirs],
                start_new_session=True,
            )
        except OSError as error:
            self._replies.close()
            self._messages.close()
            raise UserError(f"{executable}: cannot be run: {error.strerror}") from error
        finally:
            os.close(theirs)
        assert self._process.stdin
        self._commands = self._process.stdin

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        """Let the simulator finish its waveform, unless we are being interrupted."""
        if kind and not issubclass(kind, Exception):
            self.kill()
        with contextlib.suppress(BrokenPipeError):
            self._commands.close()
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(_EXIT_SECONDS)
        self.kill()
        with self._replies, self._messages:
            if self._process.wait() and kind is None:
                raise self._failure()

    def kill(self) -> None:
        """Stop at once. Another thread that waits for an answer gets a CheckError."""
        self._process.kill()

    def map(self, address: int, size: int, writable: bool = False) -> None:
        """Put memory at `address`. The RTL may read what is mapped, and write what is writable."""
        self._send("map_writable" if writable else "map", address, size)

    def unmap_all(self) -> None:
        self._send("unmap")

    def store(self, address: int, data: bytes) -> None:
        if data:
            self._send("store", address, len(data), data)

    def load(self, address: int, size: int) -> bytes:
        self._send("load", address, size)
        return self._receive(size)

    def write(self, register: int, value: int) -> None:
        self._send("write", register, value)

    def read(self, register: int) -> int:
        self._send("read", register)
        return self._receive_word()

    def wait_for_interrupt(self, limit: int) -> bool:
        """Run the clock until the interrupt. False if it has not come after `limit` clocks."""
        self._send("wait", limit)
        return bool(self._receive_word())

    def stall(self, seed: int) -> None:
        """Make the memory's channels stall at random from now on, or with 0 never."""
        self._send("stall", seed)

    def skip_counters(self, amount: int) -> None:
        """Add to every performance counter, through the back door."""
        self._send("skip_counters", amount)

    def skip_watchdog(self, clocks: int) -> None:
        """Make the watchdog believe that so many more clocks have passed in silence."""
        self._send("skip_watchdog", clocks)

    def activity(self) -> dict[str, int]:
        """The count of each DN_COUNT of the RTL, by its path. They start anywhere, and wrap."""
        self._send("activity")
        lines = self._receive(self._receive_word()).decode().splitlines()
        return {path: int(count) for path, count in map(str.split, lines)}

    def reset(self) -> None:
        self._send("reset")

    def _send(self, name: str, a: int = 0, b: int = 0, data: bytes = b"") -> None:
        try:
            self._commands.write(f"{name} {a:d} {b:d}\n".encode())
            self._commands.write(data)
        except BrokenPipeError:
            raise self._failure() from None

    def _receive(self, size: int) -> bytes:
        with contextlib.suppress(BrokenPipeError):
            self._commands.flush()
        data = self._replies.read(size)
        if len(data) != size:
            raise self._failure()
        return data

    def _receive_word(self) -> int:
        return int.from_bytes(self._receive(_WORD_BYTES), sys.byteorder)

    def _failure(self) -> CheckError:
        status = self._process.wait()
        self._messages.seek(0)
        said = self._messages.read().decode(errors="replace").strip()
        return CheckError(f"the simulator stopped: {said or f'exit status {status}'}")
