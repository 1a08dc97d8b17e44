"""One view of every source of samples: checked when opened, converted a batch at a time."""

import logging
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from digital_neuron.messages.errors import UserError
from digital_neuron.samples import folders, images
from digital_neuron.samples.archive import Split, pick_samples
from digital_neuron.samples.arrays import StoredArray, as_array, find_arrays
from digital_neuron.samples.classes import Classes, NotClassesError
from digital_neuron.samples.labels import array_labels, read_labels, stored_labels
from digital_neuron.samples.layout import (
    AXIS_ORDERS,
    AxisOrder,
    SampleSpec,
    is_one_sample,
    possible_layouts,
    settle_layout,
)
from digital_neuron.samples.limits import MAX_ARRAY_BYTES
from digital_neuron.samples.rows import read_table

Data = str | os.PathLike[str] | ArrayLike
"""A path, or the values themselves."""

_SCANNED_VALUES = 1 << 14

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Samples:
    """The `chosen` ones of the `total` samples in a source.

    Only images have `names`, and only a table may have `columns`, the headings of its inputs.
    `read(indices)` gives those of the chosen as float32, in the shape of the model's input.
    """

    source: str
    chosen: NDArray[np.int64] | range
    total: int
    split: Split
    read: Callable[[Sequence[int]], NDArray[np.float32]]
    own_labels: Callable[[], np.ndarray | None] = lambda: None
    names: tuple[str, ...] = ()
    columns: tuple[str, ...] = ()

    @property
    def count(self) -> int:
        """How many were chosen."""
        return len(self.chosen)

    def files(self) -> Iterator[Path]:
        """The images that will be read, if the source is a folder."""
        return (Path(self.source, name) for name in self.names)

    def labels(
        self, given: Data | None, classes: Classes, column: str | None, are_needed: bool = True
    ) -> np.ndarray | None:
        """One class number a sample: from `given`, or else from the source if it has any.

        Unless they `are_needed`, a fault in the source's own labels stops nothing.
        """
        if given is None:
            try:
                labels = self.own_labels()
                return None if labels is None else self._by_position(self.source, labels)
            except NotClassesError as error:
                if are_needed:  # Nobody asked for them, and they may be a regression's targets.
                    _log.warning(f"{error}; going on without labels")
            except UserError as error:
                if are_needed:
                    raise
                _log.warning(f"{error}; going on without labels")
            return None
        if not isinstance(given, str | os.PathLike):
            labels = array_labels("the labels", as_array("the labels", given), classes)
            return self._by_position("the labels", labels)
        labels, by_name = read_labels(Path(given), classes, self.names, column, self.split)
        if by_name:
            return labels
        if list(self.names) != sorted(self.names):
            _log.warning(f"{given}: labels go to the images in numeric order, 2.png before 10.png")
        return self._by_position(str(given), labels)

    def _by_position(self, source: str, labels: np.ndarray) -> np.ndarray:
        are_first = self.chosen[-1] == self.count - 1
        if len(labels) != self.total and not (len(labels) == self.count and are_first):
            raise UserError(
                f"{source}: has {len(labels):,} labels for the {self.total:,} samples of "
                f"{self.source}"
            )
        chosen = labels[self.chosen]
        kinds, seen = len(np.unique(labels)), len(np.unique(chosen))
        if are_first and seen < min(kinds, self.count) and _is_grouped(labels, kinds):
            _log.warning(
                f"{self.source}: is sorted by class, and its first {self.count:,} samples have "
                f"only {seen} of its {kinds} classes; shuffle it, or leave out --limit"
            )
        return chosen


