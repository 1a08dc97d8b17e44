"""Measure the speed of the simulator, model and scheduler, and write build/bench/speed.json."""

import argparse
import json
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import asdict, astuple
from pathlib import Path
from typing import Any

from digital_neuron import examples
from digital_neuron.artifact import dnn_file
from digital_neuron.files.atomic import write_atomically
from digital_neuron.schedule import Hardware
from digital_neuron.sim.machine import build_system
from digital_neuron.sim.verilator import job_count
from dn_tools.bench.accuracy import cases
from dn_tools.bench.accuracy.compiling import compile_case
from dn_tools.bench.speed.model import ModelTime, measure_model
from dn_tools.bench.speed.scaling import FACTOR, Scaling, scale_depth, scale_samples
from dn_tools.bench.speed.scheduling import SchedulingTime, measure_scheduling
from dn_tools.bench.speed.simulation import Rates, measure_rates
from dn_tools.checkout import BUILD, exit_status
from dn_tools.data import MissingData
from dn_tools.table import markdown

PARTS = ("simulation", "model", "scheduling", "scaling")
LEAST_RATE_RATIO, MOST_MODEL_RATIO, MOST_TIME_RATIO = 0.5, 20, 11
# Two runs of one command differ by about this much.
MEMORY_NOISE_MEGABYTES = 10

_NETWORKS = ("cifar10_mlperf_resnet8_nhwc", "kws_mlperf_dscnn_float", "vww_mlperf_mobilenetv1_nhwc")
_MODEL_SAMPLES, _LAYERS = 100_000, 200


def simulation() -> list[Rates]:
    rates = [measure_rates(bits) for bits in (8, 5)]
    headings = ["Weight bits", "System, clocks/s", "Bare datapath, clocks/s", "Ratio"]
    print(markdown(headings, map(astuple, rates)), end="\n\n", flush=True)
    return rates


def model() -> list[ModelTime]:
    times = [measure_model(cases.lenet(*examples.digits()))]
    for name in _NETWORKS:
        try:
            times.append(measure_model(cases.load(name)))
        except MissingData as missing:
            print(f"skipping {name}: {missing}", file=sys.stderr)
    headings = ["Network", "Samples", "Model, ms", "onnxruntime, ms", "Ratio"]
    print(markdown(headings, map(astuple, times)), end="\n\n", flush=True)
    return times


def scheduling() -> list[SchedulingTime]:
    times = measure_scheduling(_LAYERS)
    headings = ["Network", "Layers", "Scheduling, CPU s", "Ratio to a tenth of the layers"]
    rows = ([*astuple(it)[:-1], it.ratio or ""] for it in times)
    print(markdown(headings, rows), end="\n\n", flush=True)
    return times


def scaling(rtl_samples: int) -> list[Scaling]:
    try:
        case = cases.load(cases.LENET)
    except MissingData as missing:
        print(f"repeating the 100 digits of the example: {missing}", file=sys.stderr)
        case = cases.lenet(*examples.digits())
    build_system(Hardware().parameters)
    with tempfile.TemporaryDirectory(prefix="digital-neuron-") as scratch:
        folder = Path(scratch)
        dnn_file.save(compile_case(case, 8)[0], network := folder / "lenet.dnn")
        found = [
            scale_samples(network, case.x, "rtl", rtl_samples, folder),
            scale_samples(network, case.x, "model", _MODEL_SAMPLES, folder),
            scale_depth(_LAYERS, folder),
        ]
    headings = ["Command", "Size", "Elapsed, s", "CPU, s", "Peak, MB", "Data, MB", "CPU ratio"]
    rows = [
        row
        for one in found
        for row in ([one.task, *astuple(one.small), ""], ["", *astuple(one.large), one.time_ratio])
    ]
    print(markdown(headings, rows), f"\n\nCores in use: {job_count()}")
    return found


def misses(result: Rates | ModelTime | SchedulingTime | Scaling) -> Iterator[str]:
    match result:
        case Rates(weight_bits=bits, ratio=ratio) if ratio < LEAST_RATE_RATIO:
            yield f"the {bits}-bit system simulates at {ratio} of the bare datapath's rate"
        case ModelTime(network=network, ratio=ratio) if ratio > MOST_MODEL_RATIO:
            yield f"the model takes {ratio} times as long as onnxruntime on {network}"
        case SchedulingTime(network=network, ratio=ratio) if ratio and ratio > MOST_TIME_RATIO:
            yield f"{network}: {FACTOR} times the layers take {ratio} times as long to schedule"
        case Scaling(task, small, large, ratio):
            if ratio > MOST_TIME_RATIO:
                yield f"{task}: {FACTOR} times the work takes {ratio} times as long"
            growth = large.megabytes - small.megabytes
            if growth > large.data_megabytes - small.data_megabytes + MEMORY_NOISE_MEGABYTES:
                yield f"{task}: memory grows by {growth:.0f} MB, which is more than the data does"


def main() -> int:
    """Times and peaks vary from run to run, so one beyond its limit is a notice, not a failure."""
    parser = argparse.ArgumentParser(prog="python -m dn_tools.bench.speed", description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--samples", type=int, default=10_000, help="digits to run on the RTL")
    options = parser.parse_args()
    if options.samples < FACTOR:
        parser.error(f"--samples must be at least {FACTOR}")
    parts: dict[str, Any] = {
        "simulation": simulation,
        "model": model,
        "scheduling": scheduling,
        "scaling": lambda: scaling(options.samples),
    }
    results = {part: parts[part]() for part in options.parts}
    saved = {part: [asdict(result) for result in found] for part, found in results.items()}
    write_atomically(BUILD / "bench" / "speed.json", json.dumps(saved, indent=1) + "\n")
    missed = [line for found in results.values() for result in found for line in misses(result)]
    for line in missed:
        print(f"NOTICE: {line}", file=sys.stderr)
    return 0


if __name__ == "__main__":
    sys.exit(exit_status(main))
