"""Plan how firmware turns a sample of integers into the input buffer, with integers alone.

A byte has 256 values, so each one's code is worked out here, by the functions that `run` uses.
For 16-bit samples there is a straight line, if that gives the same code for every value.
"""

import math
from dataclasses import dataclass, replace
from typing import ClassVar, Literal

import numpy as np
from numpy.typing import NDArray

from digital_neuron.artifact.preprocessing import Preprocessing
from digital_neuron.ir.host import Port
from digital_neuron.schedule.layout import Layout

_MOST_CONVERSIONS = 1 << 14
_MOST_LINES = 256
_FEW_TABLES = 16
_WORD = 4
_WIDEST_UNROLLED_PIXEL = 8
_BYTES = np.arange(256, dtype=np.uint8)

Integers = NDArray[np.int64]


@dataclass(frozen=True, eq=False)
class Conversions:
    """The distinct ways in which an input's raw values become codes."""

    port: Port
    preprocessing: Preprocessing
    constants: NDArray[np.float64]
    """A row for each: the mean, the deviation, and the encoding's scale and offset."""
    conversion_of: Integers
    """Each channel's, or each element's if they differ within a channel."""

    def __len__(self) -> int:
        return len(self.constants)

    def codes(self, values: Integers) -> NDArray[np.integer]:
        """Indexed by conversion and by value."""
        means, stds, scales, offsets = self.constants.T
        steps = replace(self.preprocessing, mean=tuple(means), std=tuple(stds), axis=0)
        real, curve = steps.apply(values[:, None].repeat(len(self), axis=1)), self.port.curve
        encoding = replace(self.port.encoding, scale=scales, offset=offsets)
        return encoding.encode(real if curve is None else np.interp(real, *curve)).T

    def lines(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Each one's slope and its code for 0, were there no rounding and no curve."""
        means, stds, scales, offsets = self.constants.T
        at_zero = (-means / stds - offsets) / scales + self.port.encoding.zero
        return self.preprocessing.scale / stds / scales, at_zero


@dataclass(frozen=True, eq=False)
class Lines:
    """code = clamp((slope * sample + start) / 2**shift), to the nearest even step on a tie."""

    slopes: Integers
    starts: Integers
    shift: int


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
        return self.tables.dtype == np.uint8 and bool((self.tables == _BYTES).all())


@dataclass(frozen=True, eq=False)
class ByteInput:
    """What the template needs to write the functions that pack bytes."""

    codes: tuple[Codes, Codes]
    group: int
    """The fewest pixels that fill whole words, or 0 if the buffer is better written by bytes."""
    is_picture: bool
    in_place: frozenset[str]
    """Which of "uint8", "int8" and "pixels" need no packing."""


def conversions(port: Port, preprocessing: Preprocessing, mean_stride: int) -> Conversions:
    encoding, (mean, std) = (
        port.encoding,
        np.broadcast_arrays(preprocessing.mean, preprocessing.std),
    )
    k = port.order.reshape(port.tensor.shape) // mean_stride % len(mean)
    constants = np.stack(np.broadcast_arrays(mean[k], std[k], encoding.scale, encoding.offset), -1)
    if (constants == constants[0, 0]).all():
        constants = constants[0, 0]
    distinct, which = np.unique(constants.reshape(-1, 4), axis=0, return_inverse=True)
    return Conversions(port, preprocessing, distinct, which.reshape(constants.shape[:-1]))


def byte_input(
    ways: Conversions, layout: Layout, strides: tuple[int, ...] | None
) -> ByteInput | None:
    """None if the elements are scaled in too many ways to tabulate."""
    if len(ways) > _MOST_CONVERSIONS:
        return None
    slopes, at_zero = ways.lines()

    def codes(kind: Literal["uint8", "int8"]) -> Codes:
        least = np.iinfo(kind).min
        tables = ways.codes(np.arange(least, least + 256))
        may_ramp = len(tables) > _FEW_TABLES and layout.halves == 1
        ramps = _ramps(tables, slopes, at_zero + slopes * least) if may_ramp else None
        return Codes(kind, tables, ramps)

    can_unroll = strides is not None and ways.conversion_of.ndim == 1
    unsigned, signed = codes("uint8"), codes("int8")
    offsets, is_picture = layout.offsets().ravel(), _is_picture(ways.port, layout)
    is_in_order = (offsets == ways.port.order).all()
    in_place = {
        "uint8": unsigned.is_index and is_in_order,
        "int8": signed.is_index and is_in_order,
        "pixels": unsigned.is_index and is_picture and (offsets == np.arange(len(offsets))).all(),
    }
    return ByteInput(
        codes=(unsigned, signed),
        group=_group(layout) if can_unroll else 0,
        is_picture=is_picture,
        in_place=frozenset(kind for kind, is_so in in_place.items() if is_so),
    )


def int16_lines(ways: Conversions) -> Lines | None:
    """None unless they give every value's code, as they do where preprocessing rounds nothing."""
    (slopes, starts), zero = ways.lines(), ways.port.encoding.zero
    largest = (np.abs(slopes) * 2**15 + np.abs(starts)).max() + 1
    if len(ways) > _MOST_LINES or not largest < 2**30:
        return None
    shift = 62 - int(np.frexp(largest)[1])
    one = 2**shift
    slope, start = (np.rint(x * one).astype(np.int64) for x in (slopes, starts + 0.5))
    for values in np.split(np.arange(-(2**15), 2**15), 64):
        codes, rest = np.divmod(slope[:, None] * values + start[:, None], one)
        codes -= (rest == 0) & ((codes - zero) % 2 == 1)
        if not np.array_equal(codes.clip(0, ways.port.encoding.top), ways.codes(values)):
            return None
    return Lines(slope, start, shift)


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
    is_narrow = layout.planes == layout.halves == 1 and layout.pixel_pitch <= _WIDEST_UNROLLED_PIXEL
    return pixels if is_aligned and is_narrow else 0


def _is_picture(port: Port, layout: Layout) -> bool:
    """Whether the sample is the tensor's rows and columns, with its few channels first or last."""
    height, width, channels = layout.shape
    sizes = [size for size in port.shape if size > 1]
    order = port.order.reshape(layout.shape)
    return (
        min(height, width) > 1
        and channels <= 4
        and any(
            sizes == [size for size in view.shape if size > 1] and (np.diff(view.flat) == 1).all()
            for view in (order, order.transpose(2, 0, 1))
        )
    )
