"""The networks that the benchmark scores, each with its calibration and test samples."""

import csv
import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from digital_neuron.importer import check_against_onnxruntime, import_onnx
from numpy.typing import NDArray
from PIL import Image, ImageOps

from digital_neuron import dnn_file, examples
from digital_neuron.compiled import CompiledNetwork, Preprocessing
from digital_neuron.errors import UserError
from digital_neuron.quantise import quantise
from digital_neuron.sim.cache import digest
from dn_models import network
from dn_tools.bench.accuracy import resnet18
from dn_tools.data import fashion_folder, idx_set, npz_set

FOLDER = Path("build/accuracy")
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


def lenet(data: Path) -> Case:
    """Our LeNet-5, calibrated as `make sim` does it."""
    x, labels = idx_set(data / "mnist", "t10k")
    calibration = examples.calibration_digits()
    return Case("lenet5", examples.LENET, examples.PREPROCESSING, calibration, x, labels)


def public_names(data: Path) -> list[str]:
    """The names of the public networks."""
    return list(_catalogue(data))


def public(data: Path, name: str) -> Case:
    """One of the public networks, as its exporter wrote it."""
    entry = _catalogue(data)[name]
    model = data / "onnx" / f"{name}.onnx"
    preprocessing = Preprocessing(entry["scale"], (entry["mean"],), (entry["std"],))
    labels: NDArray | None
    match entry["dataset"]:
        case "mnist" | "fashion" as dataset:
            folder = data / "mnist" if dataset == "mnist" else fashion_folder(data)
            if folder is None:
                raise UserError("Fashion-MNIST is missing: install dataset-fashion-mnist")
            calibration = idx_set(folder, "train")[0][:_CALIBRATION_SAMPLES]
            x, labels = idx_set(folder, "t10k")
        case "cifar10":
            calibration = npz_set(data / "cifar10" / "train_first1000.npz")[0]
            x, labels = npz_set(data / "cifar10" / "test_first1000.npz")
        case "kws":
            x, labels = npz_set(data / "kws" / "kws01_1000.npz")
            calibration = x[:_KEYWORD_CALIBRATION]
        case _:
            side = import_onnx(model).shapes[0][0]
            calibration, x, _ = _imagenet(data, side, side)
            labels = None
    return Case(name, model, preprocessing, calibration, x, labels)


def resnet(data: Path) -> Case:
    """ResNet-18 on the middle 224 pixels of images whose short side is 256."""
    calibration, x, labels = _imagenet(data, 256, resnet18.SIDE)
    model = resnet18.export(FOLDER / "resnet18.onnx")
    calibration, x = (images.transpose(0, 3, 1, 2) for images in (calibration, x))
    return Case("resnet18", model, resnet18.PREPROCESSING, calibration, x, labels)


def compile_case(case: Case, weight_bits: int) -> CompiledNetwork:
    """The compiled network, kept as FOLDER/NAME-BITS.dnn until anything that made it changes."""
    path = FOLDER / f"{case.name}-{weight_bits}.dnn"
    stamp = path.with_suffix(".key")
    key = digest(
        case.model.read_bytes(), case.calibration.tobytes(), repr(case.preprocessing), *_compiler()
    )
    if not (path.exists() and stamp.exists() and stamp.read_text() == key):
        graph = import_onnx(case.model)
        x = case.preprocessing.apply(case.calibration.reshape(-1, *graph.input.shape))
        check_against_onnxruntime(case.model, graph, x)
        stamp.unlink(missing_ok=True)
        dnn_file.save(quantise(graph, x, weight_bits, case.preprocessing), path)
        stamp.write_text(key)
    return dnn_file.load(path)


def _compiler() -> list[bytes]:
    """The source that decides what a model compiles to."""
    package, models = Path(dnn_file.__file__).parent, Path(network.__file__).parent
    files = [package / name for name in ("compiled.py", "dnn_file.py", "evaluate.py")]
    files += [models / name for name in ("inference.py", "psi.py")]
    files += sorted([*package.glob("importer/**/*.py"), *package.glob("quantise/*.py")])
    return [file.read_bytes() for file in files]


def _catalogue(data: Path) -> dict[str, dict]:
    entries = json.loads((data / "onnx" / "models.json").read_text())
    return {entry["name"]: entry for entry in entries}


def _imagenet(data: Path, short_side: int, side: int) -> tuple[NDArray, NDArray, NDArray]:
    """Calibration images, test images and their labels: resized, then cropped at the centre."""
    folder = data / "imagenet_sample"
    with (folder / "labels.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    images = np.empty((len(rows), side, side, 3), np.uint8)
    crop = slice((short_side - side) // 2, (short_side + side) // 2)
    for index, row in enumerate(rows):
        with Image.open(folder / row["file"]) as image:
            square = ImageOps.fit(image.convert("RGB"), (short_side, short_side))
        images[index] = np.asarray(square)[crop, crop]
    tests = np.arange(len(rows)) % _IMAGENET_STRIDE > 0
    return images[~tests], images[tests], np.array([int(row["label"]) for row in rows])[tests]
