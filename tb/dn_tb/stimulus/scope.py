"""The constraints that a command line or a test puts on every item that is drawn meanwhile."""

import copy
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import NamedTuple

from pyuvm import uvm_factory

from digital_neuron.messages.errors import UserError
from dn_models.execution import ProgramError
from dn_models.geometry import Hardware
from dn_tb.base.failure import BenchError

OFF = "off"
_TARGET = re.compile(r"([a-z_]\w*)\.([a-z_]\w*)\s*=", re.ASCII | re.IGNORECASE)


class ConstraintError(UserError):
    """A constraint names nothing, or cannot be met. It is no fault of the design's."""


class Directive(NamedTuple):
    """`item.field=values`, or `item.constraint=off`."""

    item: str
    name: str
    values: str

    def __str__(self) -> str:
        return f"{self.item}.{self.name}={self.values}"


def parse(texts: Iterable[str]) -> tuple[Directive, ...]:
    """Each text has one directive or several, with spaces, commas or semicolons between them."""
    found = []
    for text in [texts] if isinstance(texts, str) else texts:
        before, *parts = _TARGET.split(text)
        if before.strip() or not parts:
            raise ConstraintError(f"{text!r} is not ITEM.FIELD=VALUES, such as job.xs=1..4")
        for item, name, values in zip(parts[::3], parts[1::3], parts[2::3], strict=True):
            tidy = re.sub(r"\s*(,|\.\.)\s*", r"\1", values.strip(" \t\r\n,;"))
            found.append(
                Directive(item.lower(), name.lower(), OFF if tidy.lower() == OFF else tidy)
            )
    return tuple(found)


def merged(own: Iterable[str], command_line: Iterable[str]) -> tuple[Directive, ...]:
    """What the command line says of a field replaces what the test says of it."""
    given = parse(command_line)
    replaced = {(each.item, each.name) for each in given}
    return (*(each for each in parse(own) if (each.item, each.name) not in replaced), *given)


@dataclass(frozen=True)
class Scope:
    """`drawn` collects the labels of the items that have been drawn."""

    hardware: Hardware = field(default_factory=Hardware)
    directives: tuple[Directive, ...] = ()
    drawn: set[str] = field(default_factory=set)


_SCOPE: ContextVar[Scope] = ContextVar("scope")


def current() -> Scope:
    return _SCOPE.get(None) or Scope()


@contextmanager
def entered(scope: Scope) -> Iterator[Scope]:
    token = _SCOPE.set(scope)
    try:
        yield scope
    finally:
        _SCOPE.reset(token)


@contextmanager
def of_test(hardware: Hardware, own: Iterable[str], command_line: Iterable[str]) -> Iterator[Scope]:
    """For the whole of one test. Its factory overrides do not outlast it."""
    before, directives = copy.deepcopy(uvm_factory().fd.overrides), merged(own, command_line)
    try:
        with entered(Scope(hardware, directives)) as scope:
            yield scope
    except (ProgramError, ValueError, LookupError) as error:
        if idle := " ".join(str(each) for each in directives if each.values == OFF):
            raise ConstraintError(
                f"with {idle}, the models refuse the stimulus: {error}"
            ) from error
        raise
    finally:
        uvm_factory().fd.overrides = before
    require_drawn(parse(own), scope.drawn)


def require_drawn(directives: Iterable[Directive], drawn: set[str]) -> None:
    for each in (each for each in directives if each.item not in drawn):
        instead = ", ".join(sorted(drawn)) or "nothing"
        raise ConstraintError(
            f"{each} steered nothing: no {each.item} was drawn (drawn: {instead})"
        )


def shortfall(cause: str, detail: str) -> Exception:
    """For stimulus that is not worth running: the fault of the constraints, if there are any."""
    if directives := current().directives:
        return ConstraintError(f"with {' '.join(map(str, directives))}, {cause}: {detail}")
    return BenchError(cause, detail)
