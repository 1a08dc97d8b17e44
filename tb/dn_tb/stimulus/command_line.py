"""What --constrain and --list-constraints do before anything is simulated."""

from collections.abc import Iterator

import numpy as np

from dn_models.geometry import Hardware
from dn_tb.stimulus import scope
from dn_tb.stimulus.item import Item, kinds, require_known
from dn_tb.stimulus.scope import ConstraintError, Directive, Scope


def check(directives: tuple[Directive, ...], hardware: Hardware) -> None:
    """Draw one of each item that they name, so that a mistake is found before any build.

    A test may override an item with any subclass, so it is enough that one of them can be drawn.
    """
    require_known(directives)
    for label in dict.fromkeys(each.item for each in directives):
        errors = []
        for kind in (kind for kind in kinds() if kind.label == label):
            with scope.entered(Scope(hardware, directives)):
                try:
                    kind().assign(**kind.widest_state).randomize(np.random.default_rng(0))
                    break
                except ConstraintError as error:
                    errors.append(error)
        else:
            raise errors[0]


def listing(hardware: Hardware) -> Iterator[str]:
    """Each item's fields with their values, and then its constraints."""
    first: dict[str, type[Item]] = {}
    for kind in kinds():
        parent = first.setdefault(kind.label, kind)
        fields = {n: f for n, f in kind.fields.items() if kind is parent or n not in parent.fields}
        constraints = {
            n: c
            for n, c in kind.constraints.items()
            if kind is parent or n not in parent.constraints
        }
        if not (fields or constraints):
            continue
        yield f"{kind.label} ({kind.__name__}). {(kind.__doc__ or '').partition(chr(10))[0]}"
        for name, field in fields.items():
            yield f"  {f'{kind.label}.{name}={field.legal(hardware)}':44} {field.meaning}"
        for name, each in constraints.items():
            yield f"  {f'{kind.label}.{name}=off':44} Constraint: {each.meaning}"
        yield ""
