"""Find PNG, JPEG and BMP images, and turn each into one sample with values from 0 to 255."""

import logging
import math
import re
import struct
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from PIL import ExifTags, Image, ImageOps, UnidentifiedImageError

from digital_neuron.errors import UserError
from digital_neuron.samples.layout import Target
from digital_neuron.samples.limits import MAX_FOLDER_FILES, MAX_IMAGE_PIXELS
from digital_neuron.samples.streams import detect_format, reading
from digital_neuron.sim.verilator import job_count

SUFFIXES = (".png", ".jpg", ".jpeg", ".jpe", ".jfif", ".bmp")
_OTHER_IMAGES = (".gif", ".tif", ".tiff", ".webp", ".heic", ".avif", ".pgm", ".ppm")
_MODES = {1: "L", 3: "RGB", 4: "RGBA"}
_SIDEWAYS = (5, 6, 7, 8)  # the EXIF orientations that swap width and height

Frame = tuple[int, int, int]
"""The height, width and channels to which every image is brought."""

_log = logging.getLogger(__name__)


def list_images(folder: Path) -> list[str]:
    """The images in and below `folder`, relative to it, with 2.png before 10.png."""
    files = list(_walk(folder))
    names = [name for name in files if name.lower().endswith(SUFFIXES)]
    if not names:
        raise UserError(f"{folder}: has no PNG, JPEG or BMP image in it")
    if skipped := sorted(name for name in files if name.lower().endswith(_OTHER_IMAGES)):
        _log.warning(
            f"{folder}: skipping {len(skipped)} images that are not PNG, JPEG or BMP, such as "
            f"{skipped[0]!r}"
        )
    return sorted(names, key=_natural_order)


def choose_frame(source: Path, paths: Sequence[Path], target: Target) -> Frame:
    """Check every image's header, and say what will be done to make the images fit."""
    sizes = []
    transparent = 0
    for path in paths:
        with _quiet_pillow(), _open(path) as image:
            sizes.append(_upright_size(image))
            transparent += image.has_transparency_data
    height, width, channels = _frame(source, target, sizes[0])
    if resized := sum(size != (height, width) for size in sizes):
        _log.warning(
            f"{source}: resizing {resized} of {len(sizes)} images to {width}x{height} "
            "(scaled to cover, then cropped at the centre)"
        )
    if transparent and channels != 4:
        _log.warning(f"{source}: laying {transparent} images with transparency over black")
    return height, width, channels


def read_images(paths: Sequence[Path], frame: Frame) -> np.ndarray:
    """The images as upright (samples, height, width, channels) values, decoded on every core."""
    pixels = np.empty((len(paths), *frame), np.float32)
    with _quiet_pillow(), ThreadPoolExecutor(job_count()) as pool:
        for slot, image in enumerate(pool.map(lambda path: _read_image(path, frame), paths)):
            pixels[slot] = image
    return pixels


def _read_image(path: Path, frame: Frame) -> np.ndarray:
    height, width, channels = frame
    with _open(path) as stored:
        image = ImageOps.exif_transpose(stored)
        is_deep = image.mode.startswith("I")
        if is_deep:
            image = Image.fromarray(np.asarray(image, np.float32) / 257)
        elif image.has_transparency_data and channels != 4:
            black = Image.new("RGBA", image.size, "black")
            image = Image.alpha_composite(black, image.convert("RGBA"))
        if not is_deep or channels == 4:
            image = image.convert(_MODES[channels])
        if image.size != (width, height):
            image = ImageOps.fit(image, (width, height), Image.Resampling.BILINEAR)
        return np.broadcast_to(np.atleast_3d(np.asarray(image)), frame)


