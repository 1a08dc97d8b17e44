"""Compile the edge models, run them on the RTL, and write build/bench/edge.json."""

import argparse
import json
import sys
from collections.abc import Sequence
from pathlib import Path

from digital_neuron.files.atomic import write_atomically
from digital_neuron.messages.errors import CheckError, UserError
from dn_tools.bench.edge import cases
from dn_tools.bench.edge.measuring import Row, measure
from dn_tools.bench.edge.tables import render
from dn_tools.checkout import BUILD, exit_status
from dn_tools.data import MissingData, data_path

PARTS = ["compile", "accuracy", "rtl", "vela"]


def _options(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m dn_tools.bench.edge", description=__doc__)
    parser.add_argument("models", nargs="*", help="only the models whose names contain these")
    parser.add_argument(
        "--only",
        action="append",
        choices=PARTS,
        help="measure only this; without `compile`, a .dnn file that was kept is used again",
    )
    parser.add_argument(
        "--keep", type=Path, default=BUILD / "bench" / "edge", help="the folder for the .dnn files"
    )
    parser.add_argument("--samples", type=int, default=100, help="fresh samples for the errors")
    parser.add_argument("--json", type=Path, default=BUILD / "bench" / "edge.json")
    options = parser.parse_args(arguments)
    if options.samples < 2:
        parser.error("--samples must be at least 2")
    return options


def _chosen(words: Sequence[str]) -> list[cases.Case]:
    every = cases.all_cases()
    for word in words:
        if not any(word in case.name for case in every):
            raise UserError(f"{word!r} is in none of {', '.join(case.name for case in every)}")
    return [case for case in every if not words or any(word in case.name for word in words)]


def main(arguments: Sequence[str] | None = None) -> int:
    """Return 1 if a model does not compile, or the RTL differs from the integer model."""
    options, rows = _options(arguments), list[Row]()
    skipped, failed = dict[str, str](), dict[str, str]()
    try:
        chosen = _chosen(options.models)
    except MissingData as missing:
        chosen, skipped = [], {"the edge models": str(missing)}
    for case in chosen:
        print(f"edge: {case.name}", file=sys.stderr, flush=True)
        try:
            data_path(f"edge/{case.model.name}")
            rows.append(row := measure(case, options.only or PARTS, options.samples, options.keep))
            if row.get("mismatches"):
                failed[case.name] = "the RTL differs from the integer model"
        except MissingData as missing:
            skipped[case.name] = str(missing)
        except (UserError, CheckError) as error:
            failed[case.name] = str(error)
    print(*render(rows), sep="\n\n")
    for name, reason in skipped.items():
        print(f"Skipped {name}: {reason}")
    for name, reason in failed.items():
        print(f"FAILED: {name}: {reason}", file=sys.stderr)
    results = {"models": rows, "skipped": skipped, "failed": failed}
    write_atomically(options.json, json.dumps(results, indent=1) + "\n")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(exit_status(main))
