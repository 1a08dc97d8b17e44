"""Plan how firmware turns a sample of bytes into the input buffer, with integers alone.

A byte has 256 values, so each one's code is worked out here, by the functions that `run` uses.
"""

import math
from dataclasses import dataclass, replace
from typing import ClassVar, Literal

import numpy as np
from numpy.typing import NDArray

from digital_neuron.artifact.compiled import CompiledNetwork
from digital_neuron.schedule.layout import Layout

_MOST_CONVERSIONS = 1 << 14
_FEW_TABLES = 16
_WORD = 4
_WIDEST_UNROLLED_PIXEL = 8
_BYTES = np.arange(256, dtype=np.uint8)

Integers = NDArray[np.int64]


@dataclass(frozen=True, eq=False)
class Ramps:
    """code = clamp((slope * index + start) >> SHIFT), less the index's bit in `lower`."""

    SHIFT: ClassVar[int] = 12

    slopes: Integers
    starts: Integers
    lower: NDArray[np.integer]


@dataclass(frozen=True, eq=False)
class Codes:
    """The code of each byte, under each conversion, in the smallest form that gives them all."""

    kind: Literal["uint8", "int8"]
    tables: NDArray[np.integer]
    """Indexed by conversion, and by the byte less the least value of its type."""
    ramps: Ramps | None

    @property
    def bias(self) -> int:
        """What an exclusive or must flip to make the index of a byte."""
        return 0x80 * (self.kind == "int8")

    @property
    def by_byte(self) -> NDArray[np.integer]:
        """The tables, indexed by the byte as it lies in memory."""
        return self.tables[:, _BYTES ^ self.bias]

    @property
    def is_index(self) -> bool:
        return bool((self.tables == _BYTES).all())


@dataclass(frozen=True, eq=False)
class ByteInput:
    """What the template needs to write the functions that pack bytes."""

    codes: tuple[Codes, Codes]
    conversion_of: Integers
    """Each channel's conversion, or each element's if they differ within a channel."""
    group: int
    """The fewest pixels that fill whole words, or 0 if the buffer is better written by bytes."""
    is_picture: bool
    is_in_place: bool
    """Whether a sample of unsigned bytes is the input buffer as it stands."""


def byte_input(
    compiled: CompiledNetwork, layout: Layout, strides: tuple[int, ...] | None, mean_stride: int
) -> ByteInput | None:
    """None if the elements are scaled in too many ways to tabulate."""
    encoding, preprocessing = compiled.input.encoding, compiled.preprocessing
    mean, std = np.broadcast_arrays(preprocessing.mean, preprocessing.std)
    k = compiled.input.order.reshape(layout.shape) // mean_stride % len(mean)
    constants = np.stack(np.broadcast_arrays(mean[k], std[k], encoding.scale, encoding.offset), -1)
    if (constants == constants[0, 0]).all():
        constants = constants[0, 0]
    distinct, which = np.unique(constants.reshape(-1, 4), axis=0, return_inverse=True)
    if len(distinct) > _MOST_CONVERSIONS:
        return None

    # One sample for each byte, and in it one channel for each conversion.
    means, stds, scales, offsets = distinct.T
    preprocess = replace(preprocessing, mean=tuple(means), std=tuple(stds), axis=0).apply
    encode = replace(encoding, scale=scales, offset=offsets).encode
    slopes = preprocessing.scale / stds / scales
    at_zero = (-means / stds - offsets) / scales + encoding.zero

    def codes(kind: Literal["uint8", "int8"]) -> Codes:
        least = np.iinfo(kind).min
        samples = np.arange(least, least + 256)[:, None].repeat(len(distinct), axis=1)
        real, curve = preprocess(samples), compiled.input.curve
        tables = encode(real if curve is None else np.interp(real, *curve)).T
        is_many = len(tables) > _FEW_TABLES
        ramps = _ramps(tables, slopes, at_zero + slopes * least) if is_many else None
        return Codes(kind, tables, ramps)

    conversion_of = which.reshape(constants.shape[:-1])
    can_unroll = strides is not None and conversion_of.ndim == 1
    unsigned = codes("uint8")
    return ByteInput(
        codes=(unsigned, codes("int8")),
        conversion_of=conversion_of,
        group=_group(layout) if can_unroll else 0,
        is_picture=_is_picture(compiled, layout),
        is_in_place=unsigned.is_index and (layout.offsets().ravel() == compiled.input.order).all(),
    )


def _ramps(tables: NDArray[np.integer], slopes: NDArray, starts: NDArray) -> Ramps | None:
    """Lines a little too high, so that each code is right or one too large.

    A line alone would not do: ties go to the even side, and float32 has moved some of them.
    """
    if max(np.abs(slopes).max() * 255, np.abs(starts).max()) >= 2 ** (30 - Ramps.SHIFT) - 1:
        return None
    slope, start = (np.rint(x * 2**Ramps.SHIFT).astype(np.int64) for x in (slopes, starts + 0.75))
    excess = np.clip((slope[:, None] * _BYTES + start[:, None]) >> Ramps.SHIFT, 0, 255) - tables
    if not np.isin(excess, (0, 1)).all():
        return None
    return Ramps(slope, start, np.packbits(excess.astype(bool), axis=1, bitorder="little"))


def _group(layout: Layout) -> int:
    pixels = _WORD // math.gcd(layout.pixel_pitch, _WORD)
    height, width, _ = layout.shape
    is_aligned = width % pixels == 0 and (height == 1 or layout.row_pitch % _WORD == 0)
    is_narrow = layout.planes == 1 and layout.pixel_pitch <= _WIDEST_UNROLLED_PIXEL
    return pixels if is_aligned and is_narrow else 0


def _is_picture(compiled: CompiledNetwork, layout: Layout) -> bool:
    """Whether the sample is the tensor's rows and columns, with its few channels first or last."""
    height, width, channels = layout.shape
    sizes = [size for size in compiled.input.shape if size > 1]
    order = compiled.input.order.reshape(layout.shape)
    return (
        min(height, width) > 1
        and channels <= 4
        and any(
            sizes == [size for size in view.shape if size > 1] and (np.diff(view.flat) == 1).all()
            for view in (order, order.transpose(2, 0, 1))
        )
    )
