"""One view of every source of samples: checked when opened, converted a batch at a time."""

import logging
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from digital_neuron.errors import UserError
from digital_neuron.samples import images
from digital_neuron.samples.arrays import StoredArray, inspect_archive, inspect_array, named_array
from digital_neuron.samples.labels import (
    ARCHIVE_NAMES,
    NotClassesError,
    class_numbers,
    read_labels,
    stored_labels,
)
from digital_neuron.samples.layout import (
    LAYOUTS,
    Layout,
    Target,
    is_one_sample,
    possible_layouts,
    settle_layout,
)
from digital_neuron.samples.limits import MAX_ARRAY_BYTES
from digital_neuron.samples.rows import read_table
from digital_neuron.samples.streams import detect_format

Data = str | os.PathLike[str] | ArrayLike
"""A path, or the values themselves."""

_SCANNED_VALUES = 1 << 20

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Samples:
    """`count` samples, the first of the `total` in the source. Only images have `names`.

    `read(indices)` gives those samples as float32, in the shape of the ONNX input.
    """

    source: str
    count: int
    total: int
    read: Callable[[Sequence[int]], NDArray[np.float32]]
    own_labels: Callable[[], np.ndarray | None]
    names: tuple[str, ...] = ()

    def files(self) -> Iterator[Path]:
        """The images that will be read, if the source is a folder."""
        return (Path(self.source, name) for name in self.names)

    def labels(self, given: Data | None, classes: int, column: str | None) -> np.ndarray | None:
        """One class number a sample: from `given`, or else from the source if it has any."""
        if given is None:
            try:
                source, labels = self.source, self.own_labels()
            except NotClassesError as error:
                # Nobody asked for them, and they may be a regression's targets.
                _log.warning(f"{error}; going on without labels")
                return None
        elif isinstance(given, str | os.PathLike):
            source, labels = str(given), read_labels(Path(given), classes, self.names, column)
        else:
            source = "the labels"
            labels = class_numbers(source, _as_array(source, given).reshape(-1), classes)
        if labels is not None and len(labels) not in (self.total, self.count):
            raise UserError(
                f"{source}: has {len(labels):,} labels for the {self.total:,} samples of "
                f"{self.source}"
            )
        return None if labels is None else labels[: self.count]


def open_samples(
    data: Data,
    target: Target,
    *,
    limit: int | None = None,
    layout: Layout | None = None,
    label_column: str | None = None,
) -> Samples:
    """Open the first `limit` samples of an array, a file or a folder, or raise UserError."""
    if limit is not None and limit < 1:
        raise UserError(f"the limit must be at least 1, not {limit}")
    if layout not in (None, *LAYOUTS):
        raise UserError(f"the layout must be {' or '.join(LAYOUTS)}, not {layout!r}")
    if not isinstance(data, str | os.PathLike):
        return _from_array("the array", _as_array("the array", data), target, limit, layout)
    path = Path(data)
    if os.path.isdir(path):  # noqa: PTH112, Path.is_dir raises on a name that is too long
        return _from_images(path, path, images.list_images(path), target, limit)
    kind = detect_format(path)
    if kind == "image":
        return _from_images(path, path.parent, [path.name], target, limit)
    if kind == "npz":
        return _from_archive(path, target, limit, layout)
    if kind != "text":
        return _from_stored(inspect_array(path), target, limit, layout)
    values, labels = read_table(path, target, label_column)
    samples = _from_array(str(path), values, target, limit, layout)
    if labels is None:
        return samples
    return replace(samples, own_labels=lambda: class_numbers(str(path), labels, target.classes))


def _as_array(source: str, data: ArrayLike) -> np.ndarray:
    try:
        values = np.asarray(data)
    except (ValueError, TypeError) as error:
        raise UserError(f"{source}: is not a regular array: {error}") from error
    if values.dtype.kind not in "biuf":
        raise UserError(f"{source}: holds {values.dtype} values, not real numbers")
    if not values.size:
        raise UserError(f"{source}: is empty: its shape is {values.shape}")
    return values


def _from_archive(path: Path, target: Target, limit: int | None, layout: Layout | None) -> Samples:
    arrays = inspect_archive(path)
    labels = named_array(arrays, *ARCHIVE_NAMES)
    others = [stored for stored in arrays.values() if stored is not labels]
    stored = named_array(arrays, "x") or (others[0] if len(others) == 1 else None)
    if stored is None:
        raise UserError(
            f"{path}: has the arrays {list(arrays)}; call the samples `x` and any labels `y`"
        )
    samples = _from_stored(stored, target, limit, layout)
    if labels is None:
        return samples
    return replace(samples, own_labels=lambda: stored_labels(labels, target.classes))


def _from_stored(
    stored: StoredArray, target: Target, limit: int | None, layout: Layout | None
) -> Samples:
    stored.checked_size(MAX_ARRAY_BYTES)
    possible_layouts(stored.source, stored.shape, target, layout)  # refuse before unpacking
    return _from_array(stored.source, stored.load(MAX_ARRAY_BYTES), target, limit, layout)


def _from_array(
    source: str, values: np.ndarray, target: Target, limit: int | None, layout: Layout | None
) -> Samples:
    layouts = possible_layouts(source, values.shape, target, layout)
    if is_one_sample(values.shape, target):
        values = values[np.newaxis]
    count = min(len(values), limit or len(values))
    _check_finite(source, values[:count], target)
    settled = settle_layout(source, values[:count], target, layouts)

    def read(indices: Sequence[int]) -> NDArray[np.float32]:
        chosen = target.arrange(values[np.asarray(indices)], settled)
        return np.ascontiguousarray(chosen, np.float32)

    return Samples(source, count, len(values), read, lambda: None)


def _check_finite(source: str, values: np.ndarray, target: Target) -> None:
    if values.dtype.kind != "f":
        return
    step = max(1, _SCANNED_VALUES // target.size)
    for start in range(0, len(values), step):
        with np.errstate(over="ignore"):
            chunk = values[start : start + step].astype(np.float32).reshape(-1, target.size)
        if not (finite := np.isfinite(chunk).all(axis=1)).all():
            index = int(finite.argmin())
            what = "NaN" if np.isnan(chunk[index]).any() else "an infinite or too large value"
            raise UserError(f"{source}: sample {start + index} has {what} in it")


def _from_images(
    source: Path, folder: Path, names: list[str], target: Target, limit: int | None
) -> Samples:
    used = tuple(names[:limit])
    frame = images.choose_frame(source, [folder / name for name in used], target)

    def read(indices: Sequence[int]) -> NDArray[np.float32]:
        pixels = images.read_images([folder / used[index] for index in indices], frame)
        return np.ascontiguousarray(target.arrange(pixels, "channels-last"))

    def own_labels() -> np.ndarray | None:
        return images.folder_labels(folder, names, target.classes)

    return Samples(str(source), len(used), len(names), read, own_labels, used)
