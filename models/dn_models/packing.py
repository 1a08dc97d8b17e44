"""Weights, parameters and tables as the beats that a LOAD takes. See docs/design/program.md."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dn_models.geometry import BEAT, ELEMENT_LANES, TABLE_ENTRIES, Hardware

SIX_BIT_WEIGHTS = range(-32, 32)


def pack_weights(rows: ArrayLike, hardware: Hardware) -> bytes:
    """Rows of `hardware.lanes` signed weights, at `hardware.weight_beats` beats a row."""
    weights = np.asarray(rows).astype(np.uint8).reshape(-1, hardware.lanes)
    if hardware.weight_bits == 8:
        return _filled(weights, hardware.weight_beats).tobytes()
    elements = weights.reshape(-1, ELEMENT_LANES)
    beats = np.zeros((len(elements), BEAT), np.uint8)
    for lane in range(ELEMENT_LANES):
        byte, bit = divmod(5 * lane, 8)
        field = elements[:, lane] & 31
        beats[:, byte] |= field << bit
        if bit > 3:
            beats[:, byte + 1] |= field >> (8 - bit)
    return beats.tobytes()


def unpack_weights(beats: NDArray[np.uint8], hardware: Hardware) -> NDArray[np.int16]:
    """The reverse of `pack_weights`. A last row that is cut short is filled with zeros."""
    data = np.pad(beats.ravel(), (0, -beats.size % (hardware.weight_beats * BEAT)))
    if hardware.weight_bits == 8:
        rows = data.view(np.int8).reshape(-1, hardware.weight_beats * BEAT)
        return rows[:, : hardware.lanes].astype(np.int16)
    bits = np.unpackbits(data.reshape(-1, BEAT), axis=1, bitorder="little")[:, : 5 * ELEMENT_LANES]
    return (bits.reshape(-1, hardware.lanes, 5) @ np.array([1, 2, 4, 8, -16])).astype(np.int16)


def pack_six_bits(rows: ArrayLike, hardware: Hardware) -> bytes:
    """Rows of weights among `SIX_BIT_WEIGHTS`. Every fourth word lies in the spare bits of the
    three before it.
    """
    whole = np.frombuffer(pack_weights(rows, hardware), np.uint8)
    words = whole.reshape(-1, hardware.weight_beats, BEAT) & 63
    fourths = words[:, 3::4]
    for place in range(3):
        words[:, place : 4 * fourths.shape[1] : 4] |= fourths >> 2 * place << 6
    return np.delete(words, np.s_[3::4], axis=1).tobytes()


def six_bit_words(beats: int, hardware: Hardware) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """For a load of so many beats: the word that each beat's low bits fill, counted from its first
    row's first, and the last three beats at the time that each fourth word is complete.
    """
    row, place = np.divmod(np.arange(beats), hardware.row_beats(True))
    thirds = np.flatnonzero(place % 3 == 2)
    return row * hardware.weight_beats + place + place // 3, np.add.outer(thirds, [-2, -1, 0])


def widen_six_bits(beats: NDArray[np.uint8], hardware: Hardware) -> NDArray[np.uint8]:
    """The beats of a load of 8-bit weights that would do the same as these."""
    beats = beats.reshape(-1, BEAT)
    own, threes = six_bit_words(len(beats), hardware)
    words = np.zeros((len(own) + len(threes), BEAT), np.uint8)
    words[own] = beats & 63
    words[own[threes[:, 2]] + 1] = np.sum(beats[threes] >> 6 << [[0], [2], [4]], axis=1)
    return (words ^ 32) - np.uint8(32)


def pack_params(biases: ArrayLike, scales: ArrayLike, hardware: Hardware) -> bytes:
    """Rows of a bias and a scale byte for each accumulator, at `hardware.param_beats` a row."""
    shape = (-1, hardware.accumulators)
    words = np.asarray(biases).astype("<i4", order="C").reshape(shape)
    rows = np.hstack([words.view(np.uint8), np.asarray(scales).astype(np.uint8).reshape(shape)])
    return _filled(rows, hardware.param_beats).tobytes()


def pack_table(entries: ArrayLike, mask: int = 2**32 - 1) -> bytes:
    """One table, for the accumulators whose bits are set in `mask`."""
    table = np.asarray(entries).astype(np.uint8).reshape(TABLE_ENTRIES)
    return mask.to_bytes(BEAT, "little") + table.tobytes()


def _filled(rows: NDArray[np.uint8], beats: int) -> NDArray[np.uint8]:
    return np.pad(rows, ((0, 0), (0, beats * BEAT - rows.shape[1])))
