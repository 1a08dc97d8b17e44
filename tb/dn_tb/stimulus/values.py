"""A set of whole numbers, and how a user writes one."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from dn_tb.base.corners import below

_FEW = 16
"""So many values are drawn with equal odds."""


@dataclass(frozen=True)
class Values:
    """`ranges` are in order, and apart. `names` is the enumeration that the numbers stand for."""

    ranges: tuple[range, ...]
    names: type[IntEnum] | None = None

    @classmethod
    def of(cls, given: int | Iterable[int | range]) -> "Values":
        """From a number, a range, an enumeration, or a list of numbers and ranges."""
        ranges: list[range] = []
        parts = list(_parts(given))
        for part in sorted(map(_as_range, parts), key=lambda each: each.start):
            if ranges and part.start <= ranges[-1].stop:
                ranges[-1] = range(ranges[-1].start, max(ranges[-1].stop, part.stop))
            elif part:
                ranges.append(part)
        return cls(tuple(ranges), next((type(p) for p in parts if isinstance(p, IntEnum)), None))

    def parse(self, text: str) -> "Values":
        """Those of these values that `3`, `1..4`, `RING7` or a list with commas names."""
        ranges = []
        for part in text.split(","):
            first, dots, last = part.replace("\N{MINUS SIGN}", "-").partition("..")
            ranges.append(range(self._number(first), self._number(last if dots else first) + 1))
            if not ranges[-1]:
                raise ValueError(f"{part} runs backwards")
        return self & Values.of(ranges)

    def _number(self, word: str) -> int:
        word = word.strip()
        if self.names and word.upper() in self.names.__members__:
            return self.names[word.upper()]
        try:
            return int(word, 0 if word.lower().lstrip("+-").startswith(("0x", "0b")) else 10)
        except ValueError:
            raise ValueError(f"{word!r} is not a value") from None

    def __str__(self) -> str:
        if self.names:
            return ",".join(self.names(value).name for value in self)
        return ",".join(f"{r[0]}..{r[-1]}" if len(r) > 1 else str(r[0]) for r in self.ranges)

    def __and__(self, other: "Values") -> "Values":
        pairs = ((a, b) for a in self.ranges for b in other.ranges)
        common = (range(max(a.start, b.start), min(a.stop, b.stop)) for a, b in pairs)
        return Values(tuple(filter(None, common)), self.names)

    def __contains__(self, value: int) -> bool:
        return any(int(value) in each for each in self.ranges)

    def __iter__(self) -> Iterator[int]:
        return (value for each in self.ranges for value in each)

    def __len__(self) -> int:
        return self._size

    @cached_property
    def _size(self) -> int:
        return sum(map(len, self.ranges))

    @property
    def least(self) -> int:
        return self.ranges[0].start

    @property
    def most(self) -> int:
        return self.ranges[-1].stop - 1

    def named(self, value: int) -> int:
        return self.names(value) if self.names else int(value)

    def holds(self, array: NDArray) -> NDArray[np.bool_]:
        """Which elements are among these values."""
        return np.logical_or.reduce([(r.start <= array) & (array < r.stop) for r in self.ranges])

    def draw(self, rng: Generator) -> int:
        """Any of them. Among many, the two ends and the lower ones are the likelier."""
        return self.named(
            self._at(rng.integers(len(self)) if len(self) <= _FEW else below(rng, len(self)))
        )

    def draw_array(self, rng: Generator, shape: tuple[int, ...]) -> NDArray[np.int64]:
        return self._at(rng.integers(len(self), size=shape))

    def _at(self, index: Any) -> Any:
        value = self.least + index
        for before, after in zip(self.ranges, self.ranges[1:], strict=False):
            value += (value >= before.stop) * (after.start - before.stop)
        return value


def _parts(given: int | Iterable[int | range]) -> Iterator[int | range]:
    if isinstance(given, int | np.integer) or (isinstance(given, range) and given.step == 1):
        yield given
    else:
        for part in given:
            yield from _parts(part)


def _as_range(part: int | range) -> range:
    return part if isinstance(part, range) else range(part, part + 1)
