"""Find and read the public data sets that tests and benchmarks use. None is in the project."""

import gzip
import os
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from digital_neuron.messages.errors import UserError

Labelled = tuple[NDArray[np.integer], NDArray[np.integer]]
"""Samples, and a class for each."""

DEBIAN_FASHION = Path("/usr/share/datasets/fashion-mnist")
"""Where the package dataset-fashion-mnist puts its files."""


class MissingData(UserError):
    """A data set or a model is not at hand. Benchmarks and tests skip what needs it."""


def data_folder() -> Path | None:
    """The folder that the setting DN_DATA names, or None if it is unset or is no folder."""
    setting = os.environ.get("DN_DATA")
    return Path(setting).resolve() if setting and Path(setting).is_dir() else None


def data_path(name: str) -> Path:
    """A file or folder within the data folder. Raises MissingData."""
    if (data := data_folder()) is None:
        raise MissingData(
            "DN_DATA names no folder of data sets (run `make data`; see docs/reference/data.md)"
        )
    return _existing(data / name)


def fashion_folder() -> Path:
    """Fashion-MNIST, from the data folder or else from Debian's package. Raises MissingData."""
    try:
        return data_path("fashion")
    except MissingData as missing:
        if DEBIAN_FASHION.is_dir():
            return DEBIAN_FASHION
        raise MissingData(f"{missing}, and dataset-fashion-mnist is not installed") from None


def idx_set(folder: Path, part: str) -> Labelled:
    """The (N, 28, 28) images and the labels of part "train" or "t10k" of an MNIST-like set."""

    def payload(name: str, header: int) -> NDArray[np.uint8]:
        content = gzip.decompress(_existing(folder / name).read_bytes())
        return np.frombuffer(content, np.uint8, offset=header)

    images = payload(f"{part}-images-idx3-ubyte.gz", 16).reshape(-1, 28, 28)
    return images, payload(f"{part}-labels-idx1-ubyte.gz", 8)


def npz_set(path: Path) -> Labelled:
    """The arrays `x` and `y` of an archive."""
    with np.load(path) as archive:
        return archive["x"], archive["y"].reshape(-1)


def _existing(path: Path) -> Path:
    if not path.exists():
        raise MissingData(f"{path} is missing")
    return path
