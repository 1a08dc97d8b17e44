"""A cache of built things, named by their content and shared between processes."""

import errno
import hashlib
import json
import os
import shutil
import tempfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import platformdirs
from filelock import FileLock

from digital_neuron.files.signals import unwinding
from digital_neuron.messages.errors import UserError

_NO_ROOM = (os.strerror(errno.ENOSPC), os.strerror(errno.EDQUOT))
_LEAST_FREE_BYTES = 8 << 20
"""A program that runs out of room deletes what it was writing, so some is free again."""


class FullDisk(UserError):
    """The cache or the temporary folder has no room."""


def cache_folder() -> Path:
    """`DN_CACHE`, or else the user's own cache. It may be deleted at any time between runs."""
    chosen = os.environ.get("DN_CACHE")
    return Path(chosen).absolute() if chosen else platformdirs.user_cache_path("digital-neuron")


@contextmanager
def blaming_full_disks() -> Iterator[None]:
    """Raise FullDisk if that is why the block failed. Other programs seldom say so, or where."""
    try:
        yield
    except FullDisk:
        raise
    except Exception as error:
        temporary = Path(tempfile.tempdir or os.environ.get("TMPDIR") or "/tmp")
        folders = {"TMPDIR": temporary, "DN_CACHE": cache_folder()}
        full = {
            setting: folder
            for setting, folder in folders.items()
            if os.access(folder, os.W_OK) and shutil.disk_usage(folder).free < _LEAST_FREE_BYTES
        }
        if not full and not any(words in str(error) for words in _NO_ROOM):
            raise
        suspects = full or folders  # A quota does not show in the free space.
        raise FullDisk(
            f"{' or '.join(map(str, suspects.values()))}: no space left; free some, or set "
            f"{' or '.join(suspects)} to a folder on another disk"
        ) from error


def digest(*parts: str | bytes) -> str:
    """A short name that changes whenever a part, or a boundary between parts, does."""
    whole = hashlib.sha256()
    for part in parts:
        whole.update(hashlib.sha256(os.fsencode(part)).digest())
    return whole.hexdigest()[:20]


def cached(name: str, fill: Callable[[Path], None]) -> Path:
    """The cache's folder `name`. If it is missing or damaged, `fill` makes it in an empty folder.

    The folder gets its name only once `fill` has returned, so an interrupted build is never
    mistaken for a finished one. Of several processes that ask together, one fills and the rest
    wait; the system drops the lock of a process that dies.
    """
    root = cache_folder()
    entry, seal = root / name, root / "seals" / name
    if _is_intact(entry, seal):
        return entry
    lock = FileLock(root / "locks" / name)
    try:
        for folder in ("locks", "seals"):
            (root / folder).mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except OSError as error:
        raise UserError(
            f"{root}: cannot hold the build cache: {error.strerror}; set DN_CACHE to another folder"
        ) from error
    try:
        if not _is_intact(entry, seal):
            _make(entry, seal, fill)
    finally:
        lock.release()
    return entry


@unwinding()
def _make(entry: Path, seal: Path, fill: Callable[[Path], None]) -> None:
    partial = entry.with_name(f"{entry.name}.partial")
    try:
        with blaming_full_disks():
            for stale in (entry, partial):
                shutil.rmtree(stale, ignore_errors=True)
                stale.unlink(missing_ok=True)
            partial.mkdir()
            fill(partial)
            files = (
                path for path in partial.rglob("*") if path.is_file() and not path.is_symlink()
            )
            marks = {str(path.relative_to(partial)): _mark(path) for path in files}
            seal.write_text(json.dumps(marks))
            partial.rename(entry)
    finally:
        shutil.rmtree(partial, ignore_errors=True)


def _is_intact(entry: Path, seal: Path) -> bool:
    """Whether each file that the entry was made with is still as it was."""
    try:
        marks = json.loads(seal.read_bytes())
        return entry.is_dir() and all(_mark(entry / name) == marks[name] for name in marks)
    except (OSError, ValueError, TypeError):
        return False


def _mark(path: Path) -> str:
    checksum = 0
    with path.open("rb") as file:
        while block := file.read(1 << 20):
            checksum = zlib.crc32(block, checksum)
    return f"{checksum:08x}{'x' * os.access(path, os.X_OK)}"
