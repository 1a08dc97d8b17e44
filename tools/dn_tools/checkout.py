"""What the tools share: the checkout that they run from, and how they end."""

import sys
from collections.abc import Callable
from pathlib import Path

from digital_neuron.messages.errors import CheckError, UserError

ROOT = Path(__file__).resolve().parents[2]
BUILD = ROOT / "build"


def exit_status(main: Callable[[], int]) -> int:
    """Run `main`, and turn the failures that we expect into a message and a status."""
    try:
        return main()
    except (CheckError, UserError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 1 if isinstance(error, CheckError) else 2
    except KeyboardInterrupt:
        return 130
