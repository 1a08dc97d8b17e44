"""What the tools share: the checkout that they run from, and how they save results and end."""

import json
import sys
from collections.abc import Callable
from pathlib import Path

from digital_neuron.files.atomic import write_atomically
from digital_neuron.messages.errors import CheckError, UserError

ROOT = Path(__file__).resolve().parents[2]
BUILD = ROOT / "build"


def write_json(path: Path, results: object) -> None:
    write_atomically(path, json.dumps(results, indent=1) + "\n")


def exit_status(main: Callable[[], int]) -> int:
    """Run `main`, and turn the failures that we expect into a message and a status."""
    try:
        return main()
    except (CheckError, UserError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 1 if isinstance(error, CheckError) else 2
    except KeyboardInterrupt:
        return 130
