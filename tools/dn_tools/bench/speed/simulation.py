"""Clocks a second of the whole system, beside a bare datapath under the same harness."""

import resource
import statistics
import subprocess
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from digital_neuron import examples
from digital_neuron.schedule import Hardware, predict, schedule
from digital_neuron.sim import run_rtl
from digital_neuron.sim.machine import build_harnessed, build_system
from dn_tools.bench.accuracy import cases
from dn_tools.bench.accuracy.compiling import compile_case, input_bytes

_BARE = Path(__file__).with_name("bare")
_ROUNDS = 15


@dataclass(frozen=True)
class Rates:
    """Clocks for each second of CPU time."""

    weight_bits: int
    system: int
    bare: int
    ratio: float


def measure_rates(weight_bits: int) -> Rates:
    """The median of alternating rounds of 100 digits, and of as many clocks.

    The system is charged for all its time, Python's and the loading of weights included, and
    credited only with the clocks of its inferences.
    """
    case = cases.lenet(*examples.digits())
    compiled, _ = compile_case(case, weight_bits)
    x = input_bytes(compiled, case.x)
    program = schedule(compiled.network, Hardware(weight_bits))
    clocks = len(x) * predict(program).clocks
    build_system(program.hardware.parameters)
    bare = build_harnessed("dn_bare", {"WEIGHT_BITS": weight_bits}, sorted(_BARE.iterdir()))
    rounds = [
        (
            _cpu_seconds(lambda: run_rtl(program, x, jobs=1)),
            _cpu_seconds(lambda: subprocess.run([bare, f"+clocks={clocks}"], check=True)),
        )
        for _ in range(_ROUNDS)
    ]
    system_rate, bare_rate = (
        clocks / statistics.median(each) for each in zip(*rounds, strict=True)
    )
    ratio = round(system_rate / bare_rate, 2)
    return Rates(weight_bits, round(system_rate), round(bare_rate), ratio)


def _cpu_seconds(work: Callable[[], object]) -> float:
    def used() -> float:
        children = resource.getrusage(resource.RUSAGE_CHILDREN)
        return time.process_time() + children.ru_utime + children.ru_stime

    before = used()
    work()
    return used() - before
