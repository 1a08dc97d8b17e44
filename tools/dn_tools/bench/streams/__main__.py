"""Compile the stream models and run them in closed loop. See docs/results/streams.md."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from digital_neuron.messages.errors import CheckError, UserError
from dn_tools.bench.reporting import Report, Row, chosen
from dn_tools.bench.streams import cases
from dn_tools.bench.streams.measuring import measure, scaling
from dn_tools.bench.streams.tables import render, shortfalls
from dn_tools.checkout import BUILD, exit_status

PARTS = ["compile", "accuracy", "report", "rtl", "others", "scaling"]


def _options(report: Report, arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = report.parser(__doc__)
    parser.add_argument("models", nargs="*", help="only the models whose names contain these")
    parser.add_argument(
        "--only",
        action="append",
        choices=PARTS,
        help="measure only this; without `compile`, a .dnn file that was kept is used again",
    )
    parser.add_argument(
        "--keep", type=Path, default=BUILD / "bench/streams", help="the folder for the .dnn files"
    )
    return parser.parse_args(arguments)


def main(arguments: Sequence[str] | None = None) -> int:
    """Return 1 if a model does not compile, mismatches on the RTL, or is beyond its limits."""
    report, rows, scalings, failed = Report("streams", "streams.md"), list[Row](), [], []
    options, every = _options(report, arguments), []
    parts = options.only or PARTS
    with report.part("the stream models"):
        every = cases.all_cases()
    for case in chosen(every, options.models):
        try:
            with report.part(case.name):
                rows.append(measure(case, parts, options.keep))
                failed += [f"{case.name}: {reason}" for reason in shortfalls(rows[-1])]
                if "scaling" in parts and case is min(every, key=lambda each: each.most_clocks):
                    scalings = [scaling(case, options.keep, each) for each in ("model", "rtl")]
        except (UserError, CheckError) as error:
            failed.append(f"{case.name}: {error}")
    results = {"models": rows, "scaling": scalings, "failed": failed}
    return report.finish(options, render(rows, scalings), results, failed)


if __name__ == "__main__":
    sys.exit(exit_status(main))
