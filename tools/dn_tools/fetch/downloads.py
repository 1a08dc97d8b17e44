"""Get what a source names into a scratch folder, once however many files are made from it."""

import http.client
import shutil
import subprocess
import sys
import urllib.request
from pathlib import Path

from digital_neuron.sim.cache import FullDisk, blaming_full_disks
from dn_tools.fetch.sources import Source

MAX_BYTES = 1 << 30
_SECONDS_OF_SILENCE = 60
_CHUNK = 1 << 20
_ANY_MACHINE = (
    *("--platform", "manylinux2014_x86_64", "--platform", "manylinux_2_35_x86_64"),
    *("--python-version", "3.11"),
)
"""Only data is taken from a wheel, so one that is known to exist serves everywhere."""


class Unavailable(Exception):
    """Why a file could not be had."""


def _from_url(url: str, folder: Path) -> Path:
    try:
        reply = urllib.request.urlopen(url, timeout=_SECONDS_OF_SILENCE)
        with reply, (folder / "file").open("wb") as file:
            while chunk := reply.read(_CHUNK):
                file.write(chunk)
                if file.tell() > MAX_BYTES:
                    raise Unavailable(f"it is over the limit of {MAX_BYTES:,} bytes")
            if getattr(reply, "length", None):
                raise Unavailable(f"the connection ended {reply.length:,} bytes early")
    except (OSError, http.client.HTTPException) as error:
        raise Unavailable(error) from error
    return folder / "file"


def _by_pip(requirement: str, folder: Path) -> Path:
    """pip knows the user's index and proxy. It only downloads, and builds and installs nothing."""
    options = ("--no-deps", "--only-binary", ":all:", *_ANY_MACHINE, "--dest", str(folder))
    command = [sys.executable, "-m", "pip", "download", "--no-input", *options, requirement]
    process = subprocess.run(command, capture_output=True, text=True, check=False)
    if process.returncode or not (wheels := list(folder.glob("*.whl"))):
        errors = [line for line in process.stderr.splitlines() if line.startswith("ERROR")]
        raise Unavailable(f"pip says {errors[-1] if errors else 'nothing'}")
    return wheels[0]


def hub_weights(repository: str, cache: Path | None = None) -> Path:
    """By default they stay in Hugging Face's own cache. Raises Unavailable."""
    try:
        from huggingface_hub import hf_hub_download

        return Path(hf_hub_download(repository, "model.safetensors", cache_dir=cache))
    except Exception as error:  # Its errors and its HTTP client's share no base class.
        raise Unavailable(f"{type(error).__name__}: {error}".partition("\n")[0]) from error


class Downloads:
    def __init__(self, scratch: Path) -> None:
        self._scratch = scratch
        self._tried: dict[str, Path | Exception] = {}

    def get(self, source: Source) -> Path:
        """Raises Unavailable or FullDisk."""
        if source.origin not in self._tried:
            print(f"fetching {source.origin}", file=sys.stderr, flush=True)
            folder = self._scratch / str(len(self._tried))
            download = _from_url if source.url else _by_pip if source.wheel else hub_weights
            try:
                with blaming_full_disks():
                    folder.mkdir()
                    found = download(source.url or source.wheel or source.hub, folder)
                self._tried[source.origin] = found
            except (Unavailable, FullDisk) as reason:
                self._tried[source.origin] = reason
                shutil.rmtree(folder, ignore_errors=True)
        if isinstance(result := self._tried[source.origin], Exception):
            raise result
        return result
