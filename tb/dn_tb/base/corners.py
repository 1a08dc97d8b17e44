"""Constrained-random inputs and weights, weighted toward the values that break arithmetic."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from dn_models import psi

Choice = TypeVar("Choice")
Lanes = NDArray[np.int64]

_INPUT_CORNERS = (0, 1, 127, 128, 254, 255)
_ACCUMULATOR_CORNERS = (0, 1, -1, 255, 256, 2**31 - 1, -(2**31))


def pick(rng: Generator, choices: Sequence[Choice]) -> Choice:
    """One of `choices`, as it is: `rng.choice` would turn it into an array."""
    return choices[int(rng.integers(len(choices)))]


def below(rng: Generator, limit: int) -> int:
    """Any number under `limit`: uniform, uniform in its length, or at either end."""
    match rng.integers(8):
        case 0:
            return pick(rng, (0, limit - 1))
        case 1 | 2 | 3:
            return int(rng.integers(min(limit, 2 << int(rng.integers(limit.bit_length())))))
    return int(rng.integers(limit))


def weight_range(bits: int) -> Lanes:
    """Every two's-complement weight, whether or not its PSI terms can represent it."""
    return np.arange(-(2 ** (bits - 1)), 2 ** (bits - 1))


def inputs(rng: Generator, shape: tuple[int, ...]) -> Lanes:
    """Bytes: all alike at a corner, a mix of corners, mostly zero, or uniform."""
    uniform = rng.integers(256, size=shape)
    match rng.integers(6):
        case 0:
            return np.full(shape, pick(rng, (0, 255, 255)))
        case 1:
            return rng.choice(_INPUT_CORNERS, shape)
        case 2:
            return uniform * (rng.random(shape) < rng.random())
        case _:
            return uniform


def image(rng: Generator, shape: tuple[int, ...]) -> Lanes:
    """Uniform bytes with corners among them. A flat image would hide a wrong address."""
    at_corner = rng.random(shape) < pick(rng, (0, 0.1, 0.5))
    return np.where(at_corner, rng.choice(_INPUT_CORNERS, shape), rng.integers(256, size=shape))


def weights(rng: Generator, shape: tuple[int, ...], bits: int) -> Lanes:
    """Weights: all alike, extreme, negative, not representable, sparse, or uniform."""
    every = weight_range(bits)
    match rng.integers(10):
        case 0:
            return np.full(shape, pick(rng, (every[0], every[-1], rng.choice(every))))
        case 1:
            return rng.choice((every[0], every[0] + 1, -1, 0, 1, every[-1]), shape)
        case 2:
            return rng.choice(every[every < 0], shape)
        case 3:
            return rng.choice(np.setdiff1d(every, psi.values(bits)), shape)
        case 4:
            return rng.choice(every, shape) * (rng.random(shape) < rng.random())
        case _:
            return rng.choice(every, shape)


def accumulators(rng: Generator, count: int) -> Lanes:
    """Signed 32-bit words: at or near a corner, where a carry runs far, or uniform."""
    near = rng.choice(_ACCUMULATOR_CORNERS, count) + rng.integers(-2, 3, count) * rng.integers(2)
    uniform = rng.integers(-(2**31), 2**31, count)
    return np.where(rng.random(count) < 0.5, near, uniform).astype(np.int32).astype(np.int64)
