"""Each command: call the API with the parsed options, and print the result."""

import json
import logging
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from digital_neuron import api
from digital_neuron.cli.terminal import show
from digital_neuron.messages.errors import CheckError
from digital_neuron.messages.printable import printable
from digital_neuron.report.host import describe_host, list_outputs
from digital_neuron.runtime.running import FEW_SAMPLES, RunResult

Options = dict[str, Any]

JSON_KEYS = (
    *("samples", "predictions", "accuracy"),
    *("clocks_per_inference", "utilisation", "mismatches"),
)
JSON_IF_KNOWN = ("names", "classes", "seconds_per_inference")

_HARDWARE = {"rtl": "the RTL", "board": "the board"}

_log = logging.getLogger(__name__)


def _compile(options: Options, progress: api.Progress) -> int:
    compiled = api.compile_network(**options, progress=progress)
    network = compiled.network
    layers = len(network.layers)
    wrote = (
        f"Wrote {options['output']}: {layers} layer{'s' * (layers != 1)}, {network.macs:,} MACs, "
        f"{network.weight_bits}-bit weights."
    )
    outputs = describe_host(compiled) if compiled.host.tail or len(compiled.heads) > 1 else []
    show("\n".join(map(printable, [wrote, *outputs, *compiled.quality.summary])))
    return 0


def _run(options: Options, progress: api.Progress) -> int:
    as_json = options.pop("json")
    result = api.run_network(**options, keep_outputs=False, progress=progress)
    if as_json:
        fields = {key: getattr(result, key) for key in JSON_KEYS}
        known = {key: value for key in JSON_IF_KNOWN if (value := getattr(result, key))}
        show(json.dumps(fields | {"predictions": result.predictions.tolist()} | known))
    else:
        listed = _values(result) if result.classifies is False else _predictions(result)
        parts = (listed, _summary(result, options["backend"]))
        show("\n\n".join("\n".join(lines) for lines in parts if lines))
        if options["output"] is None and not result.classifies:
            _log.info("To keep the outputs, pass --output OUT.npz.")
    if result.mismatches:
        raise CheckError(
            f"{_HARDWARE[options['backend']]} and the model differ on {result.mismatches} of "
            f"{result.samples} samples"
        )
    return 0


def _predictions(result: RunResult) -> list[str]:
    """Without labels these are the result. With them it is the accuracy, but for a handful."""
    if result.labels is not None and result.samples > FEW_SAMPLES:
        return []

    def called(number: int) -> str:
        if result.classes:
            return f"{number} {printable(result.classes[number])}"
        return str(number) if result.classifies else f"the largest value is number {number}"

    lines, found = [], result.predictions
    labels = found if result.labels is None else result.labels
    # A stream's steps are many and mostly alike, so each run of them has one line.
    is_new = np.diff(found, prepend=-1) | np.diff(labels, prepend=-1) | (not result.has_state)
    firsts = [0, *(np.flatnonzero(is_new[1:]) + 1).tolist()]
    for first, end in pairwise([*firsts, result.samples]):
        name = _sample_name(result, first) + f" to {_sample_name(result, end - 1)}" * (
            end > first + 1
        )
        prediction, label = int(found[first]), int(labels[first])
        lines.append(
            f"{name}: {called(prediction)}" + f" (label {called(label)})" * (label != prediction)
        )
    return lines


def _values(result: RunResult) -> list[str]:
    """A regression's first few results."""
    return [
        f"{_sample_name(result, index)}: "
        + ", ".join(f"{value:.5g}" for output in outputs for value in output.flat)
        for index, outputs in enumerate(zip(*result.preview.values(), strict=True))
    ]


def _sample_name(result: RunResult, index: int) -> str:
    if result.names:
        return printable(result.names[index])
    return f"{'step' if result.has_state else 'sample'} {index}"


def _summary(result: RunResult, backend: str) -> list[str]:
    rows = {"Steps" if result.has_state else "Samples": f"{result.samples:,}"}
    if result.accuracy is not None:
        correct = round(result.accuracy * result.samples)
        rows["Accuracy"] = f"{result.accuracy:.2%} ({correct:,} correct)"
    if len(result.output_shapes) > 1 or not result.classifies:
        rows["Outputs"] = printable(list_outputs(result.output_shapes))
    hardware = _HARDWARE.get(backend)
    origin = f"counted by {hardware}" if hardware else "predicted"
    each = "a step" if result.has_state else "an inference"
    rows["Clocks"] = f"{result.clocks_per_inference:,} {each}, {origin}"
    if seconds := result.seconds_per_inference:
        rows["Time"] = f"{1000 * seconds:,.3f} ms {each}, without the serial link"
    rows["Utilisation"] = f"{result.utilisation:.1%}"
    if hardware:
        rows["Mismatches"] = f"{result.mismatches:,} between {hardware} and the model"
    return [f"{name:<12} {value}" for name, value in rows.items()]


def _report(options: Options, progress: api.Progress) -> int:
    as_json = options.pop("json")
    report = api.report_network(**options, progress=progress)
    if as_json:
        show(json.dumps(report.as_dict()))
    else:
        show("\n".join(map(printable, (report.listing or str(report)).splitlines())))
    return 0


def _export(options: Options, progress: api.Progress) -> int:
    show("\n".join(printable(str(path)) for path in api.export_network(**options)))
    return 0


COMMANDS: dict[str, Callable[[Options, api.Progress], int]] = {
    "compile": _compile,
    "run": _run,
    "report": _report,
    "export": _export,
}