def _is_grouped(labels: np.ndarray, kinds: int) -> bool:
    """Whether the classes come in long runs, as they would not in a shuffled set."""
    return 1 + int(np.count_nonzero(np.diff(labels))) <= min(2 * kinds, len(labels) // 4)


@dataclass(frozen=True)
class Opener:
    """Opens at most `limit` samples of a source, or raises UserError.

    The frames of a stream are never thinned out. A file that `is_mapped` is not copied, but it
    stays open, as only a few can.
    """

    limit: int | None = None
    layout: AxisOrder | None = None
    label_column: str | None = None
    split: Split = "test"
    is_stream: bool = False
    is_mapped: bool = True

    def __post_init__(self) -> None:
        if self.limit is not None and self.limit < 1:
            raise UserError(f"the limit must be at least 1, not {self.limit}")
        if self.layout not in (None, *AXIS_ORDERS):
            raise UserError(f"the layout must be {' or '.join(AXIS_ORDERS)}, not {self.layout!r}")

    def open(self, data: Data, spec: SampleSpec, called: str = "the array") -> Samples:
        """An array, a file or a folder of images."""
        if not isinstance(data, str | os.PathLike):
            return self._from_array(called, as_array(called, data), spec)
        path = Path(data)
        if os.path.isdir(path):  # noqa: PTH112, Path.is_dir raises on a name that is too long
            return self._from_images(path, path, folders.list_images(path), spec)
        if arrays := find_arrays(path):
            x, y = pick_samples(path, arrays, self.split, spec)
            return self.from_stored(x, spec, y)
        if images.is_image(path):
            return self._from_images(path, path.parent, [path.name], spec)
        rows = read_table(path, spec, self.label_column)
        samples = self._from_array(str(path), rows.values, spec)
        return replace(samples, own_labels=rows.labels, columns=rows.columns)

    def from_stored(self, x: StoredArray, spec: SampleSpec, y: StoredArray | None) -> Samples:
        """`y` holds their labels."""
        x.checked_size(MAX_ARRAY_BYTES)
        possible_layouts(x.source, x.shape, spec, self.layout)  # refuse before unpacking
        values = x.load(MAX_ARRAY_BYTES)
        samples = self._from_array(x.source, values if self.is_mapped else values.copy(), spec)
        if y is None:
            return samples
        return replace(samples, own_labels=partial(stored_labels, y, spec.classes))

    def _from_array(self, source: str, values: np.ndarray, spec: SampleSpec) -> Samples:
        layouts = possible_layouts(source, values.shape, spec, self.layout)
        if is_one_sample(values.shape, spec):
            values = values[np.newaxis]
        _check_finite(source, values[: self.limit], spec)
        settled = settle_layout(source, values[: self.limit], spec, layouts)

        def read(indices: Sequence[int]) -> NDArray[np.float32]:
            return spec.as_input(spec.arrange(values[np.asarray(indices)], settled))

        return Samples(source, range(len(values))[: self.limit], len(values), self.split, read)

    def _from_images(
        self, source: Path, folder: Path, names: list[str], spec: SampleSpec
    ) -> Samples:
        leading = names[: self.limit] if self.is_stream else names
        chosen = folders.choose_images(source, leading, self.limit)
        used = tuple(names[index] for index in chosen)
        frame = images.choose_frame(source, [folder / name for name in used], spec)
        is_unordered = spec.layout is None and frame[2] > 1 and max(spec.shape) == spec.size
        if is_unordered and self.layout is None:
            _log.warning(
                f"{source}: the network's input is flat, and it does not show where the colours "
                "go; giving each pixel's together (otherwise pass --layout channels-first)"
            )

        def read(indices: Sequence[int]) -> NDArray[np.float32]:
            pixels = images.read_images([folder / used[index] for index in indices], frame, spec)
            if is_unordered and self.layout == "channels-first":
                pixels = np.moveaxis(pixels, 3, 1)
            return spec.as_input(spec.arrange(pixels, "channels-last"))

        own_labels = partial(folders.folder_labels, folder, names, spec.classes)
        return Samples(str(source), chosen, len(names), self.split, read, own_labels, used)


def open_samples(data: Data, spec: SampleSpec, **options: Any) -> Samples:
    """The samples of one input. `options` are an Opener's."""
    return Opener(**options).open(data, spec)


def _check_finite(source: str, values: np.ndarray, spec: SampleSpec) -> None:
    if values.dtype.kind != "f":
        return
    step = max(1, _SCANNED_VALUES // spec.size)
    for start in range(0, len(values), step):
        with np.errstate(over="ignore"):
            chunk = values[start : start + step].astype(np.float32).reshape(-1, spec.size)
        if not (finite := np.isfinite(chunk).all(axis=1)).all():
            index = int(finite.argmin())
            what = "NaN" if np.isnan(chunk[index]).any() else "an infinite or too large value"
            raise UserError(f"{source}: sample {start + index} has {what} in it")
