"""Tell which arrays of a file are the samples and which the labels."""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Literal, TypeVar

from digital_neuron.messages.errors import UserError
from digital_neuron.samples.arrays import StoredArray
from digital_neuron.samples.layout import SampleSpec

Split = Literal["train", "test"]
"""The half of a Keras archive that a command wants."""
Held = TypeVar("Held")

_SAMPLES = ("x", "x_{}", "{}_x", "{}_images")
_LABELS = ("y", "y_{}", "{}_y", "{}_labels")
_LABEL_NAMES = ("y", "labels", "label")

_log = logging.getLogger(__name__)


def pick_samples(
    path: Path, arrays: dict[str, StoredArray], split: Split, spec: SampleSpec
) -> tuple[StoredArray, StoredArray | None]:
    """The samples of an only input, and any labels of their own. A lone half serves as either."""
    labels = _named(arrays, *_LABEL_NAMES)
    for half in (split, "train", "test"):
        for x, y in zip(_SAMPLES, _LABELS, strict=True):
            if samples := arrays.get(x.format(half)):
                return samples, labels if x == "x" else arrays.get(y.format(half))
    others = [stored for stored in arrays.values() if stored is not labels]
    if len(others) == 1:
        return others[0], labels
    if {name.lower() for name in (spec.name, *spec.aliases)}.isdisjoint(map(str.lower, arrays)):
        called = f"`x` or {spec.name!r}" if spec.name else "`x`"
        raise UserError(
            f"{path}: has the arrays {list(arrays)}; call the samples {called} and any labels `y`"
        )
    (samples,), labels = pick_inputs(path, {str(a.member): a for a in arrays.values()}, [spec])
    return samples, labels


def pick_inputs(
    source: object, arrays: Mapping[str, Held], specs: Sequence[SampleSpec]
) -> tuple[list[Held], Held | None]:
    """The array of each input's name, in any case where that is not in doubt, and any labels."""
    names = [spec.name for spec in specs]
    left = {str(key): array for key, array in arrays.items()}
    found = {name: left.pop(name) for name in names if name in left}
    spellings = [(spec.name, each) for spec in specs for each in (spec.name, *spec.aliases)]
    for name, spelling in (*spellings, *zip(_LABEL_NAMES, _LABEL_NAMES, strict=True)):
        alike = [key for key in left if key.lower() == spelling.lower()]
        if name not in found and len(alike) == 1:
            found[name] = left.pop(alike[0])
    others = ", ".join(map(repr, left))
    if missing := [name for name in names if name not in found]:
        raise UserError(
            f"{source}: has no array for the input {' or '.join(map(repr, missing))}"
            + f", and no input is called {others}" * bool(left)
            + f"; the network takes {', '.join(map(repr, names))}"
        )
    if left:
        _log.warning(f"{source}: passing over {others}; the network takes samples of no such input")
    labels = (found[name] for name in _LABEL_NAMES if name in found and name not in names)
    return [found[name] for name in names], next(labels, None)


def pick_labels(path: Path, arrays: dict[str, StoredArray], split: Split) -> StoredArray:
    """The labels of a file that was given for them alone."""
    names = [*(name.format(split) for name in _LABELS), "labels", "label"]
    if labels := _named(arrays, *(arrays if len(arrays) == 1 else names)):
        return labels
    raise UserError(f"{path}: has the arrays {list(arrays)}; the labels must be called `y`")


def _named(arrays: dict[str, StoredArray], *names: str) -> StoredArray | None:
    return next((arrays[name] for name in names if name in arrays), None)
