"""The base of every constrained-random item."""

import copy
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import lru_cache
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.random import Generator
from pyuvm import uvm_sequence_item

from dn_models.geometry import Hardware
from dn_tb.stimulus import scope
from dn_tb.stimulus.declarations import Constraint, Rand, parameters
from dn_tb.stimulus.scope import OFF, ConstraintError, Directive
from dn_tb.stimulus.solver import Solver
from dn_tb.stimulus.values import Values


class Rules(NamedTuple):
    """What holds for one draw. `steering` has, for each field, the words that have narrowed it."""

    allowed: Mapping[str, Values]
    constraints: Mapping[str, Constraint]
    steering: Mapping[str, str]


class Item(uvm_sequence_item):
    """A subclass declares `Rand` fields and `@constraint` methods. Other attributes are its state,
    which is not random, and which distributions and constraints may read.

    A subclass replaces a field or a constraint by using its name, and turns a constraint off by
    setting the name to None.
    """

    label: ClassVar[str] = "item"
    """What the command line calls it. A subclass keeps its parent's."""
    fields: ClassVar[Mapping[str, Rand]] = {}
    constraints: ClassVar[Mapping[str, Constraint]] = {}
    widest_state: ClassVar[Mapping[str, Any]] = {}
    """The state in which most can be drawn, if that is not the default."""

    hardware = Hardware()
    attempts = 300
    counted = True
    """Whether drawing it shows that the command line's constraints were put to use."""

    def __init_subclass__(cls) -> None:
        declared = {name: None for base in reversed(cls.__mro__) for name in vars(base)}
        final = {name: getattr(cls, name, None) for name in declared}
        for name in (name for name in cls.constraints if callable(final[name])):
            raise ConstraintError(f"{cls.__name__}.{name} needs @constraint")
        cls.fields = {name: each for name, each in final.items() if isinstance(each, Rand)}
        cls.constraints = {n: each for n, each in final.items() if isinstance(each, Constraint)}
        for name, each in cls.constraints.items():
            cls._require_fields(each.fields or [""], f"{cls.__name__}.{name}")

    def __init__(self, name: str = "") -> None:
        super().__init__(name or self.label)
        self.hardware = scope.current().hardware
        self._solving: Rules | None = None

    @classmethod
    def create(cls, name: str = "", **attributes: Any) -> Self:
        """An item from the factory, with this state and any of these fields."""
        return super().create(name or cls.label).assign(**attributes)

    def assign(self, **attributes: Any) -> Self:
        """Set state and fields, whatever the constraints say."""
        self._require_fields([name for name in attributes if not hasattr(type(self), name)], "set")
        for name, value in attributes.items():
            setattr(self, name, value)
        return self

    def randomize(
        self,
        rng: Generator,
        *rules: Callable[..., object],
        soft: Mapping[str, Any] | None = None,
        off: Collection[str] = (),
        **values: Any,
    ) -> Self:
        """Draw every field, or raise ConstraintError. The arguments hold for this call only.

        `values` hold a field to a value, a range, a list or a text such as "1..4". `rules` are
        more constraints, whose parameters name fields. `soft` gives fields values or distributions
        that yield to any constraint. `off` names constraints to leave out, and fields to set free.
        """
        soft = dict(soft or {})
        self._require_fields([*values, *soft], "randomize")
        for name in [name for name, value in values.items() if isinstance(value, np.ndarray)]:
            raise ConstraintError(f"{self.label}.{name}: give a list, or set the array afterwards")
        self._solving = due = self._with_call(self._rules(tuple(off)), rules, values)
        solver = Solver(self, rng, due.allowed, due.constraints, soft, set(due.steering))
        try:
            if not solver.solve(self.attempts):
                raise self._unmet(solver.obstacles, due)
        finally:
            self._solving = None
        if self.counted:
            scope.current().drawn.add(self.label)
        return self

    def allowed(self, name: str) -> Values:
        """A field's legal values, less those that it is steered away from."""
        return (self._solving or self._rules()).allowed[name]

    def permits(self, **changes: Any) -> bool:
        """Whether these values break no constraint, with the fields that it already has."""
        due, values = self._rules(), self.values | changes
        checks = (each for each in due.constraints.values() if changes.keys() & each.fields)
        return all(value in due.allowed[name] for name, value in changes.items()) and all(
            each.holds(self, values) for each in checks if values.keys() >= set(each.fields)
        )

    def adjust(self, **changes: Any) -> bool:
        """Make these changes if the constraints permit them, and say whether they did."""
        if permitted := self.permits(**changes):
            self.assign(**changes)
        return permitted

    @property
    def values(self) -> dict[str, Any]:
        return {name: vars(self)[name] for name in self.fields if name in vars(self)}

    def do_copy(self, rhs: "Item") -> None:
        plain = vars(uvm_sequence_item(""))
        for name, value in vars(rhs).items():
            if name not in plain:
                setattr(self, name, copy.deepcopy(value) if name in rhs.fields else value)

    def do_compare(self, rhs: "Item") -> bool:
        ours, theirs = self.values, rhs.values
        return ours.keys() == theirs.keys() and all(
            np.array_equal(ours[n], theirs[n]) for n in ours
        )

    def __str__(self) -> str:
        shown = {n: getattr(v, "name", np.asarray(v).tolist()) for n, v in self.values.items()}
        return " ".join(f"{name}={value}" for name, value in shown.items())

    def _rules(self, off: tuple[str, ...] = ()) -> Rules:
        kind: type = type(self)
        return _standing_rules(kind, self.hardware, scope.current().directives, off)

    def _with_call(
        self, standing: Rules, rules: Collection[Callable[..., object]], values: Mapping[str, Any]
    ) -> Rules:
        allowed, constraints, steering = (dict[str, Any](each) for each in standing)
        for name, given in values.items():
            wanted = given if isinstance(given, str) else Values.of(given)
            steering[name] = f"{steering.get(name, '')} {self.label}.{name}={wanted}".strip()
            allowed[name] = _narrowed(
                allowed[name], wanted, steering[name], self.fields[name], self.hardware
            )
        for number, rule in enumerate(rules, 1):
            self._require_fields(fields := parameters(rule) or ("",), "randomize")
            name = rule.__name__ if rule.__name__.isidentifier() else f"rule_{number}_of_the_call"
            constraints[name] = Constraint(lambda _, *found, rule=rule: rule(*found), fields)
        return Rules(allowed, constraints, steering)

    def _unmet(self, obstacles: Mapping[str, Constraint], due: Rules) -> ConstraintError:
        involved = {field for each in obstacles.values() for field in each.fields}
        lines = [words for field, words in due.steering.items() if field in involved]
        lines += [f"{self.label}.{n}: {c.meaning}".rstrip(": ") for n, c in obstacles.items()]
        return ConstraintError("\n  ".join([f"found no {self.label} that meets all of:", *lines]))

    @classmethod
    def _require_fields(cls, names: Collection[str], where: str) -> None:
        for name in (name for name in names if name not in cls.fields):
            known = ", ".join(cls.fields)
            raise ConstraintError(f"{where}: {cls.label} has no field {name!r}; it has {known}")


