"""Time the simulator, the model and the scheduler from within this process."""

import subprocess
import timeit
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from statistics import mean, median

import onnxruntime
from threadpoolctl import threadpool_limits

from digital_neuron.schedule import Hardware, predict, schedule
from digital_neuron.sim import run_rtl
from digital_neuron.sim.machine import build_harnessed, build_system
from dn_models import inference
from dn_models.network import Network
from dn_tools.bench import workloads
from dn_tools.bench.accuracy.cases import Case
from dn_tools.bench.accuracy.compiling import compile_case, input_bytes
from dn_tools.bench.reporting import Row, processor_seconds
from dn_tools.bench.speed.scaling import FACTOR

_BARE = Path(__file__).with_name("bare")
_SIMULATION_ROUNDS, _ROUNDS = 15, 5
_BATCH = 100
_BLOCK_LAYERS = 3
_CHAINS: dict[str, Callable[[int], Network]] = {
    "Inverted residuals": workloads.inverted_residuals,
    "Convolutions on 96x96": partial(workloads.convolutions, side=96),
    "Convolutions on 16x16": partial(workloads.convolutions, side=16),
}


def measure_rates(case: Case, weight_bits: int) -> Row:
    """Clocks a second of the whole system, beside a bare datapath under the same harness.

    Each is the median of alternating rounds. The system is charged for all its time, Python's and
    the loading of weights included, and credited only with the clocks of its inferences.
    """
    compiled, _ = compile_case(case, weight_bits)
    x = input_bytes(compiled, case.x)
    program = schedule(compiled.network, Hardware(weight_bits))
    clocks = len(x) * predict(program).clocks
    build_system(program.hardware.parameters)
    bare = build_harnessed("dn_bare", {"WEIGHT_BITS": weight_bits}, sorted(_BARE.iterdir()))
    rounds = [
        (
            _seconds(run_rtl, program, x, jobs=1),
            _seconds(subprocess.check_call, [bare, f"+clocks={clocks}"]),
        )
        for _ in range(_SIMULATION_ROUNDS)
    ]
    system_rate, bare_rate = (clocks / median(each) for each in zip(*rounds, strict=True))
    return {
        "Weight bits": weight_bits,
        "System, clocks/s": round(system_rate),
        "Bare datapath, clocks/s": round(bare_rate),
        "Ratio": round(system_rate / bare_rate, 2),
    }


def measure_model(title: str, case: Case) -> Row:
    """The NumPy model beside onnxruntime, on the same batch and one thread each.

    onnxruntime has all its optimisations. A model of fixed batch size is fed in pieces.
    """
    compiled, _ = compile_case(case, 8)
    stored = case.x[:_BATCH]
    integers = input_bytes(compiled, stored)
    reals = case.preprocessing.apply(stored.reshape(len(stored), *compiled.input.shape))
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    session = onnxruntime.InferenceSession(case.model, options, ["CPUExecutionProvider"])
    (port,) = session.get_inputs()
    step = port.shape[0] if isinstance(port.shape[0], int) else len(reals)
    feeds = [{port.name: reals[at : at + step]} for at in range(0, len(reals), step)]
    with threadpool_limits(1):
        ours = _milliseconds(lambda: inference.run(compiled.network, integers))
        theirs = _milliseconds(lambda: [session.run(None, feed) for feed in feeds])
    times = {"Model, ms": ours, "onnxruntime, ms": theirs, "Ratio": ours / theirs}
    return {"Network": title} | {key: round(value, 1) for key, value in times.items()}


def measure_scheduling(layers: int) -> Iterator[Row]:
    """The MobileNets, and chains of about so many layers beside chains of a tenth as many."""
    seconds = partial(_seconds, schedule)
    named = {"MobileNetV1": workloads.mobilenet_v1(), "MobileNetV2": workloads.mobilenet_v2()}
    for name, network in named.items():
        yield _row(name, network, median(map(seconds, [network] * _ROUNDS)), None)
    few = round(layers / FACTOR / _BLOCK_LAYERS) * _BLOCK_LAYERS
    for name, chain in _CHAINS.items():
        short, long = chain(few), chain(few * FACTOR)
        # The short one is repeated, so that both meet as much of the host's noise.
        rounds = [(mean(map(seconds, [short] * FACTOR)), seconds(long)) for _ in range(_ROUNDS)]
        ratio = round(median(b / a for a, b in rounds), 1)
        yield _row(name, long, median(b for _, b in rounds), ratio)


def _row(name: str, network: Network, seconds: float, ratio: float | None) -> Row:
    layers = len(network.layers)
    return {"Network": name, "Layers": layers, "CPU, s": round(seconds, 1), "Ratio": ratio}


def _seconds(work: Callable[..., object], *arguments: object, **options: object) -> float:
    return timeit.timeit(partial(work, *arguments, **options), timer=processor_seconds, number=1)


def _milliseconds(work: Callable[[], object]) -> float:
    return 1000 * min(_seconds(work) for _ in range(_ROUNDS))