def folder_labels(folder: Path, names: Sequence[str], classes: int) -> np.ndarray | None:
    """A label for each image from its subfolder's name, if the subfolders are the classes."""
    if not all("/" in name for name in names):
        return None
    parents = [name.rsplit("/", 2)[-2] for name in names]
    distinct = sorted(set(parents))
    if all(name.isdecimal() and int(name) < classes for name in distinct):
        return np.array([int(name) for name in parents])
    if len(distinct) == classes:
        _log.warning(
            f"{folder}: numbering the classes by sorted subfolder, from {distinct[0]!r} = 0 to "
            f"{distinct[-1]!r} = {classes - 1} (otherwise pass --labels)"
        )
        return np.searchsorted(distinct, parents)
    _log.warning(
        f"{folder}: its {len(distinct)} subfolders are not the network's {classes} classes, so "
        "there are no labels; name each by its class number, or pass --labels"
    )
    return None


def _walk(folder: Path) -> Iterator[str]:
    """Visible files. Links are followed, but never back into a folder above."""
    pending = [(folder, frozenset([folder.resolve()]))]
    count = 0
    while pending:
        current, above = pending.pop()
        with reading(current):
            for entry in current.iterdir():
                if (count := count + 1) > MAX_FOLDER_FILES:
                    raise UserError(f"{folder}: has over {MAX_FOLDER_FILES:,} files")
                if entry.name.startswith(".") or entry.name == "__MACOSX":
                    continue
                if not entry.is_dir():
                    yield entry.relative_to(folder).as_posix()
                elif entry.resolve() not in above:
                    pending.append((entry, above | {entry.resolve()}))


def _natural_order(name: str) -> tuple[list[list[str | int]], str]:
    parts = (re.split(r"([0-9]+)", part) for part in name.split("/"))
    return [[int(run) if i % 2 else run for i, run in enumerate(part)] for part in parts], name


def _quiet_pillow() -> warnings.catch_warnings:
    """Pillow warns of damaged EXIF data, which it then skips, and of sizes that we check."""
    return warnings.catch_warnings(action="ignore")


@contextmanager
def _open(path: Path) -> Iterator[Image.Image]:
    too_large = UserError(f"{path}: has more than the limit of {MAX_IMAGE_PIXELS:,} pixels")
    if detect_format(path) != "image":
        raise UserError(f"{path}: is not a PNG, JPEG or BMP image")
    try:
        with Image.open(path, formats=("PNG", "JPEG", "BMP")) as image:
            if image.width * image.height > MAX_IMAGE_PIXELS:
                raise too_large
            yield image
    except Image.DecompressionBombError as error:
        raise too_large from error
    except UnidentifiedImageError as error:
        raise UserError(f"{path}: is a truncated or corrupt image") from error
    except (OSError, ValueError, SyntaxError, struct.error) as error:
        raise UserError(f"{path}: is a truncated or corrupt image: {error}") from error


def _upright_size(image: Image.Image) -> tuple[int, int]:
    # getexif() would decode a whole PNG in search of EXIF data that is seldom there.
    turned = "exif" in image.info and image.getexif().get(ExifTags.Base.Orientation) in _SIDEWAYS
    return image.size if turned else (image.height, image.width)


def _frame(source: Path, target: Target, first_size: tuple[int, int]) -> Frame:
    shape = target.shape_in("channels-last")
    plane = tuple(size for size in shape if size != 1)
    if len(plane) == 1:  # a flat input takes the image as it is, or else a square
        height, width = first_size
        side, colour_side = math.isqrt(target.size), math.isqrt(target.size // 3)
        flat = (height, width, 1), (height, width, 3), (side, side, 1), (colour_side,) * 2 + (3,)
        for frame in flat:
            if math.prod(frame) == target.size:
                return frame
    elif len(shape) == 3 and shape[2] in _MODES:
        return shape[0], shape[1], shape[2]
    elif len(plane) == 2 and target.layout is None:
        return plane[0], plane[1], 1
    raise UserError(
        f"{source}: the network's input, of shape {target.shape}, is not an image; "
        "give the samples as an array"
    )