@lru_cache(maxsize=256)
def _standing_rules(
    kind: type[Item], hardware: Hardware, directives: tuple[Directive, ...], off: tuple[str, ...]
) -> Rules:
    """The class's, with what the test and the command line say."""
    kind._require_fields([name for name in off if name not in kind.constraints], "off")
    allowed = {name: field.legal(hardware) for name, field in kind.fields.items()}
    steering, idle = dict[str, str](), set(off)
    for each in (each for each in directives if each.item == kind.label and each.name not in off):
        if each.values == OFF:
            idle.add(each.name)
            continue
        kind._require_fields([each.name], str(each))
        field = kind.fields[each.name]
        steering[each.name] = f"{steering.get(each.name, '')} {each}".strip()
        allowed[each.name] = _narrowed(
            allowed[each.name], each.values, steering[each.name], field, hardware
        )
    constraints = {
        name: each
        for name, each in kind.constraints.items()
        if name not in idle and not (len(each.fields) == 1 and each.fields[0] in off)
    }
    return Rules(allowed, constraints, steering)


def _narrowed(
    values: Values, wanted: Values | str, words: str, field: Rand, hardware: Hardware
) -> Values:
    try:
        if narrowed := values.parse(wanted) if isinstance(wanted, str) else values & wanted:
            return narrowed
        cause = "no legal value meets this"
    except ValueError as error:
        cause = str(error)
    where = "" if isinstance(field.values, Iterable) else " on this hardware"
    raise ConstraintError(f"{words}: {cause}; {field.name} takes {field.legal(hardware)}{where}")


def kinds(base: type[Item] = Item) -> Iterator[type[Item]]:
    """Every class of item that has been imported, each before its subclasses."""
    for kind in base.__subclasses__():
        yield from [kind] if kind.fields else []
        yield from kinds(kind)


def require_known(directives: Collection[Directive]) -> None:
    """Each must name a field, or turn off a constraint, of some class of item."""
    for each in directives:
        family = [kind for kind in kinds() if kind.label == each.item]
        if not family:
            labels = ", ".join(dict.fromkeys(kind.label for kind in kinds()))
            raise ConstraintError(f"{each}: there is no item {each.item!r}; there are {labels}")
        what = "constraint" if each.values == OFF else "field"
        names = dict.fromkeys(name for kind in family for name in getattr(kind, f"{what}s"))
        if each.name not in names:
            known = ", ".join(names) or "none"
            raise ConstraintError(
                f"{each}: {each.item} has no {what} {each.name!r}; it has {known}"
            )


def constrained(*texts: str) -> AbstractContextManager[object]:
    """Within the `with` block, items keep to these as well. They are written as for --constrain."""
    require_known(added := scope.parse(texts))
    outer = scope.current()
    return scope.entered(replace(outer, directives=outer.directives + added))
