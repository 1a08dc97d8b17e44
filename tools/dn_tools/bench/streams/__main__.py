"""Compile the stream models and run them in closed loop. See docs/results/streams.md."""

import sys
from collections.abc import Sequence

from digital_neuron.messages.errors import CheckError, UserError
from dn_tools.bench.reporting import Report, Row, chosen
from dn_tools.bench.streams import cases
from dn_tools.bench.streams.measuring import measure, scaling
from dn_tools.bench.streams.tables import render, shortfalls
from dn_tools.checkout import exit_status

PARTS = ["compile", "accuracy", "report", "rtl", "others", "scaling"]


def main(arguments: Sequence[str] | None = None) -> int:
    """Return 1 if a model does not compile, mismatches on the RTL, or is beyond its limits."""
    report, rows, scalings, failed = Report("streams", "streams.md"), list[Row](), [], []
    options, every = report.parser_of_models(__doc__, PARTS).parse_args(arguments), []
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
