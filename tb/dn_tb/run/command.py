"""What the three commands share: their argument types and their exit statuses."""

import argparse
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

from digital_neuron.messages.errors import CheckError, UserError
from dn_tb.run.job import NT_COUNTS, SIMULATORS

_INTERRUPTED = 130


def whole_number(least: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not (text.isascii() and text.isdecimal()) or not least <= int(text) < 2**63:
            raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of at least {least}")
        return int(text)

    return parse


def parser(program: str, description: str | None) -> argparse.ArgumentParser:
    arguments = argparse.ArgumentParser(prog=program, description=description, allow_abbrev=False)
    arguments.add_argument(
        "--out", type=Path, default=Path("build"), help="where results go (default: build)"
    )
    return arguments


def add_selection(arguments: argparse.ArgumentParser) -> None:
    arguments.add_argument("--sim", choices=SIMULATORS, default=SIMULATORS[0])
    arguments.add_argument("--nts", type=int, choices=NT_COUNTS, default=NT_COUNTS[-1])
    arguments.add_argument(
        "--test", help="tests or benches, separated by commas; * stands for any text"
    )
    arguments.add_argument(
        "--module",
        type=lambda text: text and str(Path(text).absolute()),
        default="",
        metavar="FILE.py",
        help="take the tests from this file of your own",
    )


def execute(
    arguments: argparse.ArgumentParser,
    argv: Sequence[str] | None,
    body: Callable[[argparse.Namespace], bool],
) -> int:
    """0 if `body` says that all passed, 1 if a check failed, 2 for a user's mistake."""
    options = arguments.parse_args(argv)
    try:
        return 0 if body(options) else 1
    except (UserError, OSError) as error:
        print(f"{arguments.prog}: {error}", file=sys.stderr)
        return 2
    except CheckError as error:
        print(f"{arguments.prog}: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return _INTERRUPTED


def note(message: str) -> None:
    """Progress goes to standard error."""
    print(message, file=sys.stderr, flush=True)
