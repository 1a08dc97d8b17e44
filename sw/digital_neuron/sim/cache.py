"""A cache of built things, named by their content and shared between processes."""

import hashlib
import os
import shutil
from collections.abc import Callable
from pathlib import Path

import platformdirs
from filelock import FileLock

from digital_neuron.errors import UserError


def cache_folder() -> Path:
    """`DN_CACHE`, or else the user's own cache. It may be deleted at any time between runs."""
    chosen = os.environ.get("DN_CACHE")
    return Path(chosen).absolute() if chosen else platformdirs.user_cache_path("digital-neuron")


def digest(*parts: str | bytes) -> str:
    """A short name that changes whenever a part, or a boundary between parts, does."""
    whole = hashlib.sha256()
    for part in parts:
        whole.update(hashlib.sha256(os.fsencode(part)).digest())
    return whole.hexdigest()[:20]


def cached(name: str, fill: Callable[[Path], None]) -> Path:
    """The cache's folder `name`. If it is missing, `fill` is given an empty folder to make it in.

    The folder gets its name only once `fill` has returned, so an interrupted build is never
    mistaken for a finished one. Of several processes that ask together, one fills and the rest
    wait; the system drops the lock of a process that dies.
    """
    root = cache_folder()
    entry, partial = root / name, root / f"{name}.partial"
    if entry.is_dir():
        return entry
    lock = FileLock(root / "locks" / name)
    try:
        (root / "locks").mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except OSError as error:
        raise UserError(
            f"{root}: cannot hold the build cache: {error.strerror}; set DN_CACHE to another folder"
        ) from error
    try:
        if not entry.is_dir():
            shutil.rmtree(partial, ignore_errors=True)
            partial.mkdir()
            fill(partial)
            partial.rename(entry)
    finally:
        shutil.rmtree(partial, ignore_errors=True)
        lock.release()
    return entry
