"""A network's classes: how many there are, and what they are called."""

import logging
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from digital_neuron.messages.errors import UserError
from digital_neuron.samples.numbers import parse_number
from digital_neuron.samples.text import quote_cell

_log = logging.getLogger(__name__)


class NotClassesError(UserError):
    """Readable labels that are something else than this network's classes."""


@dataclass(frozen=True)
class Classes:
    """`names` is empty, or has one for each class."""

    count: int
    names: tuple[str, ...] = ()

    def number(self, label: str) -> int | None:
        """The class that a name or a number stands for. A name comes first: "1" may be class 0."""
        if (named := self._numbers.get(_key(label))) is not None:
            return named
        number = parse_number(label)
        is_class = number is not None and number.is_integer() and 0 <= number < self.count
        return int(number or 0) if is_class else None

    def numbers(self, source: str, labels: Sequence[str], lines: Sequence[int]) -> np.ndarray:
        """The classes of a column of a table."""
        known = {label: self.number(label) for label in set(labels)}
        plain = {label: Classes(self.count).number(label) for label in known}
        if None not in plain.values() and plain != known:  # some names are numbers too
            if all(_key(label) in self._numbers for label in known):
                _log.warning(f"{source}: reading the labels as class names, not as class numbers")
            else:
                known = plain
        for label, line in zip(labels, lines, strict=True):
            if known[label] is None:
                raise NotClassesError(f"{source}: line {line}: {self._unknown(label)}")
        return np.array([known[label] for label in labels], np.int64)

    def checked(self, source: str, values: np.ndarray) -> np.ndarray:
        """`values` as integers, each of which must be the number of a class."""
        if np.isnan(values).any():
            raise UserError(f"{source}: sample {np.isnan(values).argmax()}: the label is NaN")
        bad = ~((values >= 0) & (values < self.count) & (values == np.floor(values)))
        if bad.any():
            index = int(bad.argmax())
            raise NotClassesError(f"{source}: sample {index}: {self._beyond(str(values[index]))}")
        return values.astype(np.int64)

    @cached_property
    def _numbers(self) -> dict[str, int]:
        """A name that two classes share, as ImageNet's cranes do, stands for neither."""
        keys = [_key(name) for name in self.names]
        uses = Counter(keys)
        return {key: number for number, key in enumerate(keys) if uses[key] == 1}

    def _beyond(self, label: str) -> str:
        if self.count == 1:
            return f"the label {label} cannot be scored, since the network gives a single value"
        return f"the label {label} is not one of the network's class numbers, 0 to {self.count - 1}"

    def _unknown(self, label: str) -> str:
        shown = quote_cell(label)
        if not any(map(str.isalpha, label)) or parse_number(label) is not None:
            return self._beyond(shown)
        if not self.names:
            return f"{self._beyond(shown)} (for names, pass --classes)"
        how_many = "more than one" if _key(label) in map(_key, self.names) else "none"
        return f"the label {shown} names {how_many} of the classes"


def _key(name: str) -> str:
    """Case, Unicode form, a full stop and an underscore for a space do not make another name."""
    return " ".join(
        unicodedata.normalize("NFKC", name).casefold().replace("_", " ").split()
    ).rstrip(".")
