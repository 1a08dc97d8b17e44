"""The options --constrain and --list-constraints, which `sim` and `regress` share."""

import argparse
from collections.abc import Iterable, Sequence

from dn_models.geometry import Hardware
from dn_tb import catalogue
from dn_tb.programs.parameters import largest
from dn_tb.run.batches import Batch
from dn_tb.run.job import WEIGHT_FORMATS, Result
from dn_tb.stimulus import command_line, scope
from dn_tb.stimulus.scope import ConstraintError


def add_options(arguments: argparse.ArgumentParser) -> None:
    arguments.add_argument(
        "--constrain",
        action="append",
        default=[],
        metavar="ITEM.FIELD=VALUES",
        help="steer the stimulus, as in job.xs=1..4 or job.feed=RING7,RING9; may be repeated",
    )
    arguments.add_argument(
        "--list-constraints", action="store_true", help="print each item's fields and constraints"
    )


def asked_for(options: argparse.Namespace) -> tuple[str, ...]:
    """One directive in each, tidied."""
    return tuple(map(str, scope.parse(options.constrain)))


def print_listing(options: argparse.Namespace) -> None:
    catalogue.tests(options.module)  # A user's file may declare items.
    hardware = Hardware(options.weights or WEIGHT_FORMATS[0], nts=options.nts)
    print(*command_line.listing(hardware), sep="\n", end="")


def check(work: Iterable[Batch]) -> None:
    """Refuse, before anything is built, constraints that not even the largest memories can meet."""
    cases = ((batch.setup, test) for batch in work for test, _ in batch.cases)
    distinct = {
        (setup, scope.parse(catalogue.tests(setup.module)[test].constraints)): test
        for setup, test in cases
    }
    for (setup, own), test in distinct.items():
        try:
            hardware = largest(setup.weight_bits, setup.nts)
            command_line.check(scope.merged(map(str, own), setup.constraints), hardware)
        except ConstraintError as error:
            raise ConstraintError(f"{test}: {error}" if own else str(error)) from None


def require_use(constraints: Sequence[str], results: Sequence[Result]) -> None:
    """A pass would mislead if no test drew the item that was to be steered."""
    if all(result.passed for result in results):
        scope.require_drawn(scope.parse(constraints), {i for each in results for i in each.drawn})
