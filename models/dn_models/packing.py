"""Weights, parameters and tables as the beats that a LOAD takes. See docs/design/program.md."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dn_models.geometry import BEAT, ELEMENT_LANES, TABLE_ENTRIES, Hardware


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
