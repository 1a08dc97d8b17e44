"""Each command: call the API with the parsed options, and print the result."""

import json
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any

from digital_neuron import api
from digital_neuron.cli.terminal import show
from digital_neuron.errors import CheckError
from digital_neuron.printable import printable
from digital_neuron.running import RunResult

Options = dict[str, Any]

JSON_KEYS = (
    *("samples", "predictions", "accuracy"),
    *("clocks_per_inference", "utilisation", "mismatches"),
)
_LISTED_SAMPLES = 20

_log = logging.getLogger(__name__)


def _compile(options: Options, progress: api.Progress) -> int:
    compiled = api.compile_network(**options, progress=progress)
    network = compiled.network
    layers = len(network.layers)
    wrote = (
        f"Wrote {options['output']}: {layers} layer{'s' * (layers != 1)}, {network.macs:,} MACs, "
        f"{network.weight_bits}-bit weights."
    )
    show("\n".join(map(printable, [wrote, *compiled.summary()])))
    return 0


def _run(options: Options, progress: api.Progress) -> int:
    as_json = options.pop("json")
    result = api.run_network(**options, keep_outputs=False, progress=progress)
    if as_json:
        fields = {key: getattr(result, key) for key in JSON_KEYS}
        show(json.dumps(fields | {"predictions": result.predictions.tolist()}))
    else:
        parts = (_predictions(result), _summary(result, options["backend"]))
        show("\n\n".join("\n".join(lines) for lines in parts if lines))
    if result.mismatches:
        raise CheckError(
            f"the RTL and the model differ on {result.mismatches} of {result.samples} samples"
        )
    return 0


def _predictions(result: RunResult) -> list[str]:
    """Without labels these are the result. With them it is the accuracy, but for a handful."""
    if result.labels is not None and result.samples > _LISTED_SAMPLES:
        return []
    lines = []
    for index, prediction in enumerate(result.predictions):
        name = printable(result.names[index]) if result.names else f"sample {index}"
        label = prediction if result.labels is None else result.labels[index]
        lines.append(f"{name}: {prediction}" + (f" (label {label})" if label != prediction else ""))
    return lines


def _summary(result: RunResult, backend: str) -> list[str]:
    rows = {"Samples": f"{result.samples:,}"}
    if result.accuracy is not None:
        correct = round(result.accuracy * result.samples)
        rows["Accuracy"] = f"{result.accuracy:.2%} ({correct:,} correct)"
    origin = "counted by the RTL" if backend == "rtl" else "predicted"
    rows["Clocks"] = f"{result.clocks_per_inference:,} an inference, {origin}"
    rows["Utilisation"] = f"{result.utilisation:.1%}"
    if backend == "rtl":
        rows["Mismatches"] = f"{result.mismatches:,} between the RTL and the model"
    return [f"{name:<12} {value}" for name, value in rows.items()]


def _report(options: Options, progress: api.Progress) -> int:
    if options["html"] is True:
        options["html"] = Path(options["network"]).with_suffix(".html")
    show(str(api.report_network(**options)))
    if options["html"] is not None:
        _log.info(f"Wrote {options['html']}")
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
