"""The networks that the benchmarks score, each with its calibration and test samples.

Whatever needs data that is not at hand raises MissingData.
"""

import csv
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageOps

from digital_neuron import examples
from digital_neuron.artifact.preprocessing import Preprocessing
from digital_neuron.pipeline import read_model
from dn_tools.bench.accuracy import mobilenets, resnet18, timm
from dn_tools.checkout import BUILD
from dn_tools.data import MissingData, data_path, fashion_folder, idx_set, npz_set

FOLDER = BUILD / "accuracy"
LENET, RESNET = "lenet5", "resnet18"
MOBILENET_V2, MOBILENET_V3 = "mobilenetv2", "mobilenetv3_small"
IMAGENET = {
    RESNET: (resnet18.REPOSITORY, resnet18.resnet18),
    MOBILENET_V2: (mobilenets.V2_REPOSITORY, mobilenets.mobilenet_v2),
    MOBILENET_V3: (mobilenets.V3_SMALL_REPOSITORY, mobilenets.mobilenet_v3_small),
}
"""The networks that are built from timm's weights."""
MLPERF_TINY = {
    "ResNet-8": "cifar10_mlperf_resnet8_nhwc",
    "Keyword spotting": "kws_mlperf_dscnn_float",
    "Visual wake words": "vww_mlperf_mobilenetv1_nhwc",
}
_CALIBRATION_SAMPLES = 1000
_KEYWORD_CALIBRATION = 200
_IMAGENET_STRIDE = 10
"""Every tenth image of the ImageNet sample calibrates, and the others test."""


@dataclass(frozen=True, eq=False)
class Case:
    """Samples are as they are stored: not preprocessed, and in any shape of the right size."""

    name: str
    model: Path
    preprocessing: Preprocessing
    calibration: NDArray
    x: NDArray
    labels: NDArray | None


def public_names() -> list[str]:
    """The names of the public networks."""
    return list(_catalogue())


def load(name: str) -> Case:
    """LENET, one of IMAGENET, or one of the public networks."""
    if name == LENET:
        return lenet(*idx_set(data_path("mnist"), "t10k"))
    return _from_timm(name) if name in IMAGENET else _public(name)


def lenet(x: NDArray, labels: NDArray) -> Case:
    """Our LeNet-5 on these digits, calibrated as `make sim` does it."""
    calibration = examples.calibration_digits()
    return Case(LENET, examples.LENET, examples.PREPROCESSING, calibration, x, labels)


def _public(name: str) -> Case:
    if (entry := _catalogue().get(name)) is None:
        raise MissingData(f"{data_path('onnx/models.json')} does not list {name!r}")
    model = data_path(f"onnx/{name}.onnx")
    preprocessing = Preprocessing(entry["scale"], (entry["mean"],), (entry["std"],))
    labels: NDArray | None
    match entry["dataset"]:
        case "mnist" | "fashion" as dataset:
            folder = data_path("mnist") if dataset == "mnist" else fashion_folder()
            calibration = idx_set(folder, "train")[0][:_CALIBRATION_SAMPLES]
            x, labels = idx_set(folder, "t10k")
        case "cifar10":
            calibration = npz_set(data_path("cifar10/train_first1000.npz"))[0]
            x, labels = npz_set(data_path("cifar10/test_first1000.npz"))
        case "kws":
            x, labels = npz_set(data_path("kws/kws01_1000.npz"))
            calibration = x[:_KEYWORD_CALIBRATION]
        case _:
            side = read_model(model).graph.accelerator.input.shape[0]
            calibration, x, _ = imagenet(side, side)
            labels = None
    return Case(name, model, preprocessing, calibration, x, labels)


def _from_timm(name: str) -> Case:
    """A network for the middle 224 pixels of images whose short side is 256."""
    calibration, x, labels = imagenet(256, timm.SIDE)
    model = timm.export(*IMAGENET[name], FOLDER / f"{name}.onnx")
    calibration, x = (images.transpose(0, 3, 1, 2) for images in (calibration, x))
    return Case(name, model, timm.PREPROCESSING, calibration, x, labels)


def _catalogue() -> dict[str, dict[str, Any]]:
    entries = json.loads(data_path("onnx/models.json").read_text())
    return {entry["name"]: entry for entry in entries}


def imagenet(short_side: int, side: int) -> tuple[NDArray, NDArray, NDArray]:
    """Calibration images, test images and their labels: resized, then cropped at the centre."""
    listing = data_path("imagenet_sample/labels.csv")
    with listing.open(newline="") as file:
        rows = list(csv.DictReader(file))
    images = np.empty((len(rows), side, side, 3), np.uint8)
    crop = slice((short_side - side) // 2, (short_side + side) // 2)
    for index, row in enumerate(rows):
        with Image.open(listing.with_name(row["file"])) as image:
            square = ImageOps.fit(image.convert("RGB"), (short_side, short_side))
        images[index] = np.asarray(square)[crop, crop]
    tests = np.arange(len(rows)) % _IMAGENET_STRIDE > 0
    return images[~tests], images[tests], np.array([int(row["label"]) for row in rows])[tests]
