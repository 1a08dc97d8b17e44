"""Compile two transformers, score them and run them. See docs/results/attention.md."""

import resource
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import onnxruntime
from numpy.typing import NDArray

from digital_neuron import compile_network, report_network, run_network
from dn_tools.bench.accuracy import timm
from dn_tools.bench.accuracy.cases import FOLDER, imagenet
from dn_tools.bench.attention import deit
from dn_tools.bench.reporting import Columns, Report, Row, chosen, percent, table
from dn_tools.bench.streams.measures import worst
from dn_tools.checkout import exit_status
from dn_tools.data import data_path

_SHORT_SIDE = 256
_ACCURACY: Columns = {
    "Model": "title",
    "Test pictures": "samples",
    "Float top-1": lambda row: percent(row.get("float_top1")),
    "Our top-1": lambda row: percent(row.get("top1")),
    "Same class": lambda row: percent(row.get("agreement")),
    "Error": lambda row: percent(row["error"]),
}
_COST: Columns = {
    "Model": "title",
    "Clocks": "clocks",
    "Utilisation": lambda row: percent(row["utilisation"]),
    "µJ, estimated": lambda row: round(row["microjoules"]),
    "Mismatches": "mismatches",
    "Compile, processor s": "compile_processor_seconds",
    "Peak MB": "peak_megabytes",
}


@dataclass(frozen=True)
class Case:
    """`sides` has the side of the square that each input takes from the middle of a picture."""

    name: str
    title: str
    model: Callable[[], Path]
    sides: Mapping[str, int]
    calibration: int
    tests: int
    classifies: bool = False

    def samples(self, pictures: NDArray) -> dict[str, NDArray]:
        crops = {
            name: slice((_SHORT_SIDE - n) // 2, (_SHORT_SIDE + n) // 2)
            for name, n in self.sides.items()
        }
        return {name: pictures[:, crop, crop].transpose(0, 3, 1, 2) for name, crop in crops.items()}


CASES = (
    Case(
        "tracker",
        "ViTTrack",
        lambda: data_path("streams/vittrack.onnx"),
        {"template": 128, "search": 256},
        60,
        20,
    ),
    Case(
        "deit",
        "DeiT-Tiny",
        lambda: timm.export(deit.REPOSITORY, deit.deit, FOLDER / "deit.onnx"),
        {"image": timm.SIDE},
        100,
        900,
        True,
    ),
)


def _reference(model: Path, x: Mapping[str, NDArray]) -> dict[str, NDArray]:
    session = onnxruntime.InferenceSession(model)
    steps = (dict(zip(x, step, strict=True)) for step in zip(*x.values(), strict=True))
    results = [
        session.run(None, {name: timm.PREPROCESSING.apply(v[None]) for name, v in step.items()})
        for step in steps
    ]
    names = (output.name for output in session.get_outputs())
    return dict(zip(names, map(np.concatenate, zip(*results, strict=True)), strict=True))


def measure(case: Case) -> Row:
    """The peak is that of the process until the model has been compiled."""
    model, how = case.model(), timm.PREPROCESSING
    calibration, tests, labels = imagenet(_SHORT_SIDE, _SHORT_SIDE)
    start, samples = time.process_time(), case.samples(calibration[: case.calibration])
    compiled = compile_network(model, samples, scale=how.scale, mean=how.mean, std=how.std)
    row: Row = {"model": case.name, "title": case.title, "samples": case.tests}
    row["compile_processor_seconds"] = round(time.process_time() - start)
    row["peak_megabytes"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1000
    x = case.samples(tests[: case.tests])
    ours, theirs = (
        run_network(compiled, x, backend="model").named_outputs or {},
        _reference(model, x),
    )
    row["error"] = worst("error", ours, theirs)
    if case.classifies:
        mine, exact = (next(iter(each.values())).argmax(axis=1) for each in (ours, theirs))
        pairs = {"top1": (mine, labels), "float_top1": (exact, labels), "agreement": (mine, exact)}
        row |= {key: float(np.mean(a == b)) for key, (a, b) in pairs.items()}
    report, run = report_network(compiled).as_dict(), run_network(compiled, x, limit=1)
    row |= {"microjoules": report["microjoules"], "utilisation": report["total"]["utilisation"]}
    return row | {"clocks": run.clocks_per_inference, "mismatches": run.mismatches}


def main(arguments: Sequence[str] | None = None) -> int:
    """Return 1 if a model mismatches on the RTL."""
    report, rows = Report("attention", "attention.md"), list[Row]()
    parser = report.parser(__doc__)
    parser.add_argument("models", nargs="*", help="only the models whose names contain these")
    options = parser.parse_args(arguments)
    for case in chosen(CASES, options.models):
        with report.part(case.name):
            rows.append(measure(case))
    failed = [
        f"{row['model']}: the RTL differs from the integer model"
        for row in rows
        if row["mismatches"]
    ]
    tables = {"accuracy": table(_ACCURACY, rows), "cost": table(_COST, rows)}
    return report.finish(options, tables, {"models": rows}, failed)


if __name__ == "__main__":
    sys.exit(exit_status(main))
