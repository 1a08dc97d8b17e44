"""Take one stream model through the commands as a user would, and measure what comes of it."""

import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from digital_neuron import report_network, run_network
from digital_neuron.artifact import dnn_file
from digital_neuron.artifact.compiled import CompiledNetwork
from dn_tools.bench.reporting import Row
from dn_tools.bench.speed import usage
from dn_tools.bench.streams.cases import Case, Named
from dn_tools.bench.streams.measures import worst

RTL_STEPS = 200
_QUIET = 0.1
"""-20 dB."""
_SHORT_STREAMS = {"model": 2000, "rtl": 200}


def score(case: Case, compiled: CompiledNetwork, x: Named) -> float:
    """The case's measure over one stream, with each model fed its own state."""
    ours = run_network(compiled, x, backend="model").named_outputs or {}
    return worst(case.measure, ours, case.reference(x))


def measure(case: Case, parts: list[str], folder: Path) -> Row:
    """The .dnn file goes in `folder`. Without the part "compile", one that is there serves."""
    x, path = dict(np.load(case.samples("test"))), folder / f"{case.name}.dnn"
    row: Row = {"model": case.name, "title": case.title, "measure": case.measure}
    row |= {"limit": case.limit, "most_clocks": case.most_clocks}
    if "compile" in parts or not path.exists():
        start = time.process_time()
        case.compiled(path)
        row["compile_processor_seconds"] = round(time.process_time() - start)
    compiled = dnn_file.load(path)
    if "accuracy" in parts:
        row |= {"score": score(case, compiled, x), "said": compiled.quality.summary}
        if case.measure == "decisions":
            row["quiet"] = score(case, compiled, {name: _QUIET * x[name] for name in x})
    if "report" in parts:
        report = report_network(compiled).as_dict()
        row |= {key: report[key] for key in ("cold_clocks", "image_bytes", "microjoules")}
        row["clocks"] = report["total"]["clocks"]
    if "rtl" in parts:
        run = run_network(compiled, x, limit=RTL_STEPS, keep_outputs=False)
        row |= {"clocks": run.clocks_per_inference, "mismatches": run.mismatches}
    if "others" in parts:
        small = run_network(compiled, x, backend="model", limit=1, parameters={"NTS": 1})
        narrow = case.compiled(weights=5)
        row["others"] = {
            "one_nt_clocks": small.clocks_per_inference,
            "five_bit_clocks": run_network(
                narrow, x, backend="model", limit=1
            ).clocks_per_inference,
            "five_bit_score": score(case, narrow, x),
        }
    return row


def scaling(case: Case, folder: Path, backend: str) -> Row:
    """What `digital-neuron run` takes for a stream, and for one ten times as long.

    The arrays are the samples, and the outputs that it saves.
    """
    x, costs = dict(np.load(case.samples("test"))), []
    source, saved = folder / "long.npz", folder / "outputs.npz"
    lengths = (_SHORT_STREAMS[backend], 10 * _SHORT_STREAMS[backend])
    for steps in lengths:
        longer: Row = {name: np.resize(v, (steps, *v.shape[1:])) for name, v in x.items()}
        np.savez(source, **longer)
        command = ["run", folder / f"{case.name}.dnn", source, "--backend", backend]
        words = [sys.executable, "-m", "digital_neuron", *command, "--output", saved]
        printed = subprocess.check_output([sys.executable, usage.__file__, *map(str, words)])
        arrays = (source.stat().st_size + saved.stat().st_size) / 1e6
        costs.append((*map(float, printed.split()), arrays))
    source.unlink()
    saved.unlink()
    seconds, megabytes, arrays_megabytes = zip(*costs, strict=True)
    return {
        "title": f"{case.title}, `--backend {backend}`",
        "steps": lengths,
        "seconds": seconds,
        "megabytes": megabytes,
        "arrays_megabytes": arrays_megabytes,
    }
