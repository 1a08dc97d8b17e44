"""Clocks a second of the whole system, beside a bare datapath under the same harness."""

import os
import subprocess
import timeit
from collections.abc import Callable
from pathlib import Path
from statistics import median

from digital_neuron.schedule import Hardware, predict, schedule
from digital_neuron.sim import run_rtl
from digital_neuron.sim.machine import build_harnessed, build_system
from dn_tools.bench.accuracy.cases import Case
from dn_tools.bench.accuracy.compiling import compile_case, input_bytes
from dn_tools.bench.reporting import Row

_BARE = Path(__file__).with_name("bare")
_ROUNDS = 15


def measure_rates(case: Case, weight_bits: int) -> Row:
    """The median of alternating rounds of the samples, and of as many clocks.

    The system is charged for all its time, Python's and the loading of weights included, and
    credited only with the clocks of its inferences.
    """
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
    system_rate, bare_rate = (clocks / median(each) for each in zip(*rounds, strict=True))
    return {
        "Weight bits": weight_bits,
        "System, clocks/s": round(system_rate),
        "Bare datapath, clocks/s": round(bare_rate),
        "Ratio": round(system_rate / bare_rate, 2),
    }


def _cpu_seconds(work: Callable[[], object]) -> float:
    """Of this process and its children."""
    return timeit.timeit(work, timer=lambda: sum(os.times()[:4]), number=1)
