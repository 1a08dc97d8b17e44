"""Find and read the public data sets that tests and benchmarks use. None is in the project."""

import gzip
import os
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

Labelled = tuple[NDArray[np.integer], NDArray[np.integer]]
"""Samples, and a class for each."""

DEBIAN_FASHION = Path("/usr/share/datasets/fashion-mnist")
"""Where the package dataset-fashion-mnist puts its files."""


def data_folder() -> Path | None:
    """The folder that the setting DN_DATA names, or None if it is unset or is no folder."""
    setting = os.environ.get("DN_DATA")
    return Path(setting).resolve() if setting and Path(setting).is_dir() else None


def fashion_folder(data: Path) -> Path | None:
    """Fashion-MNIST, from the data folder or else from Debian's package."""
    return next((folder for folder in (data / "fashion", DEBIAN_FASHION) if folder.is_dir()), None)


def idx_set(folder: Path, part: str) -> Labelled:
    """The (N, 28, 28) images and the labels of part "train" or "t10k" of an MNIST-like set."""

    def payload(name: str, header: int) -> NDArray[np.uint8]:
        return np.frombuffer(gzip.decompress((folder / name).read_bytes()), np.uint8, offset=header)

    images = payload(f"{part}-images-idx3-ubyte.gz", 16).reshape(-1, 28, 28)
    return images, payload(f"{part}-labels-idx1-ubyte.gz", 8)


def npz_set(path: Path) -> Labelled:
    """The arrays `x` and `y` of an archive."""
    with np.load(path) as archive:
        return archive["x"], archive["y"].reshape(-1)
