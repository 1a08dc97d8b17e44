"""Which byte meets which weight, and the sum of each element's products."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dn_models import psi
from dn_models.execution.doubt import Doubts, Place, Reason, doubt
from dn_models.execution.memory import Cells
from dn_models.execution.nest import Nest, Numbers, Reads
from dn_models.geometry import BEAT, ELEMENT_LANES, NT_ELEMENTS, RUN_LINES, Hardware
from dn_models.isa import Feed

OFFSET_BITS = 7
_ELEMENTS = np.arange(NT_ELEMENTS)[:, None]
_LANES = np.arange(ELEMENT_LANES)
_NO_BYTE = 1 << 20
"""A place in a window that is past the end of any run."""


class Wiring(NamedTuple):
    """`places` are the bytes that a feed takes from a window. For each element and lane, `takes`
    is an index into them, and `ages` says how many steps ago."""

    places: Numbers
    takes: Numbers
    ages: Numbers


class Windows(NamedTuple):
    """The bytes that the steps take, of shape (passes, windows, steps, places).

    NTs that have the same window share it. `inside` is false in the padding, and `absent` is true
    where a run has no such byte, or it is beyond the span.
    """

    addresses: NDArray[np.int32]
    inside: NDArray[np.bool_]
    absent: NDArray[np.bool_]
    of_nt: Numbers


@cache
def wiring(feed: int, line: int) -> Wiring:
    j, age = np.divmod(_LANES, 5)
    k = ELEMENT_LANES * _ELEMENTS + _LANES
    places, ages = {
        Feed.RUN: (_LANES, 0 * age),
        Feed.BYTES: (j, age),
        Feed.CHANNEL: (8 * j, age),
        Feed.RING5: (8 * j + _ELEMENTS, age),
        Feed.RING7: (np.where(k < 196, k // 7, _NO_BYTE), k % 7),
        Feed.RING9: (np.where(k < 198, k // 9, _NO_BYTE), k % 9),
        Feed.DEPTHWISE: (line * j + _ELEMENTS, age),
        Feed.PRODUCT: (_ELEMENTS, np.minimum(age, 1)),
    }[Feed(feed)]
    distinct, takes = np.unique(np.broadcast_to(places, k.shape), return_inverse=True)
    return Wiring(distinct, takes.reshape(k.shape), np.broadcast_to(ages, k.shape))


def windows(nest: Nest, reads: Reads) -> Windows:
    job, hardware = nest.job, nest.hardware
    address, row, column = (each.astype(np.int32)[:, None, :, None] for each in reads[:3])
    within = address % hardware.line
    nts = np.arange(hardware.nts)
    if job.feed == Feed.DEPTHWISE:
        offsets, of_nt, first = NT_ELEMENTS * nts, nts, 0 * within
    else:
        offsets = (job.offsets << OFFSET_BITS >> OFFSET_BITS * nts) % (1 << OFFSET_BITS)
        (offsets, of_nt), first = np.unique(offsets, return_inverse=True), within
    start = first + offsets.astype(np.int32)[:, None, None]
    byte = start + wiring(job.feed, hardware.line).places.astype(np.int32)
    columns, past = column - within + byte, np.minimum(first + job.span, hardware.run)
    return Windows(
        (address - within + byte) & hardware.fmap_bytes - 1,
        (row < job.row_limit) & (columns >= 0) & (columns < job.column_limit),
        (byte >= past) | (start >= (RUN_LINES - 1) * hardware.line),
        of_nt,
    )


def decode_weights(rows: Cells, hardware: Hardware) -> Cells:
    """From rows of bytes to (rows, NTs, elements, lanes), with a doubt for each element."""
    shape = (-1, hardware.nts, NT_ELEMENTS)
    if hardware.weight_bits == 8:
        codes, doubts = (each[:, : hardware.lanes].reshape(*shape, ELEMENT_LANES) for each in rows)
    else:
        data, doubts = (each.reshape(*shape, BEAT) for each in rows)
        at, shift = np.divmod(5 * _LANES, 8)
        upper = data[..., np.minimum(at + 1, BEAT - 1)].astype(np.int64)
        codes = (upper << 8 | data[..., at]) >> shift & 31
    return Cells(_nearest(hardware.weight_bits).take(codes), doubts.max(axis=3))


@cache
def _nearest(bits: int) -> NDArray[np.float32]:
    codes = np.arange(1 << bits)
    return psi.nearest(codes - (codes >> bits - 1 << bits), bits).astype(np.float32)


def products(nest: Nest, pc: int, seen: Windows, x: Cells, weights: Cells) -> Cells:
    """Each element's sum at each step that computes: (passes, positions, accumulators).

    No sum reaches 2^24, so float32 is exact.
    """
    wires = wiring(nest.job.feed, nest.hardware.line)
    sums = _convolve(nest, wires, x.values[:, seen.of_nt], 0, weights.values)
    doubts = np.broadcast_to(weights.doubts[:, :, None], sums.shape).copy()
    unfilled = len(nest.computing) and nest.computing[0] < wires.ages.max()
    if unfilled or x.doubts.any():
        used = weights.values != 0
        spoilt = _convolve(nest, wires, (x.doubts != 0)[:, seen.of_nt], 1, used) > 0
        if spoilt.any():
            found = _spoiling(nest, pc, wires, seen, x.doubts, used, spoilt)
            doubts[spoilt] = np.maximum(doubts[spoilt], found)
    shape = (len(sums), nest.positions, nest.hardware.accumulators)
    values = sums.astype(np.int32).swapaxes(1, 2).reshape(shape)
    return Cells(values, doubts.swapaxes(1, 2).reshape(shape))


def activation_products(nest: Nest, pc: int, seen: Windows, x: Cells, upper: NDArray) -> Cells:
    """The same for the PRODUCT feed. `upper` says which passes take a high nibble."""
    values, doubts, addresses = (
        each[:, seen.of_nt].swapaxes(1, 2).reshape(len(upper), nest.pass_steps, -1)
        for each in (*x, seen.addresses)
    )
    now, before = nest.computing, nest.computing - 1
    a, b = (values[:, steps].astype(np.int32) for steps in (now, before))
    if nest.hardware.product_passes > 1:
        b = np.where(upper[:, None, None], b // 16, b % 16)
    unfilled = doubt(pc, Reason.UNFILLED, Place.FEATURES, addresses[:, now])
    earlier = np.where(before[:, None] < 0, unfilled, doubts[:, before])
    return Cells(a * b, np.maximum(doubts[:, now], earlier))


def _convolve(nest: Nest, wires: Wiring, x: NDArray, before: int, weights: NDArray) -> NDArray:
    """(passes, NTs, positions, elements). `before` stands for a byte from before the pass."""
    oldest = wires.ages.max()
    history = np.full((*x.shape[:2], oldest + x.shape[2], x.shape[3]), before, np.float32)
    history[:, :, oldest:] = x
    by_age = np.zeros((oldest + 1, *x.shape[:2], x.shape[3], NT_ELEMENTS), np.float32)
    np.moveaxis(by_age, 0, 2)[:, :, wires.ages, wires.takes, _ELEMENTS] = weights
    if len(nest.computing) == nest.pass_steps and not oldest:
        return history @ by_age[0]
    sums = sum(
        history[:, :, oldest - age :][:, :, : x.shape[2]] @ w for age, w in enumerate(by_age)
    )
    return np.asarray(sums)[:, :, nest.computing]


def _spoiling(
    nest: Nest,
    pc: int,
    wires: Wiring,
    seen: Windows,
    doubts: Doubts,
    used: NDArray[np.bool_],
    spoilt: NDArray[np.bool_],
) -> Doubts:
    """The doubt behind each spoilt sum."""
    passes, nts, positions, elements = np.nonzero(spoilt)
    steps = nest.computing[positions][:, None] - wires.ages[elements]
    at = (passes[:, None], seen.of_nt[nts][:, None], steps.clip(0), wires.takes[elements])
    unfilled = doubt(pc, Reason.UNFILLED, Place.FEATURES, seen.addresses[at])
    return (np.where(steps < 0, unfilled, doubts[at]) * used[passes, nts, elements]).max(axis=1)
