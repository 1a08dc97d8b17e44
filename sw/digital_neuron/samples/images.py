"""Turn a PNG, JPEG or BMP image into one sample with values from 0 to 255."""

import logging
import math
import struct
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from PIL import ExifTags, Image, ImageOps

from digital_neuron.artifact.preprocessing import Resize
from digital_neuron.messages.errors import UserError
from digital_neuron.samples.layout import SampleSpec
from digital_neuron.samples.limits import MAX_IMAGE_PIXELS
from digital_neuron.samples.opening import open_bytes
from digital_neuron.sim.verilator import job_count

_FORMATS = ("PNG", "JPEG", "BMP")
_DAMAGE = (OSError, ValueError, SyntaxError, struct.error)
_MODES = {1: "L", 3: "RGB", 4: "RGBA"}
_SLIGHT_CROP = 0.02
_SIDEWAYS = (5, 6, 7, 8)  # the EXIF orientations that swap width and height

Frame = tuple[int, int, int]
"""The height, width and channels to which every image is brought."""

_log = logging.getLogger(__name__)


def is_image(path: Path) -> bool:
    """Whether Pillow takes the file for one, of whatever size."""
    with open_bytes(path) as stream, _quiet_pillow():
        try:
            Image.open(stream, formats=_FORMATS)
        except Image.DecompressionBombError:
            pass
        except _DAMAGE:
            return False
    return True


def choose_frame(source: Path, paths: Sequence[Path], spec: SampleSpec) -> Frame:
    """Check every image's header, and say what will be done to make the images fit."""
    sizes = []
    transparent = 0
    for path in paths:
        with _quiet_pillow(), _open(path) as image:
            sizes.append(_upright_size(image))
            transparent += image.has_transparency_data
    height, width, channels = _frame(source, spec, sizes[0])
    resized = [size for size in sizes if size != (height, width)]
    if resized and spec.resize is None:
        ratios = [rows * width / (columns * height) for rows, columns in resized]
        lost = max(1 - min(ratio, 1 / ratio) for ratio in ratios)
        notice = f"{source}: resizing {len(resized)} of {len(sizes)} images to {width}x{height}"
        if lost > _SLIGHT_CROP:
            notice += f", and cropping up to {lost:.0%} of one; say how the network was trained, "
            notice += "with --resize crop, stretch or letterbox"
        _log.warning(notice)
    if transparent and channels != 4:
        _log.warning(f"{source}: laying {transparent} images with transparency over black")
    return height, width, channels


def read_images(paths: Sequence[Path], frame: Frame, spec: SampleSpec) -> np.ndarray:
    """The images as upright (samples, height, width, channels) values, decoded on every core."""
    pixels = np.empty((len(paths), *frame), np.float32)
    with _quiet_pillow(), ThreadPoolExecutor(job_count()) as pool:
        read = pool.map(lambda path: _read_image(path, frame, spec.resize), paths)
        for slot, image in enumerate(read):
            pixels[slot] = image
    if spec.bgr and frame[2] >= 3:
        pixels[..., :3] = pixels[..., 2::-1].copy()
    return pixels


def _read_image(path: Path, frame: Frame, resize: Resize | None) -> np.ndarray:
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
            image = _resized(image, width, height, resize)
        return np.broadcast_to(np.atleast_3d(np.asarray(image)), frame)


def _resized(image: Image.Image, width: int, height: int, how: Resize | None) -> Image.Image:
    smoothly = Image.Resampling.BILINEAR
    if how == "stretch":
        return image.resize((width, height), smoothly)
    if how != "letterbox":
        return ImageOps.fit(image, (width, height), smoothly)
    factor = min(width / image.width, height / image.height)
    across, down = (max(1, round(side * factor)) for side in image.size)
    boxed = Image.new(image.mode, (width, height))
    corner = (width - across) // 2, (height - down) // 2
    boxed.paste(image.resize((across, down), smoothly), corner)
    return boxed


def _quiet_pillow() -> warnings.catch_warnings:
    """Pillow warns of damaged EXIF data, which it then skips, and of sizes that we check."""
    return warnings.catch_warnings(action="ignore")


@contextmanager
def _open(path: Path) -> Iterator[Image.Image]:
    too_large = UserError(f"{path}: has more than the limit of {MAX_IMAGE_PIXELS:,} pixels")
    with open_bytes(path) as stream:
        try:
            image = Image.open(stream, formats=_FORMATS)
            if image.width * image.height > MAX_IMAGE_PIXELS:
                raise too_large
            yield image
        except Image.DecompressionBombError as error:
            raise too_large from error
        except Image.UnidentifiedImageError as error:
            raise UserError(f"{path}: is not a PNG, JPEG or BMP image, or is corrupt") from error
        except _DAMAGE as error:
            raise UserError(f"{path}: is a truncated or corrupt image: {error}") from error


def _upright_size(image: Image.Image) -> tuple[int, int]:
    # getexif() would decode a whole PNG in search of EXIF data that is seldom there.
    turned = "exif" in image.info and image.getexif().get(ExifTags.Base.Orientation) in _SIDEWAYS
    return image.size if turned else (image.height, image.width)


def _frame(source: Path, spec: SampleSpec, first_size: tuple[int, int]) -> Frame:
    shape = spec.shape_in("channels-last")
    plane = tuple(size for size in shape if size != 1)
    if len(plane) == 1:  # a flat input takes the image as it is, or else a square
        height, width = first_size
        side, colour_side = math.isqrt(spec.size), math.isqrt(spec.size // 3)
        flat = (height, width, 1), (height, width, 3), (side, side, 1), (colour_side,) * 2 + (3,)
        for frame in flat:
            if math.prod(frame) == spec.size:
                return frame
    elif len(shape) == 3 and shape[2] in _MODES:
        return shape[0], shape[1], shape[2]
    elif len(plane) == 2 and spec.layout is None:
        return plane[0], plane[1], 1
    raise UserError(
        f"{source}: the network's input, of shape {spec.shape}, is not an image; "
        "give the samples as an array"
    )
