"""Count clocks on the RTL, and write build/bench/clocks.json. See docs/performance.md."""

import argparse
import json
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from statistics import median
from typing import Any, NamedTuple

import numpy as np

from digital_neuron.atomic import write_atomically
from digital_neuron.report.table import utilisation
from digital_neuron.schedule import predict, schedule
from digital_neuron.schedule.hardware import BEAT
from digital_neuron.schedule.program import Mode
from digital_neuron.sim import run_rtl
from digital_neuron.sim.verilator import job_count
from dn_models import inference
from dn_models.network import Network
from dn_tb.random_networks import random_input
from dn_tools.bench import workloads
from dn_tools.bench.accuracy import cases
from dn_tools.bench.accuracy.compiling import network_and_sample
from dn_tools.checkout import BUILD, exit_status
from dn_tools.data import MissingData
from dn_tools.table import markdown

SLOW_LATENCY = 100
_SHAPES_SEED, _SHAPES = 4, 60
_CAUSES = ("sweep", "wide", "pipeline", "load", "store", "dispatch")
_READS = ("program_beats", "weight_beats", "feature_beats")

Row = dict[str, Any]


class Load(NamedTuple):
    name: str
    network: Callable[[], Network]
    limit: int
    mode: Mode = "fast"


def _trained(name: str) -> Callable[[], Network]:
    return lambda: network_and_sample(name)[0]


LOADS = (
    Load("LeNet-5", _trained(cases.LENET), 900),
    Load("LeNet-5, paper's cases", _trained(cases.LENET), 2_384, "paper"),
    Load("ResNet-8", _trained("cifar10_mlperf_resnet8_nhwc"), 24_000),
    Load("Keyword spotting", _trained("kws_mlperf_dscnn_float"), 9_000),
    Load("Visual wake words", _trained("vww_mlperf_mobilenetv1_nhwc"), 28_000),
    Load("AlexNet conv2", workloads.alexnet_conv2, 311_000),
    Load("AlexNet conv2, 32-bit out", partial(workloads.alexnet_conv2, wide=True), 311_000),
    Load("AlexNet conv1-5", workloads.alexnet_convolutions, 1_110_000),
    Load("ResNet-18", _trained(cases.RESNET), 3_000_000),
)


def measure(load: Load, network: Network) -> Row:
    """One random sample through the RTL, checked against the model."""
    print(f"clocks: {load.name}", file=sys.stderr, flush=True)
    program = schedule(network, mode=load.mode)
    x = random_input(np.random.default_rng(0), network.input_shape)
    run = run_rtl(program, x)
    return {
        "network": load.name,
        "limit": load.limit,
        **run.counters,
        "utilisation": utilisation(network.macs, run.counters["clocks"]),
        "mismatches": int(np.count_nonzero(run.outputs != inference.run(network, x))),
        "predicted": predict(program).clocks,
        "predicted_slow_memory": predict(program, SLOW_LATENCY).clocks,
    }


def random_shapes() -> list[Row]:
    """Each layer alone, its input and output crossing the bus. By the clock model, worst first."""
    rows: list[Row] = []
    for shape, network in workloads.random_layers(_SHAPES_SEED, _SHAPES):
        program = schedule(network)
        shares = {
            key: utilisation(network.macs, prediction.clocks)
            for key, prediction in (
                ("utilisation", predict(program)),
                ("utilisation_slow_memory", predict(program, SLOW_LATENCY)),
            )
        }
        rows.append({"shape": shape, **shares})
    return sorted(rows, key=lambda row: row["utilisation"])


def render(networks: list[Row], shapes: list[Row]) -> Iterator[str]:
    """The tables."""
    slow = f"Latency {SLOW_LATENCY}"
    yield markdown(
        ("Network", "Clocks", "Limit", "Utilisation", "Mismatches", "Predicted", slow),
        (
            (
                *(row["network"], row["clocks"], row["limit"], f"{row['utilisation']:.1%}"),
                *(row["mismatches"], row["predicted"], row["predicted_slow_memory"]),
            )
            for row in networks
        ),
    )
    yield markdown(
        ("Network", "Bytes read", "Bytes written", "Steps", *(f"Idle: {it}" for it in _CAUSES)),
        (
            (
                *(row["network"], BEAT * sum(row[key] for key in _READS)),
                *(BEAT * row["write_beats"], row["steps"], *(row[f"idle_{it}"] for it in _CAUSES)),
            )
            for row in networks
        ),
    )
    keys = ("utilisation", "utilisation_slow_memory")
    yield markdown(
        (f"{len(shapes)} random layers", "Utilisation", slow),
        (
            ("Median", *(f"{median(row[key] for row in shapes):.1%}" for key in keys)),
            (f"Worst: {shapes[0]['shape']}", *(f"{shapes[0][key]:.1%}" for key in keys)),
        ),
    )


def main(arguments: Sequence[str] | None = None) -> int:
    """Return 1 if a network is over its limit or the RTL differs from the model."""
    argparse.ArgumentParser(prog="python -m dn_tools.bench.clocks", description=__doc__).parse_args(
        arguments
    )
    skipped, started = {}, []
    with ThreadPoolExecutor(job_count()) as pool:
        for load in reversed(LOADS):  # the longest first
            try:
                started.append(pool.submit(measure, load, load.network()))
            except MissingData as missing:
                skipped[load.name] = str(missing)
    networks, shapes = [future.result() for future in reversed(started)], random_shapes()
    print(*render(networks, shapes), sep="\n\n")
    for name, reason in skipped.items():
        print(f"Skipped {name}: {reason}")
    results = {"networks": networks, "random_layers": shapes, "skipped": skipped}
    write_atomically(BUILD / "bench" / "clocks.json", json.dumps(results, indent=1) + "\n")
    failed = [row for row in networks if row["mismatches"] or row["clocks"] > row["limit"]]
    for row in failed:
        print(f"FAILED: {row['network']}", file=sys.stderr)
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(exit_status(main))
