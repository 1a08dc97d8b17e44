"""Compile the edge models and run them on the RTL. See docs/results/edge-models.md."""

import argparse
import sys
from collections.abc import Sequence

from digital_neuron.messages.errors import CheckError, UserError
from dn_tools.bench.edge import cases
from dn_tools.bench.edge.measuring import measure
from dn_tools.bench.edge.tables import render
from dn_tools.bench.reporting import Report, Row, chosen
from dn_tools.checkout import exit_status
from dn_tools.data import data_path

PARTS = ["compile", "accuracy", "rtl", "vela"]


def _options(report: Report, arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = report.parser_of_models(__doc__, PARTS)
    parser.add_argument("--samples", type=int, default=100, help="fresh samples for the errors")
    options = parser.parse_args(arguments)
    if options.samples < 2:
        parser.error("--samples must be at least 2")
    if options.publish and options.only:
        parser.error("--publish needs whole rows, and so cannot go with --only")
    return options


def main(arguments: Sequence[str] | None = None) -> int:
    """Return 1 if a model does not compile, or the RTL differs from the integer model."""
    report, rows, failed = Report("edge", "edge-models.md"), list[Row](), dict[str, str]()
    options, every = _options(report, arguments), []
    with report.part("the edge models"):
        every = cases.all_cases()
    for case in chosen(every, options.models):
        try:
            with report.part(case.name):
                data_path(f"edge/{case.model.name}")
                rows.append(measure(case, options.only or PARTS, options.samples, options.keep))
                if rows[-1].get("mismatches"):
                    failed[case.name] = "the RTL differs from the integer model"
                if "no_vela" in rows[-1]:
                    report.skipped[f"Vela on {case.name}"] = rows[-1]["no_vela"]
        except (UserError, CheckError) as error:
            failed[case.name] = str(error)
    failures = (f"{name}: {reason}" for name, reason in failed.items())
    return report.finish(options, render(rows), {"models": rows, "failed": failed}, failures)


if __name__ == "__main__":
    sys.exit(exit_status(main))
