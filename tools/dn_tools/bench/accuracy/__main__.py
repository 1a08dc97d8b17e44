"""Run the accuracy benchmark, print its tables and write build/bench/accuracy.json."""

import argparse
import json
import sys
from collections.abc import Sequence
from pathlib import Path

from digital_neuron.files.atomic import write_atomically
from dn_tools.bench.accuracy.parts import PARTS, failures, measure
from dn_tools.bench.accuracy.tables import render
from dn_tools.checkout import BUILD, exit_status


def main(arguments: Sequence[str] | None = None) -> int:
    """Return 1 if a target is missed or the RTL differs from the model."""
    parser = argparse.ArgumentParser(prog="python -m dn_tools.bench.accuracy", description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--no-rtl", action="store_true", help="score on the integer model alone")
    parser.add_argument("--output", type=Path, default=BUILD / "bench" / "accuracy.json")
    options = parser.parse_args(arguments)
    results = measure(options.parts, rtl=not options.no_rtl)
    print(render(results))
    write_atomically(options.output, json.dumps(results, indent=1) + "\n")
    for line in (missed := failures(results)):
        print(f"FAILED: {line}", file=sys.stderr)
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(exit_status(main))
