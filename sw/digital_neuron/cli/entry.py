"""Run one command, and turn every way in which it can end into a message and an exit status."""

import io
import os
import signal
import sys
from collections.abc import Sequence
from contextlib import suppress

from digital_neuron.cli.arguments import parse_arguments
from digital_neuron.files.signals import Signalled, unwinding
from digital_neuron.messages.errors import CheckError, UserError
from digital_neuron.messages.printable import printable

_BY_SIGNAL = 128


@unwinding()
def main(argv: Sequence[str] | None = None) -> int:
    """0 for success, 1 when a check fails, 2 for a user's mistake."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        return _run(sys.argv[1:] if argv is None else argv)
    except UserError as error:
        return _fail(2, f"error: {error}")
    except CheckError as error:
        return _fail(1, f"check failed: {error}")
    except KeyboardInterrupt as stop:
        number = stop.number if isinstance(stop, Signalled) else signal.SIGINT
        return _fail(_BY_SIGNAL + number, "interrupted")
    except BrokenPipeError:
        return _BY_SIGNAL + signal.SIGPIPE
    except MemoryError:
        return _fail(2, "error: out of memory; try fewer samples, with --limit")
    except Exception as error:
        if os.environ.get("DN_DEBUG"):
            raise
        return _fail(1, f"internal error: {error!r}; set DN_DEBUG=1 for a traceback to report")


def _run(argv: Sequence[str]) -> int:
    options = vars(parse_arguments(argv))
    # NumPy and the rest load only now, which keeps --help quick.
    from digital_neuron.cli.commands import COMMANDS
    from digital_neuron.cli.terminal import messages_on_stderr

    with messages_on_stderr() as progress:
        return COMMANDS[options.pop("command")](options, progress)


def _fail(status: int, message: str) -> int:
    if sys.stderr is not None:
        with suppress(OSError):
            print(
                "digital-neuron:", "\n".join(map(printable, message.split("\n"))), file=sys.stderr
            )
    return status
