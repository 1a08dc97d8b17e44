"""MOA, the multi-operand adder: a 3:2 tree, the sign shortcut and a carry-lookahead adder.

Operands are bit patterns that lie along the last axis.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

Rows = NDArray[np.int64]


def reduce_stage(rows: Rows) -> Rows:
    """One array of full adders: every three rows become two, and the rest pass through."""
    grouped = rows.shape[-1] // 3 * 3
    a, b, c = (rows[..., first:grouped:3] for first in range(3))
    return np.concatenate([a ^ b ^ c, (a & b | a & c | b & c) << 1, rows[..., grouped:]], axis=-1)


def stages(rows: Rows) -> Iterator[Rows]:
    """The rows after each stage of the tree, until two are left."""
    while rows.shape[-1] > 2:
        rows = reduce_stage(rows)
        yield rows


def tree(rows: Rows) -> Rows:
    """The two rows that leave the tree."""
    return [rows, *stages(rows)][-1]


def carry_lookahead(a: Rows, b: Rows, width: int) -> Rows:
    """a + b modulo 2**width, every carry found from generate and propagate bits."""
    generate, propagate = a & b, a ^ b
    for level in range((width - 1).bit_length()):
        generate = generate | propagate & generate << (1 << level)
        propagate = propagate & propagate << (1 << level)
    return (a ^ b ^ generate << 1) & ((1 << width) - 1)


def num_p(operands: Rows, width: int) -> Rows:
    """NUM_P: how many of the `width`-bit operands have their sign bit set."""
    return (operands >> (width - 1) & 1).sum(axis=-1)


def sign_extension(count: Rows, width: int) -> Rows:
    """What the sign and extension bits of `count` negative `width`-bit operands add up to."""
    return -count << (width - 1)


def add(terms: Rows, width: int, offsets: Rows, sum_bits: int) -> Rows:
    """The signed sum of ones'-complement terms (..., lane, term), each shifted by its offset.

    The tree sees no sign bit. NUM_P joins after it, once in place of the sign extensions and once
    as the ones that ones' complement lacks.
    """
    unsigned = (terms & ((1 << (width - 1)) - 1)) << offsets
    counts = num_p(np.swapaxes(terms, -1, -2), width)
    correction = (sign_extension(counts, width) | counts) << offsets
    rows = tree(unsigned.reshape(*terms.shape[:-2], -1))
    rows = tree(np.concatenate([rows, correction], axis=-1))
    total = carry_lookahead(rows[..., 0], rows[..., 1], sum_bits)
    return total - (total >> (sum_bits - 1) << sum_bits)
