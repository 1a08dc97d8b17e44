"""The cell library: Oklahoma State University's 180 nm cells, as Debian packages them."""

import os
import shutil
import subprocess
from pathlib import Path

from digital_neuron.messages.errors import UserError
from digital_neuron.sim.cache import cached

PACKAGE = "qflow-tech-osu018"
VARIABLE = "DN_LIBERTY"
_FILE = Path("usr/share/qflow/tech/osu018/osu018_stdcells.lib")
_ADVICE = f"run 'sudo apt install {PACKAGE}', or set {VARIABLE} to a copy of {_FILE.name}"


def installed_library() -> Path | None:
    """The Liberty file, if it needs no download."""
    if chosen := os.environ.get(VARIABLE):
        if not Path(chosen).is_file():
            raise UserError(f"{chosen}: is not a file, and {VARIABLE} names it")
        return Path(chosen).absolute()
    return "/" / _FILE if ("/" / _FILE).is_file() else None


def library_file() -> Path:
    """The Liberty file. If it is not installed, it is unpacked into the cache, without root."""
    return installed_library() or cached(PACKAGE, _fetch) / _FILE.name


def _fetch(folder: Path) -> None:
    try:
        subprocess.run(
            ["apt-get", "download", PACKAGE], cwd=folder, capture_output=True, check=True
        )
        (archive,) = folder.glob("*.deb")
        subprocess.run(["dpkg-deb", "-x", archive, folder], capture_output=True, check=True)
        shutil.move(folder / _FILE, folder)
    except (OSError, ValueError, subprocess.CalledProcessError) as error:
        raise UserError(f"the cell library is missing: {_ADVICE}") from error
