"""Give an item's fields values that keep to its constraints, through constrainedrandom.

Fields are solved in their order, as under SystemVerilog's `solve ... before`, so a constraint
leaves the odds of the earlier fields alone. If no value will do for a field, all start again.
"""

import random
from collections.abc import Iterator, Mapping
from contextlib import suppress
from math import prod
from typing import Any

import numpy as np
from constrainedrandom import RandObj, RandomizationError, dist
from numpy.random import Generator

from dn_tb.stimulus.declarations import Constraint, Rand
from dn_tb.stimulus.values import Values

_TRIES = 30
"""Draws of one field."""
_SEARCHED = 4096
"""If its distribution gives nothing that will do, a field of so many values is searched whole."""
_PLAIN_ATTEMPTS = 6
"""After these, fields that have stood in the way may leave their distributions, or go first."""
_SPREAD = 0.25
"""How often a steered field is drawn from all its values, and not by its distribution."""
_ALIKE = 0.25
"""How often an array that is so drawn has one value throughout."""


class Solver:
    """`soft` values and distributions stand in for the fields' own. `steered` names those fields
    whose `allowed` values a user has chosen. `obstacles` are the constraints that ended attempts.
    """

    def __init__(
        self,
        item: Any,
        rng: Generator,
        allowed: Mapping[str, Values],
        constraints: Mapping[str, Constraint],
        soft: Mapping[str, Any],
        steered: set[str],
    ) -> None:
        self._item, self._rng, self._allowed = item, rng, allowed
        self._soft, self._steered = soft, steered
        self._random = random.Random(int(rng.integers(2**63)))
        self._constraints = constraints
        self.obstacles: dict[str, Constraint] = {}

    def solve(self, attempts: int) -> bool:
        fields, stuck = self._item.fields.values(), None
        single = {f.name: self._any(f) for f in fields if len(self._allowed[f.name]) == 1}
        for attempt in range(attempts):
            loose, ahead = list[str](), dict[str, Any]()
            if stuck and attempt >= _PLAIN_ATTEMPTS:
                loose = self._loosened()
                ahead = {stuck.name: self._any(stuck)} if attempt % 2 else {}
            self._begin(single | ahead)
            stuck = next((f for f in fields if not self._choose(f, f.name in loose)), None)
            if stuck is None:
                return True
        return False

    def _begin(self, known: dict[str, Any]) -> None:
        """A constraint falls due at the last of its fields whose value is not known ahead."""
        self._known, self._due = known, dict[str, dict[str, Constraint]]()
        places = {name: (name not in known, n) for n, name in enumerate(self._item.fields)}
        for name, each in self._constraints.items():
            self._due.setdefault(max(each.fields, key=places.__getitem__), {})[name] = each
        for name in places:
            vars(self._item).pop(name, None)

    def _loosened(self) -> list[str]:
        """About two at a time, so that the rest of the item stays as usual."""
        involved = sorted({field for each in self.obstacles.values() for field in each.fields})
        return [name for name in involved if self._random.random() < min(0.5, 2 / len(involved))]

    def _choose(self, field: Rand, loose: bool) -> bool:
        self._field, self._broken = field, dict[str, Constraint]()
        constraints = [self._will_do] if field.name in self._due else []
        for source in self._sources(field, loose):
            problem = RandObj(self._random, max_iterations=_TRIES, max_domain_size=_SEARCHED + 1)
            problem.add_rand_var("value", constraints=constraints, **source)
            with suppress(RandomizationError):
                problem.randomize()
                self._assign(problem.value)
                return True
        self.obstacles |= self._broken
        return False

    def _assign(self, value: Any) -> None:
        name, shape = self._field.name, self._field.shape
        setattr(self._item, name, value if shape else self._allowed[name].named(value))

    def _will_do(self, value: Any) -> bool:
        self._assign(value)
        due, values = self._due[self._field.name], self._known | vars(self._item)
        broken = {name: each for name, each in due.items() if not each.holds(self._item, values)}
        self._broken |= broken
        return not broken

    def _sources(self, field: Rand, loose: bool) -> Iterator[dict[str, Any]]:
        allowed = self._allowed[field.name]
        if field.name in self._known:
            yield {"fn": self._known.get, "args": (field.name,)}
            return
        yield {"fn": self._any if loose else self._usual, "args": (field,)}
        if not field.shape and len(allowed) <= _SEARCHED:
            yield {"domain": tuple(allowed)}
        else:
            yield {"fn": self._any, "args": (field,)}

    def _any(self, field: Rand) -> Any:
        allowed = self._allowed[field.name]
        if not field.shape:
            return allowed.draw(self._rng)
        if self._random.random() < _ALIKE:
            return np.full(field.shape, allowed.draw(self._rng))
        return allowed.draw_array(self._rng, field.shape)

    def _usual(self, field: Rand) -> Any:
        """By its distribution. A value that is not allowed gives way to one that is."""
        spread = field.name in self._steered and self._random.random() < _SPREAD
        source = self._soft.get(field.name, None if spread else field.distribution)
        if source is None:
            return self._any(field)
        allowed, value = self._allowed[field.name], self._sample(field, source)
        if not field.shape:
            return value if value in allowed else self._any(field)
        array = np.broadcast_to(value, field.shape).astype(np.int64)
        outside = ~allowed.holds(array)
        if outside.any():
            # Equal elements stay equal, so that a pattern such as "all alike" survives.
            distinct, which = np.unique(array[outside], return_inverse=True)
            array[outside] = allowed.draw_array(self._rng, distinct.shape)[which]
        return array

    def _sample(self, field: Rand, source: Any) -> Any:
        if callable(source):
            return source(self._item, self._rng)
        if not isinstance(source, Mapping):
            return source
        draws = [dist(source, self._random) for _ in range(prod(field.shape))]
        return np.reshape(draws, field.shape) if field.shape else draws[0]
