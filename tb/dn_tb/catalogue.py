"""Every test, and the bench that each runs on."""

from collections.abc import Callable
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path

from digital_neuron.messages.errors import UserError
from dn_models.geometry import MAX_NTS, Hardware
from dn_tb import user_catalogue
from dn_tb.base.cover import Point
from dn_tb.base.test import Test
from dn_tb.element import env as element_env
from dn_tb.element import tests as element_tests
from dn_tb.element.design import element_bench
from dn_tb.nt import env as nt_env
from dn_tb.nt import tests as nt_tests
from dn_tb.nt.design import nt_bench
from dn_tb.programs import clock_tests, counter_tests, parameters
from dn_tb.programs import coverage as program_coverage
from dn_tb.programs import tests as harness_tests
from dn_tb.run.bench import Bench
from dn_tb.run.top_level import bench_of
from dn_tb.system.design import harness_bench, system_bench
from dn_tb.system.env import bus_coverage, layer_coverage, run_coverage
from dn_tb.system.tests import (
    corner_tests,
    fault_tests,
    network_tests,
    program_tests,
    race_tests,
    refusal_tests,
    register_tests,
)

_MODULES = (
    element_tests,
    nt_tests,
    network_tests,
    register_tests,
    refusal_tests,
    program_tests,
    fault_tests,
    race_tests,
    corner_tests,
    harness_tests,
    counter_tests,
    clock_tests,
)

TESTS: dict[str, type[Test]] = {
    test.name: test
    for module in _MODULES
    for test in vars(module).values()
    if isinstance(test, type) and issubclass(test, Test) and "name" in vars(test)
}

BENCHES: dict[str, Callable[[int, int, int], Bench]] = {
    "element": lambda bits, nts, seed: element_bench(bits),
    "nt": lambda bits, nts, seed: nt_bench(bits),
    "system": lambda bits, nts, seed: system_bench(Hardware(bits, nts=nts)),
    "small": lambda bits, nts, seed: system_bench(replace(Hardware.small(bits, nts), max_burst=16)),
    "fast": lambda bits, nts, seed: harness_bench(Hardware(bits, nts=nts)),
    "rotating": lambda bits, nts, seed: harness_bench(Hardware.small(bits, nts)),
    "largest": lambda bits, nts, seed: harness_bench(parameters.largest(bits, nts)),
    "drawn": lambda bits, nts, seed: harness_bench(parameters.drawn(bits, seed)),
}
"""For each bench's name, what makes it for a weight format, a number of NTs and a seed."""


def tests(module: str = "") -> dict[str, type[Test]]:
    """Ours, or those in a user's file."""
    return user_catalogue.read(Path(module), tuple(BENCHES))[0] if module else TESTS


def bench(
    name: str, weight_bits: int, nts: int = MAX_NTS, seed: int = 1, module: str = ""
) -> Bench:
    if name in BENCHES:
        return BENCHES[name](weight_bits, nts, seed)
    return bench_of(user_catalogue.read(Path(module), tuple(BENCHES))[1][name], Path(module).parent)


def points(weight_bits: int) -> tuple[Point, ...]:
    """Every functional cover point."""
    modules = (nt_env, layer_coverage, run_coverage, bus_coverage, program_coverage)
    return (*element_env.points(weight_bits), *(p for module in modules for p in module.POINTS))


def select(patterns: str, simulator: str = "verilator", module: str = "") -> list[type[Test]]:
    """The tests that a comma-separated list names: tests, benches, or patterns such as `fault_*`.

    A pattern that matches nothing is a mistake, and never an empty run that passes.
    """
    known = tests(module)
    able = {name: test for name, test in known.items() if test.on_icarus or simulator != "icarus"}
    chosen: dict[str, type[Test]] = {}
    for pattern in (part.strip() for part in patterns.split(",")):
        found = {n: t for n, t in able.items() if fnmatchcase(n, pattern) or t.bench == pattern}
        if not found:
            raise UserError(f"no test on {simulator} is called {pattern!r}: try {', '.join(able)}")
        chosen |= found
    return list(chosen.values())
