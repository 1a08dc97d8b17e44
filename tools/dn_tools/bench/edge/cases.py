"""The edge models in the data folder, each with samples to calibrate on and others to test on."""

import json
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageOps

from digital_neuron import compile_network
from digital_neuron.artifact.compiled import CompiledNetwork
from dn_tools.bench.reporting import ModelCase
from dn_tools.data import MissingData, data_path, npz_set

CALIBRATION_SAMPLES = 100
_PICTURE_STRIDE = 10
"""Every tenth picture of the ImageNet sample calibrates, and those half way between test."""


@dataclass(frozen=True)
class Case(ModelCase):
    """`scale`, `mean` and `std` make the samples into what the file's interpreter takes."""

    dataset: str
    scale: float
    mean: float
    std: float
    bgr: bool
    input_shape: list[int] | None

    def compile(self, calibration: NDArray | None, **options: Any) -> CompiledNetwork:
        options |= {"scale": self.scale, "mean": self.mean, "std": self.std}
        return compile_network(self.model, calibration, input_shape=self.input_shape, **options)

    def preprocessed(self, x: NDArray) -> NDArray[np.float32]:
        return ((x.astype(np.float32) * self.scale - self.mean) / self.std).astype(np.float32)


@dataclass(frozen=True, eq=False)
class Samples:
    """`fresh` were not calibrated on. `scored` is a published test set, whole, with its labels."""

    calibration: NDArray
    fresh: NDArray
    scored: tuple[NDArray, NDArray] | None = None


def _case(entry: dict[str, Any], folder: Path) -> Case:
    scale, mean, std = (float(Fraction(entry[key])) for key in ("scale", "mean", "std"))
    settings = (entry.get("bgr", False), entry.get("input_shape"))
    return Case(folder / entry["file"], entry["dataset"], scale, mean, std, *settings)


def all_cases() -> list[Case]:
    listing = data_path("edge/models.json")
    return [_case(entry, listing.parent) for entry in json.loads(listing.read_text())]


def _pictures(paths: list[Path], shape: tuple[int, ...], bgr: bool) -> NDArray:
    """Cropped to the input's proportions and resized, in its layout and order of colours."""
    is_last = shape[2] <= shape[0]
    height, width, channels = shape if is_last else (*shape[1:], shape[0])
    x = np.empty((len(paths), height, width, channels), np.uint8)
    for number, path in enumerate(paths):
        with Image.open(path) as image:
            fitted = ImageOps.fit(image.convert("RGB" if channels == 3 else "L"), (width, height))
        x[number] = np.reshape(np.asarray(fitted), x.shape[1:])[..., :: -1 if bgr else 1]
    return x if is_last else x.transpose(0, 3, 1, 2)


def samples_for(case: Case, shape: tuple[int, ...], fresh: int) -> Samples:
    """With at most `fresh` fresh samples. `shape` is that of one sample of the model's input."""
    count = CALIBRATION_SAMPLES
    match case.dataset:
        case "cifar10":
            train, _ = npz_set(data_path("cifar10/train_first1000.npz"))
            x, labels = npz_set(data_path("cifar10/test_first1000.npz"))
            return Samples(train[:count], x[:fresh], (x, labels))
        case "kws":
            x, labels = npz_set(data_path("kws/kws01_1000.npz"))
            x = x.reshape(-1, *shape)
            return Samples(x[:count], x[count:][-fresh:], (x, labels))
        case "toycar":
            x = np.load(data_path("edge/toycar.npy"))
            return Samples(x[:count], x[count:][-fresh:])
        case "imagenet_sample":
            paths = sorted(data_path("imagenet_sample/labels.csv").parent.glob("*.jpg"))
            others = paths[_PICTURE_STRIDE // 2 :: _PICTURE_STRIDE]
            chosen = (paths[::_PICTURE_STRIDE][:count], others[:: -(-len(others) // fresh)])
            calibration, x = (_pictures(part, shape, case.bgr) for part in chosen)
            return Samples(calibration, x)
    raise MissingData(f"there are no samples of the kind {case.dataset!r}")
