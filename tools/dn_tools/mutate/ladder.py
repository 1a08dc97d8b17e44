"""Which tests a mutant meets, and in what order.

A rung is a list of tests that one simulator process runs. It is the same list for every mutant,
so the unmutated design can be shown to pass exactly what a mutant failed.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase

from digital_neuron.sim.sources import rtl_folder
from dn_tb import catalogue
from dn_tb.base.test import Test
from dn_tools.mutate.mutant import Sources, with_headers

_PLAN = (
    # Name, bench, weight bits, tests, and seeds. A test that is not random gets only the first.
    # That one also fills the flops and RAMs, so it differs from rung to rung. Cheapest first.
    ("element", "element", 8, "element", (1,)),
    ("element5", "element", 5, "element", (2,)),
    ("nt", "nt", 8, "nt", (3, 4)),
    ("networks", "small", 8, "small_smoke,small_random", (4, 5)),
    ("corners", "small", 8, "small_outbound,small_clean_slate,small_unknowns", (13,)),
    ("timing", "system", 8, "system_gaps,system_held_channels,system_idle_noise", (14,)),
    ("registers", "small", 8, "small_polling,small_register_model,system_registers", (5,)),
    ("sequencer", "system", 8, "system_refusals,system_queues", (8,)),
    ("layers", "system", 8, "system_layers,system_requantiser,system_paper_cases", (7,)),
    ("faults", "small", 8, "small_watchdog,fault_*", (9, 10)),
    ("tiling", "small", 8, "small_tiling,small_stalls", (10,)),
    ("loops", "system", 8, "system_full_loops,system_long_*", (6,)),
)
_OTHER_SEEDS = (11, 12)
_LIKELIEST = {
    "bus/dn_regs.v": ("registers",),
    "control/dn_dispatch.v": ("networks", "sequencer"),
    "control/dn_stepper.v": ("networks", "layers", "loops"),
    "feed/*": ("networks", "layers"),
    "output/*": ("networks", "layers"),
    "tile/*": ("nt", "networks", "layers"),
    "include/dn_isa.vh": ("networks", "sequencer", "layers"),
    "*": ("networks", "corners", "timing"),
}
"""The rungs that go first for a file. The first pattern that matches counts."""


@dataclass(frozen=True)
class Rung:
    """`cases` are tests' names and seeds."""

    name: str
    bench: str
    weight_bits: int
    cases: tuple[tuple[str, int], ...]


def all_rungs() -> list[Rung]:
    """Every test of the catalogue is on one. Those that the plan leaves out come last."""
    rungs: list[Rung] = []
    for name, bench, weight_bits, patterns, seeds in _PLAN:
        tests = catalogue.select(patterns)
        rungs.append(Rung(name, bench, weight_bits, _cases(tests, seeds)))
    placed = {name for rung in rungs for name, _ in rung.cases}
    for bench in reversed(catalogue.BENCHES):
        if tests := [test for test in catalogue.select(bench) if test.name not in placed]:
            rungs.append(Rung(f"other {bench}", bench, 8, _cases(tests, _OTHER_SEEDS)))
    return rungs


def _cases(tests: Sequence[type[Test]], seeds: Sequence[int]) -> tuple[tuple[str, int], ...]:
    return tuple(
        (test.name, seed) for seed in seeds for test in tests if test.random or seed == seeds[0]
    )


def covered(bench_name: str, sources: Sources) -> set[str]:
    """The files whose mutants a bench runs: its own, less those that it leaves to a smaller one.

    The element's switches would be in the innermost loop of a system simulation, 800 times over.
    """
    bench = catalogue.bench(bench_name, 8)
    own, below = (
        with_headers(sources, (path.relative_to(rtl_folder()).as_posix() for path in paths))
        for paths in (bench.design, bench.verified_below)
    )
    return own - below


def ordered(rungs: Sequence[Rung], file: str, last_killer: str = "") -> list[Rung]:
    """Likeliest first. Nothing is likelier than the rung that killed the mutant last time."""
    likeliest = next(names for pattern, names in _LIKELIEST.items() if fnmatchcase(file, pattern))
    first = (last_killer, *likeliest)
    return sorted(rungs, key=lambda rung: (*first, rung.name).index(rung.name))
