"""Run the accuracy benchmark, print its tables and write build/accuracy.json."""

import argparse
import json
import sys
from pathlib import Path

from digital_neuron.atomic import write_atomically
from digital_neuron.errors import UserError
from dn_tools.bench.accuracy import PARTS, failures, measure, render
from dn_tools.data import data_folder


def main() -> int:
    """Exit 1 if a target is missed or the RTL differs from the model."""
    parser = argparse.ArgumentParser(prog="python -m dn_tools.bench.accuracy", description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--no-rtl", action="store_true", help="score on the integer model alone")
    parser.add_argument("--output", type=Path, default=Path("build/accuracy.json"))
    options = parser.parse_args()
    try:
        if (data := data_folder()) is None:
            raise UserError("set DN_DATA to the folder of data sets: see docs/accuracy.md")
        results = measure(data, options.parts, rtl=not options.no_rtl)
        write_atomically(options.output, json.dumps(results, indent=1) + "\n")
    except (UserError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    print(render(results))
    for line in (missed := failures(results)):
        print(f"FAILED: {line}", file=sys.stderr)
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
