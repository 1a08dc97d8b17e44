"""Functional cover points: named sets of bins that are known before anything is simulated."""

import itertools
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

Hits = dict[str, Counter[str]]
"""For each point's name, how often each bin was seen."""


def bin_name(*values: object) -> str:
    """The bin of one value, or of one cell of a cross."""
    return ", ".join(map(str, values))


def bucket(value: int, limits: Mapping[str, int]) -> str:
    """The first bin whose upper limit holds the value."""
    return next(name for name, limit in limits.items() if value <= limit)


def cross(*axes: Iterable[object]) -> tuple[str, ...]:
    """One bin for each way of taking a value from every axis."""
    return tuple(bin_name(*cell) for cell in itertools.product(*axes))


@dataclass(frozen=True)
class Point:
    """Something that must be seen to happen, in each of its `bins`.

    With `each_format` it must happen with 8-bit and with 5-bit weights, and otherwise with either.
    """

    name: str
    meaning: str
    bins: tuple[str, ...]
    each_format: bool = False

    @cached_property
    def legal(self) -> frozenset[str]:
        """The bins, for look-up. Seeing any other fails the test."""
        return frozenset(self.bins)
