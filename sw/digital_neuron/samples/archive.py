"""Tell which arrays of a file are the samples and which the labels."""

from pathlib import Path
from typing import Literal

from digital_neuron.messages.errors import UserError
from digital_neuron.samples.arrays import StoredArray

Split = Literal["train", "test"]
"""The half of a Keras archive that a command wants."""

_SAMPLES = ("x", "x_{}", "{}_x", "{}_images")
_LABELS = ("y", "y_{}", "{}_y", "{}_labels")


def pick_samples(
    path: Path, arrays: dict[str, StoredArray], split: Split
) -> tuple[StoredArray, StoredArray | None]:
    """The samples, and their own labels if there are any. A lone half serves as either."""
    labels = _named(arrays, "y", "labels", "label")
    for half in (split, "train", "test"):
        for x, y in zip(_SAMPLES, _LABELS, strict=True):
            if samples := arrays.get(x.format(half)):
                return samples, labels if x == "x" else arrays.get(y.format(half))
    others = [stored for stored in arrays.values() if stored is not labels]
    if len(others) != 1:
        raise UserError(
            f"{path}: has the arrays {list(arrays)}; call the samples `x` and any labels `y`"
        )
    return others[0], labels


def pick_labels(path: Path, arrays: dict[str, StoredArray], split: Split) -> StoredArray:
    """The labels of a file that was given for them alone."""
    names = [*(name.format(split) for name in _LABELS), "labels", "label"]
    if labels := _named(arrays, *(arrays if len(arrays) == 1 else names)):
        return labels
    raise UserError(f"{path}: has the arrays {list(arrays)}; the labels must be called `y`")


def _named(arrays: dict[str, StoredArray], *names: str) -> StoredArray | None:
    return next((arrays[name] for name in names if name in arrays), None)
