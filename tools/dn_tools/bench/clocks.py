"""Count clocks on the RTL. See docs/results/performance.md."""

import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import product
from math import inf
from operator import itemgetter
from statistics import median
from typing import NamedTuple

import numpy as np

from digital_neuron.report.table import utilisation
from digital_neuron.schedule import Hardware, Mode, Program, predict, schedule
from digital_neuron.sim import RtlRun, run_rtl
from digital_neuron.sim.verilator import job_count
from dn_models import inference
from dn_models.geometry import BEAT, MAX_NTS
from dn_models.network import Network
from dn_tb.random_networks import random_input
from dn_tools.bench import workloads
from dn_tools.bench.accuracy import cases
from dn_tools.bench.accuracy.compiling import network_and_sample
from dn_tools.bench.reporting import SDRAM, Columns, Report, Row, percent, table
from dn_tools.checkout import exit_status

SLOW_LATENCY = 100
_SHAPES_SEED, _SHAPES = 4, 60
_CAUSES = ("sweep", "wide", "pipeline", "load", "store", "dispatch")
_READS = ("program_beats", "weight_beats", "feature_beats")


class Load(NamedTuple):
    """A network, and the most clocks and bytes of traffic that one inference may take."""

    name: str
    network: Callable[[], Network]
    limit: int
    mode: Mode = "fast"
    byte_limit: float = inf


def _trained(name: str) -> Callable[[], Network]:
    return lambda: network_and_sample(name)[0]


_SIZED = ("ResNet-8", "Keyword spotting")
LOADS = (
    Load("LeNet-5", _trained(cases.LENET), 843),
    Load("LeNet-5, paper's cases", _trained(cases.LENET), 2_237, "paper"),
    Load("ResNet-8", _trained(cases.MLPERF_TINY["ResNet-8"]), 18_232),
    Load("Keyword spotting", _trained(cases.MLPERF_TINY["Keyword spotting"]), 5_541),
    Load("Visual wake words", _trained(cases.MLPERF_TINY["Visual wake words"]), 12_000),
    Load("Autoencoder", workloads.autoencoder, 7_000),
    Load("AlexNet conv2", workloads.alexnet_conv2, 296_351),
    Load("AlexNet conv2, 32-bit out", partial(workloads.alexnet_conv2, wide=True), 311_000),
    Load("AlexNet conv1-5", workloads.alexnet_convolutions, 972_504),
    Load("MobileNetV2", workloads.mobilenet_v2, 680_000, byte_limit=6.0e6),
    Load("MobileNetV1", workloads.mobilenet_v1, 920_000, byte_limit=6.5e6),
    Load("ResNet-18", _trained(cases.RESNET), 2_532_343),
)
MOST_SLOWDOWN = {2: 2.1, 1: 4.2}
"""The clocks of so many NTs over those of four."""

_TABLES: dict[str, Columns] = {
    "networks": {
        "Network": "network",
        "Clocks": "clocks",
        "Utilisation": lambda row: percent(row["utilisation"]),
        "Image, bytes": "image_bytes",
        f"If memory answers after {SLOW_LATENCY}": "predicted_slow_memory",
        "On 16-bit SDRAM, estimated": "predicted_sdram",
    },
    "causes": {
        "Network": "network",
        "Steps": "steps",
        **{cause.capitalize(): f"idle_{cause}" for cause in _CAUSES},
        "Bytes read": lambda row: BEAT * sum(row[key] for key in _READS),
        "Bytes written": lambda row: BEAT * row["write_beats"],
    },
    "sizes": {
        "Network": "network",
        "Weight bits": "weight_bits",
        "Four NTs": lambda row: row["clocks"][4],
        "Two": lambda row: row["clocks"][2],
        "One": lambda row: row["clocks"][1],
    },
    "random_layers": {
        "Layer": "which",
        "Utilisation": lambda row: percent(row["usual"]),
        f"If memory answers after {SLOW_LATENCY}": lambda row: percent(row["slow"]),
        "Shape": "shape",
    },
}


