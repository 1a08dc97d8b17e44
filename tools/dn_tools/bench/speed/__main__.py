"""Time the simulator, the model and the scheduler. See docs/results/performance.md."""

import sys
from collections.abc import Iterator, Sequence

from digital_neuron import examples
from dn_tools.bench.accuracy import cases
from dn_tools.bench.reporting import Report, Row, table
from dn_tools.bench.speed.scaling import FACTOR, measure_scaling
from dn_tools.bench.speed.timing import measure_model, measure_rates, measure_scheduling
from dn_tools.checkout import exit_status

PARTS = ("simulation", "model", "scheduling", "scaling")
LEAST_RATE_RATIO, MOST_MODEL_RATIO, MOST_TIME_RATIO = 0.5, 20, 11
# Two runs of one command differ by about this much.
MEMORY_NOISE_MEGABYTES = 10
_LAYERS = 200


def _measure(part: str, report: Report, rtl_samples: int) -> Iterator[Row]:
    """A row's keys are its table's headings."""
    lenet = cases.lenet(*examples.digits())
    match part:
        case "simulation":
            yield from (measure_rates(lenet, bits) for bits in (8, 5))
        case "model":
            yield measure_model("LeNet-5", lenet)
            for title, name in cases.MLPERF_TINY.items():
                with report.part(name):
                    yield measure_model(title, cases.load(name))
        case "scheduling":
            yield from measure_scheduling(_LAYERS)
        case "scaling":
            with report.part("MNIST"):
                lenet = cases.load(cases.LENET)
            yield from measure_scaling(lenet, rtl_samples, _LAYERS)


def is_within_limits(part: str, row: Row) -> bool:
    if part == "simulation":
        return bool(row["Ratio"] >= LEAST_RATE_RATIO)
    if row.get("More memory, MB", 0) > row.get("More data, MB", 0) + MEMORY_NOISE_MEGABYTES:
        return False
    return bool((row["Ratio"] or 0) <= (MOST_MODEL_RATIO if part == "model" else MOST_TIME_RATIO))


def main(arguments: Sequence[str] | None = None) -> int:
    """Times and peaks vary from run to run, so one beyond its limit is a notice, not a failure."""
    report = Report("speed", "performance.md")
    parser = report.parser(__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--samples", type=int, default=10_000, help="digits to run on the RTL")
    options = parser.parse_args(arguments)
    if options.samples < FACTOR:
        parser.error(f"--samples must be at least {FACTOR}")
    results = {part: list(_measure(part, report, options.samples)) for part in options.parts}
    for part, rows in results.items():
        for row in rows:
            if not is_within_limits(part, row):
                print(f"NOTICE: {part} is beyond its limit: {row}", file=sys.stderr)
    tables = {part: table({key: key for key in rows[0]}, rows) for part, rows in results.items()}
    return report.finish(options, tables, results)


if __name__ == "__main__":
    sys.exit(exit_status(main))
