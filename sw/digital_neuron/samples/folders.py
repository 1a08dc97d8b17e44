"""Find the images or the recordings in a folder, and the classes that its subfolders stand for."""

import logging
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from digital_neuron.messages.errors import UserError
from digital_neuron.samples.classes import Classes, NotClassesError
from digital_neuron.samples.limits import MAX_FOLDER_FILES
from digital_neuron.samples.opening import reading

SUFFIXES = (".png", ".jpg", ".jpeg", ".jpe", ".jfif", ".bmp")
_OTHER_IMAGES = (".gif", ".tif", ".tiff", ".webp", ".heic", ".avif", ".pgm", ".ppm")
_ARRAYS = (".npy", ".npz", ".npy.gz")
_TABLES = (".csv", ".tsv", ".csv.gz")

_log = logging.getLogger(__name__)


def list_images(folder: Path) -> list[str]:
    """The images in and below `folder`, relative to it, with 2.png before 10.png."""
    files = list(_walk(folder))
    names = [name for name in files if name.lower().endswith(SUFFIXES)]
    if not names:
        raise UserError(f"{folder}: has no PNG, JPEG or BMP image in it")
    if skipped := sorted(name for name in files if name.lower().endswith(_OTHER_IMAGES)):
        _log.warning(
            f"{folder}: skipping {len(skipped)} images that are not PNG, JPEG or BMP, such as "
            f"{skipped[0]!r}"
        )
    return sorted(names, key=_natural_order)


def list_recordings(folder: Path, are_wanted: bool) -> list[Path]:
    """The arrays in and below `folder`, or failing those the tables, in the same order.

    Beside images, tables are labels. So are arrays, unless recordings `are_wanted`.
    """
    files = sorted(_walk(folder), key=_natural_order)
    images, arrays, tables = (
        [folder / name for name in files if name.lower().endswith(suffixes)]
        for suffixes in (SUFFIXES, _ARRAYS, _TABLES)
    )
    if images and not (arrays and are_wanted):
        return []
    if are_wanted and not (arrays or tables):
        raise UserError(f"{folder}: has no .npy, .npz or CSV file in it, and no image")
    return arrays or tables * are_wanted


def choose_images(folder: Path, names: Sequence[str], limit: int | None) -> np.ndarray:
    """The first `limit`, or as many at even steps where the first would be of one class alone."""
    count = min(len(names), limit or len(names))
    subfolders = len(set(_subfolders(names)))
    if count == len(names) or subfolders < 2:
        return np.arange(count)
    _log.warning(
        f"{folder}: taking {count:,} of the {len(names):,} images at even steps through its "
        f"{subfolders:,} subfolders, since the first would leave classes out"
    )
    return np.arange(count) * len(names) // count


def folder_labels(folder: Path, names: Sequence[str], classes: Classes) -> np.ndarray | None:
    """A label for each image from its subfolder's name, if every image is in a subfolder."""
    parents = _subfolders(names)
    numbers = {name: classes.number(name) for name in sorted(set(parents))}
    unknown = [name for name, number in numbers.items() if number is None]
    if not unknown:
        return np.array([numbers[name] for name in parents]) if parents else None
    if classes.names:
        raise NotClassesError(f"{folder}: the subfolder {unknown[0]!r} is none of the class names")
    if len(numbers) != classes.count:
        raise NotClassesError(
            f"{folder}: its {len(numbers)} subfolders are not the network's {classes.count} "
            "classes (name each by its class number, or pass --classes or --labels)"
        )
    ordered = list(numbers)
    _log.warning(
        f"{folder}: numbering the classes by sorted subfolder, from {ordered[0]!r} = 0 to "
        f"{ordered[-1]!r} = {classes.count - 1} (otherwise pass --classes or --labels)"
    )
    return np.searchsorted(ordered, parents)


def _subfolders(names: Sequence[str]) -> list[str]:
    """The one that holds each image. Empty if any image is in none."""
    return [name.rsplit("/", 2)[-2] for name in names] if all("/" in n for n in names) else []


def _walk(folder: Path) -> Iterator[str]:
    """Visible files. Links are followed, but never back into a folder above."""
    pending = [(folder, frozenset([folder.resolve()]))]
    count = 0
    while pending:
        current, above = pending.pop()
        with reading(current):
            for entry in current.iterdir():
                if (count := count + 1) > MAX_FOLDER_FILES:
                    raise UserError(f"{folder}: has over {MAX_FOLDER_FILES:,} files")
                if entry.name.startswith(".") or entry.name == "__MACOSX":
                    continue
                if not entry.is_dir():
                    yield entry.relative_to(folder).as_posix()
                elif entry.resolve() not in above:
                    pending.append((entry, above | {entry.resolve()}))


def _natural_order(name: str) -> tuple[list[list[str | int]], str]:
    parts = (re.split(r"([0-9]+)", part) for part in name.split("/"))
    return [[int(run) if i % 2 else run for i, run in enumerate(part)] for part in parts], name
