"""Score networks on their test sets. See docs/results/accuracy.md."""

import sys
from collections.abc import Sequence

from dn_tools.bench.accuracy.parts import PARTS, failures, measure
from dn_tools.bench.accuracy.tables import render
from dn_tools.bench.reporting import Report
from dn_tools.checkout import exit_status


def main(arguments: Sequence[str] | None = None) -> int:
    """Return 1 if a target is missed or the RTL differs from the model."""
    report = Report("accuracy", "accuracy.md")
    parser = report.parser(__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--no-rtl", action="store_true", help="score on the integer model alone")
    options = parser.parse_args(arguments)
    results = measure(report, options.parts, rtl=not options.no_rtl)
    simulated = sum(row["rtl_samples"] for row in results["networks"])
    print(f"{simulated:,} samples were compared with the RTL.\n")
    return report.finish(options, render(results), results, failures(results))


if __name__ == "__main__":
    sys.exit(exit_status(main))
