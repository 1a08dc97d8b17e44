"""What an item declares: random fields with their distributions, and named constraints."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

from numpy.random import Generator

from dn_models.geometry import Hardware
from dn_tb.stimulus.values import Values

Distribution = Mapping[Any, float] | Callable[[Any, Generator], Any]
"""The odds of values and of ranges, or a function of the item, as far as it is drawn, and `rng`."""


@dataclass(eq=False)
class Rand:
    """A random field, or with a `shape` an array of them. Fields are drawn in their order.

    `values` are the legal ones, or a function that gives them for the hardware. With no
    `distribution`, any of them may come.
    """

    meaning: str
    values: Iterable[int | range] | Callable[[Hardware], range] = ()
    distribution: Distribution | None = None
    shape: tuple[int, ...] = ()
    name: str = ""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, item: object, owner: type) -> Any:
        if item is not None:
            raise AttributeError(f"{owner.__name__}.{self.name} has not been drawn yet")
        return self

    def legal(self, hardware: Hardware) -> Values:
        return Values.of(
            self.values if isinstance(self.values, Iterable) else self.values(hardware)
        )

    def with_distribution(self, distribution: Distribution) -> Self:
        """The same field, for a subclass that wants other odds."""
        return replace(self, distribution=distribution)


@dataclass(frozen=True)
class Constraint:
    """`rule` takes the item and then the values of `fields`, and says whether they will do."""

    rule: Callable[..., object]
    fields: tuple[str, ...]
    meaning: str = ""

    def holds(self, item: object, values: Mapping[str, Any]) -> bool:
        return bool(self.rule(item, *(values[field] for field in self.fields)))


def constraint(method: Callable[..., object]) -> Any:
    """Make a method a named constraint. Its parameters name the fields that it constrains."""
    return Constraint(method, parameters(method)[1:], inspect.getdoc(method) or "")


def parameters(function: Callable[..., object]) -> tuple[str, ...]:
    """Those that have no default."""
    listed = inspect.signature(function).parameters.values()
    return tuple(each.name for each in listed if each.default is each.empty)


def odds(probability: float) -> Distribution:
    """The distribution of a flag."""
    return {1: probability, 0: 1 - probability}
