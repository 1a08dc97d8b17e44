"""Tell which arrays of an .npz archive are the samples and which the labels."""

from pathlib import Path
from typing import Literal

from digital_neuron.messages.errors import UserError
from digital_neuron.samples.arrays import StoredArray, inspect_archive

Split = Literal["train", "test"]
"""The half of a Keras archive that a command wants."""

_SAMPLES = ("x", "x_{}", "{}_x", "{}_images")
_LABELS = ("y", "y_{}", "{}_y", "{}_labels")


def archive_samples(path: Path, split: Split) -> tuple[StoredArray, StoredArray | None]:
    """The samples, and their own labels if there are any. A lone half serves as either."""
    arrays = _arrays(path)
    labels = _named(arrays, "y", "labels", "label")
    for half in (split, "train", "test"):
        for x, y in zip(_SAMPLES, _LABELS, strict=True):
            if samples := _named(arrays, x.format(half)):
                return samples, labels if x == "x" else _named(arrays, y.format(half))
    others = [stored for stored in arrays.values() if stored is not labels]
    if len(others) != 1:
        raise UserError(
            f"{path}: has the arrays {list(arrays)}; call the samples `x` and any labels `y`"
        )
    return others[0], labels


def archive_labels(path: Path, split: Split) -> StoredArray:
    """The labels of an archive that was given for them alone."""
    arrays = _arrays(path)
    if len(arrays) == 1:
        return arrays.popitem()[1]
    if labels := _named(arrays, *(name.format(split) for name in _LABELS), "labels", "label"):
        return labels
    raise UserError(f"{path}: has the arrays {list(arrays)}; the labels must be called `y`")


def _arrays(path: Path) -> dict[str, StoredArray]:
    """By their names in lower case, where that loses none."""
    arrays = inspect_archive(path)
    return {name if name.lower() in arrays else name.lower(): one for name, one in arrays.items()}


def _named(arrays: dict[str, StoredArray], *names: str) -> StoredArray | None:
    return next((arrays[name] for name in names if name in arrays), None)
