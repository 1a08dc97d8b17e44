"""Samples for all of a network's inputs, from one source or from a folder of recordings."""

import logging
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from digital_neuron.ir.inputs import Inputs
from digital_neuron.messages.errors import UserError
from digital_neuron.samples import folders
from digital_neuron.samples.archive import Split, pick_inputs
from digital_neuron.samples.arrays import as_array, find_arrays
from digital_neuron.samples.labels import array_labels
from digital_neuron.samples.layout import AxisOrder, SampleSpec
from digital_neuron.samples.source import Data, Opener, Samples
from digital_neuron.samples.streams import Streams

NamedData = Data | Mapping[str, Data]
"""A mapping has the samples of each input under its name."""

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class InputSamples:
    """As many samples of each input. The labels and the names are those of the `first`.

    Only the samples of a network with state come in `streams`.
    """

    source: str
    inputs: tuple[Samples, ...]
    streams: Streams | None
    recordings: tuple[Path, ...] = ()

    @property
    def first(self) -> Samples:
        return self.inputs[0]

    @property
    def count(self) -> int:
        return self.first.count

    def files(self) -> Iterator[Path]:
        """Those that will be read from a folder or a mapping."""
        yield from self.recordings
        for samples in self.inputs:
            yield from samples.files()

    def read(self, indices: Sequence[int]) -> Inputs:
        """`indices` must be rising."""
        starts = self.streams.start_of(indices) == np.asarray(indices) if self.streams else None
        return Inputs(tuple(samples.read(indices) for samples in self.inputs), starts)

    def choose(self, most: int) -> NDArray[np.int64]:
        """A seeded choice from the whole source, which may well be sorted by class."""
        if self.streams:
            return self.streams.choose(most)
        rng = np.random.default_rng(0)
        return np.sort(rng.choice(self.count, min(most, self.count), replace=False))


def open_inputs(
    data: NamedData,
    specs: Sequence[SampleSpec],
    *,
    has_state: bool = False,
    reset_every: int | None = None,
    limit: int | None = None,
    layout: AxisOrder | None = None,
    label_column: str | None = None,
    split: Split = "test",
) -> InputSamples:
    """Open at most `limit` samples for the inputs of these `specs`, or raise UserError."""
    if reset_every is not None:
        if not isinstance(reset_every, int | np.integer) or reset_every < 1:
            raise UserError(f"reset_every must be a whole number of at least 1, not {reset_every}")
        if not has_state:
            _log.warning("the network has no state, so --reset-every changes nothing")
    opener = Opener(limit, layout, label_column, split, is_stream=has_state)
    is_path, files = isinstance(data, str | os.PathLike), []
    source = str(data) if is_path else "the samples"
    if is_path and os.path.isdir(source):  # noqa: PTH112, as in Opener.open
        files = folders.list_recordings(Path(source), has_state or len(specs) > 1)
    if files:
        opener = replace(opener, is_mapped=False)
        parts = [_open_each(file, specs, opener) for file in files]
        inputs = [
            _joined(source, [part[i] for part in parts], limit, spec.name * (len(specs) > 1))
            for i, spec in enumerate(specs)
        ]
    else:
        parts = [inputs := _open_each(data, specs, opener)]
    if isinstance(data, Mapping):
        files = [Path(each) for each in data.values() if isinstance(each, str | os.PathLike)]
    count, firsts = inputs[0].count, np.cumsum([0, *(part[0].total for part in parts[:-1])])
    streams = Streams(count, firsts[firsts < count], min(reset_every or count, count))
    source = inputs[0].source if len(inputs) == 1 else source
    return InputSamples(source, tuple(inputs), streams if has_state else None, tuple(files))


def _open_each(data: NamedData, specs: Sequence[SampleSpec], opener: Opener) -> list[Samples]:
    names = [spec.name for spec in specs]
    if isinstance(data, Mapping):
        source = "the samples"
        given, labels = pick_inputs(source, data, specs)
        inputs = [
            opener.open(each, spec, f"the array {spec.name!r}")
            for each, spec in zip(given, specs, strict=True)
        ]
        if labels is not None:
            values = as_array("the labels", np.asarray(labels))
            own = partial(array_labels, "the labels", values, specs[0].classes)
            inputs[0] = replace(inputs[0], own_labels=own)
    elif len(specs) == 1:
        return [opener.open(data, specs[0])]
    else:
        is_path = isinstance(data, str | os.PathLike)
        source = str(data) if is_path else "the array"
        arrays = find_arrays(Path(source)) if is_path and not Path(source).is_dir() else {}
        members = {each.member: each for each in arrays.values() if each.member}
        if not members:
            wanted = "an .npz file" if is_path else "a mapping"
            raise UserError(
                f"{source}: cannot serve the network's {len(names)} inputs, "
                f"{', '.join(map(repr, names))}; give {wanted} with an array of each name"
            )
        stored, own_labels = pick_inputs(source, members, specs)
        inputs = [
            opener.from_stored(each, spec, own_labels)
            for each, spec in zip(stored, specs, strict=True)
        ]
    if len({samples.total for samples in inputs}) > 1:
        counts = (f"{each.total:,} for {name!r}" for name, each in zip(names, inputs, strict=True))
        raise UserError(f"{source}: every input needs as many samples, but has {', '.join(counts)}")
    return inputs


def _joined(source: str, parts: Sequence[Samples], limit: int | None, name: str) -> Samples:
    """One input's samples in several files, end to end."""
    firsts = np.cumsum([0, *(part.total for part in parts)])

    def read(indices: Sequence[int]) -> NDArray[np.float32]:
        steps = np.asarray(indices)
        files = np.searchsorted(firsts, steps, "right") - 1
        return np.concatenate(
            [parts[i].read((steps[files == i] - firsts[i]).tolist()) for i in np.unique(files)]
        )

    total = int(firsts[-1])
    labels: Callable[[], np.ndarray | None] = partial(_joined_labels, parts)
    chosen, columns = range(total)[:limit], parts[0].columns
    for part in parts:
        if part.columns != columns and sorted(part.columns) == sorted(columns):
            raise UserError(f"{part.source}: has its columns in another order than the first file")
    source += f" (input {name!r})" * bool(name)
    return Samples(source, chosen, total, parts[0].split, read, labels, columns=columns)


def _joined_labels(parts: Sequence[Samples]) -> np.ndarray | None:
    found = [part.own_labels() for part in parts]
    if all(labels is None for labels in found):
        return None
    whole = []
    for part, labels in zip(parts, found, strict=True):
        if labels is None or len(labels) != part.total:
            count = 0 if labels is None else len(labels)
            raise UserError(f"{part.source}: has {count:,} labels for {part.total:,} samples")
        whole.append(labels)
    return np.concatenate(whole)
