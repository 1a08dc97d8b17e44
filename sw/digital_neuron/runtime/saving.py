"""Write a run's outputs as they arrive. The file appears only if the run ends well."""

import shutil
import tempfile
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from digital_neuron.files.atomic import replacing, writing
from digital_neuron.files.overwriting import Objection, unless_of_kind

Save = Callable[[Mapping[str, np.ndarray]], None]
"""Takes the next samples of every output, by name."""


def holds_every_output(path: Path) -> bool:
    """An .npz file does. Under any other name the first output is saved, as an .npy file."""
    return path.suffix.lower() == ".npz"


def objection_to_saving(path: Path) -> Objection:
    """What may be replaced by the outputs."""
    return unless_of_kind(".npz" if holds_every_output(path) else ".npy", npy.MAGIC_PREFIX)


@contextmanager
def saving(path: Path, samples: int) -> Iterator[Save]:
    """`samples` is how many there will be in the end."""
    # An archive's members lie one after another, so each waits in a file of its own.
    members: dict[str, IO[bytes]] = {}

    def save_first(outputs: Mapping[str, np.ndarray]) -> None:
        with writing(path):
            _append(file, next(iter(outputs.values())).astype("<f4"), samples)

    def save_all(outputs: Mapping[str, np.ndarray]) -> None:
        with writing(path):
            for name, values in outputs.items():
                if name not in members:
                    spool = tempfile.TemporaryFile(buffering=0, dir=path.parent)  # noqa: SIM115
                    members[name] = spools.enter_context(spool)
                _append(members[name], values, samples)

    with replacing(path) as file, ExitStack() as spools:
        yield save_all if holds_every_output(path) else save_first
        if members:
            with writing(path), zipfile.ZipFile(file, "w") as archive:
                for name, member in members.items():
                    member.seek(0)
                    with archive.open(f"{name}.npy", "w", force_zip64=True) as entry:
                        shutil.copyfileobj(member, entry)


def _append(file: IO[bytes], values: np.ndarray, samples: int) -> None:
    if not file.tell():
        shape = (samples, *values.shape[1:])
        header = {"descr": values.dtype.str, "fortran_order": False, "shape": shape}
        npy.write_array_header_1_0(file, header)
    rest = memoryview(values.tobytes())
    while rest:  # an unbuffered file may take only a part
        rest = rest[file.write(rest) :]
