"""Which tests a mutant meets, and in what order.

A rung is a list of tests that one simulator process runs. It is the same list for every mutant,
so the unmutated design can be shown to pass exactly what a mutant failed.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase

from digital_neuron.sim.sources import rtl_folder
from dn_models.geometry import MAX_NTS
from dn_tb import catalogue
from dn_tb.base.test import Test
from dn_tools.mutate.mutant import Sources, used_by, with_headers

_SIM_SEED = 1
_SIM_PLAN = {
    # The tests of `make sim`, by a rung's name. Cheapest first.
    "element": "element",
    "nt": "nt",
    "programs": "fast",
    "registers": "system_register*",
    "polling": "small_polling,small_register_model,small_watchdog",
    "sequencer": "system_refusals,system_queues,system_long_programs",
    "corners": "small_outbound,small_clean_slate,small_unknowns",
    "faults": "fault_*",
    "timing": "system_gaps,system_held_channels,system_idle_noise",
    "small": "small",
    "system": "system",
}
_PLAN = (
    # Name, tests, weight bits, NTs, and seeds. A test that is not random gets only the first.
    # That one also fills the flops and RAMs, so it differs from rung to rung.
    ("element5", "element", 5, 4, (2,)),
    ("rotating", "rotating", 8, 4, (4,)),
    ("one NT", "fast", 5, 1, (2,)),
    ("largest", "largest", 8, 4, (3,)),
)
_OTHER_SEEDS = (11,)
_DEEP_ELEMENT = "tile/dn_deep_element.v"
LEFT_OUT = ("drawn",)
"""This bench is another build for each few seeds."""
_LIKELIEST = {
    "bus/dn_regs.v": ("registers", "polling"),
    "control/dn_run_control.v": ("registers", "sequencer", "faults"),
    "bus/*": ("programs", "faults"),
    "*": (),
}
"""The rungs that go first for a file. The first pattern that matches counts."""


@dataclass(frozen=True)
class Rung:
    """`cases` are tests' names and seeds. `make sim` runs the same ones if it is `in_sim`."""

    name: str
    bench: str
    weight_bits: int
    cases: tuple[tuple[str, int], ...]
    nts: int = MAX_NTS
    in_sim: bool = False
    below: bool = False
    """It runs the mutants that its bench otherwise leaves to a smaller one, and no others."""

    @property
    def copy(self) -> str:
        """Names its copy of the RTL."""
        return f"{self.bench}-below" if self.below else self.bench


def all_rungs() -> list[Rung]:
    """Every test of the catalogue is on one. Those that the plans leave out come last."""
    rungs: list[Rung] = []

    def unplaced(tests: Sequence[type[Test]]) -> list[type[Test]]:
        placed = {name for rung in rungs for name, _ in rung.cases}
        return [test for test in tests if test.name not in placed]

    for name, patterns in _SIM_PLAN.items():
        tests = unplaced([test for test in catalogue.select(patterns) if test.quick])
        rungs.append(Rung(name, tests[0].bench, 8, _cases(tests, [_SIM_SEED]), in_sim=True))
    for name, patterns, weight_bits, nts, seeds in _PLAN:
        tests = catalogue.select(patterns)
        rungs.append(Rung(name, tests[0].bench, weight_bits, _cases(tests, seeds), nts))
    # The element's own bench has no clock, and so lacks the deep pipeline's registers.
    cases = _cases(catalogue.select("rotating_programs"), _OTHER_SEEDS)
    rungs.append(Rung("deep element", "rotating", 8, cases, nts=1, below=True))
    for bench in reversed(catalogue.BENCHES):
        if bench not in LEFT_OUT and (tests := unplaced(catalogue.select(bench))):
            rungs.append(Rung(f"other {bench}", bench, 8, _cases(tests, _OTHER_SEEDS)))
    return rungs


def _cases(tests: Sequence[type[Test]], seeds: Sequence[int]) -> tuple[tuple[str, int], ...]:
    return tuple(
        (test.name, seed) for seed in seeds for test in tests if test.random or seed == seeds[0]
    )


def covered(rung: Rung, sources: Sources) -> set[str]:
    """The files whose mutants it runs: its bench's, less those left to a smaller bench.

    The element's switches would be in the innermost loop of a system simulation, 800 times over.
    A header or a module that the element shares with other modules is every bench's.
    """
    bench = catalogue.bench(rung.bench, 8)
    own, below = (
        {path.relative_to(rtl_folder()).as_posix() for path in paths}
        for paths in (bench.design, bench.verified_below)
    )
    below |= {_DEEP_ELEMENT} & own
    shared = used_by(sources, below) & used_by(sources, own - below)
    return with_headers(sources, below if rung.below else own - below | shared)


def ordered(rungs: Sequence[Rung], file: str, last_killer: str = "") -> list[Rung]:
    """Those of `make sim`, so that its share of the kills is known, and then the others.

    In each part the likeliest go first, and none is likelier than the last time's killer.
    """
    likeliest = next(names for pattern, names in _LIKELIEST.items() if fnmatchcase(file, pattern))
    first = (last_killer, *likeliest)
    return sorted(rungs, key=lambda rung: (not rung.in_sim, (*first, rung.name).index(rung.name)))