def measure(load: Load, network: Network) -> Row:
    """One random sample through the RTL, checked against the model."""
    program = schedule(network, mode=load.mode)
    prediction, (run, mismatches) = predict(program), _run(network, program)
    on_sdram = schedule(network, mode=load.mode, memory=SDRAM)
    return {
        "network": load.name,
        "limit": load.limit,
        **run.counters,
        "bytes": BEAT * sum(run.counters[key] for key in (*_READS, "write_beats")),
        "image_bytes": len(program.image),
        "utilisation": utilisation(prediction.macs, run.counters["clocks"]),
        "mismatches": mismatches,
        "predicted": prediction.clocks,
        "predicted_bytes": prediction.read_bytes + prediction.written_bytes,
        "predicted_slow_memory": predict(program, SLOW_LATENCY).clocks,
        "predicted_sdram": predict(on_sdram).clocks,
    }


def measure_sizes(name: str, network: Network) -> Row:
    """The same sample on four, two and one NTs."""
    bits, clocks, mismatches = network.weight_bits, {}, 0
    for nts in (MAX_NTS, *MOST_SLOWDOWN):
        run, wrong = _run(network, schedule(network, Hardware(bits, nts=nts)))
        clocks[nts], mismatches = run.counters["clocks"], mismatches + wrong
    return {"network": name, "weight_bits": bits, "clocks": clocks, "mismatches": mismatches}


def _run(network: Network, program: Program) -> tuple[RtlRun, int]:
    x = random_input(np.random.default_rng(0), network.input_shape)
    run = run_rtl(program, x)
    return run, int(np.count_nonzero(run.outputs != inference.run(network, x)))


def failures(networks: list[Row], sizes: list[Row]) -> Iterator[str]:
    """Every figure here is exact, so any miss is a fault."""
    byte_limits = {load.name: load.byte_limit for load in LOADS}
    for row in (*networks, *sizes):
        if row["mismatches"]:
            yield f"{row['network']} differs from the model"
    for row in networks:
        if row["clocks"] > row["limit"] or row["bytes"] > byte_limits[row["network"]]:
            yield f"{row['network']} is over its limit"
        if (row["clocks"], row["bytes"]) != (row["predicted"], row["predicted_bytes"]):
            yield f"{row['network']} was not as predicted"
    for row in sizes:
        for nts, most in MOST_SLOWDOWN.items():
            if row["clocks"][nts] > most * row["clocks"][MAX_NTS]:
                yield f"{row['network']} is too slow with NTS={nts}"


def random_shapes() -> list[Row]:
    """The median and the worst of layers that run alone, by the clock model."""
    rows: list[Row] = []
    for shape, network in workloads.random_layers(_SHAPES_SEED, _SHAPES):
        program = schedule(network)
        usual, slow = predict(program), predict(program, SLOW_LATENCY)
        shares = [utilisation(network.macs, each.clocks) for each in (usual, slow)]
        rows.append({"shape": shape, "usual": shares[0], "slow": shares[1]})
    middle = {key: median(row[key] for row in rows) for key in ("usual", "slow")}
    return [{"which": "Median", **middle}, {"which": "Worst", **min(rows, key=itemgetter("usual"))}]


def main(arguments: Sequence[str] | None = None) -> int:
    """Return 1 if a network is over its limit, or the RTL differs from the model or prediction."""
    report, started, sized = Report("clocks", "performance.md"), [], []
    options = report.parser(__doc__).parse_args(arguments)
    with ThreadPoolExecutor(job_count()) as pool:
        for load in reversed(LOADS):  # the longest first
            with report.part(load.name):
                started.append(pool.submit(measure, load, load.network()))
        for name, bits in product(_SIZED, (8, 5)):
            if name not in report.skipped:
                network, _ = network_and_sample(cases.MLPERF_TINY[name], bits)
                sized.append(pool.submit(measure_sizes, name, network))
    networks = [future.result() for future in reversed(started)]
    sizes = [future.result() for future in sized]
    results = {"networks": networks, "sizes": sizes, "random_layers": random_shapes()}
    rows = results | {"causes": networks}
    tables = {name: table(columns, rows[name]) for name, columns in _TABLES.items()}
    return report.finish(options, tables, results, failures(networks, sizes))


if __name__ == "__main__":
    sys.exit(exit_status(main))
