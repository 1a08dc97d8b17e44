"""Install programs from conda-forge into the build cache, on a machine that need have no conda."""

import asyncio
import os
import re
import sys
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from digital_neuron.messages.errors import UserError
from digital_neuron.sim import children
from digital_neuron.sim.cache import cache_folder, cached

CHANNEL = "conda-forge"
_NOT_NEEDED = ("gxx_impl", "clangxx_impl", "flex", "graphviz", "make", "perl", "python")
"""Starts of the names of dependencies that the machine has already, or that we never call.
Without them Verilator is a download of 12 MB, and not of 250."""


@dataclass(frozen=True)
class Package:
    """A pinned package. `setting` is the variable that names the user's own build of it."""

    name: str
    version: str
    setting: str

    def __str__(self) -> str:
        return f"{self.name}-{self.version}"


def prefix(package: Package) -> Path:
    """The folder that has the package's `bin`. The first call on a machine downloads it."""
    return _prefix(package, cache_folder())


@cache
def _prefix(package: Package, _cache: Path) -> Path:
    def fill(folder: Path) -> None:
        print(f"Installing {package.name} {package.version} from conda-forge", file=sys.stderr)
        # A process of its own, since the caller may already be inside an event loop.
        with children.scratch_folder() as downloads:
            arguments = (CHANNEL, package.name, package.version, folder, downloads)
            result = children.run([sys.executable, "-m", __name__, *arguments])
            if result.returncode:
                raise _failure(package, result.stdout)

    return cached(f"{package}-{sys.platform}-{os.uname().machine}", fill)


def _failure(package: Package, said: str) -> UserError:
    cause = (said.strip().splitlines() or ["the installer was killed"])[-1]
    return UserError(
        f"{package.name} {package.version} could not be installed from conda-forge "
        f"({cause}). Check the network and HTTPS_PROXY; or install {package.name} from its "
        f"makers or your distribution and set {package.setting} to it; or copy the folder "
        f"{cache_folder()} from a machine that is online."
    )


async def _install(channel: str, name: str, version: str, folder: str, downloads: str) -> None:
    from rattler import Gateway, VirtualPackage, install, solve

    records = await solve(
        [channel],
        [f"{name}=={version}"],
        gateway=Gateway(cache_dir=Path(downloads, "index")),
        virtual_packages=VirtualPackage.detect(),
    )
    solved = {record.name.normalized: record for record in records}
    needed, waiting = {}, [name]
    while waiting:
        wanted = waiting.pop()
        if wanted in solved and wanted not in needed and not wanted.startswith(_NOT_NEEDED):
            needed[wanted] = solved[wanted]
            waiting += [re.split(r"[^\w.-]", spec)[0] for spec in solved[wanted].depends]
    await install(
        list(needed.values()), folder, cache_dir=Path(downloads, "packages"), show_progress=False
    )


def _main() -> int:
    try:
        asyncio.run(_install(*sys.argv[1:]))
    except Exception as error:  # rattler's errors share no base class
        cause = " ".join(str(error).split()).rpartition("Caused by: ")[2]
        print(cause[:200] or type(error).__name__, flush=True)
        return 1
    return 0


if __name__ == "__main__":
    # Python's own shutdown can end in a fatal error while rattler's threads are still at work.
    os._exit(_main())
