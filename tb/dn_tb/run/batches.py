"""Share tests and seeds out over simulator processes, so that each start-up serves many."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from dn_tb import catalogue
from dn_tb.base.test import Test
from dn_tb.programs.parameters import seed_block
from dn_tb.run.bench import Bench
from dn_tb.run.job import Result, Setup
from dn_tb.run.launch import launch


@dataclass(frozen=True)
class Batch:
    """The tests, by name and seed, that one simulator process runs."""

    bench: str
    setup: Setup
    cases: tuple[tuple[str, int], ...]

    @property
    def name(self) -> str:
        return f"{self.bench}-{self.setup.simulator}-w{self.setup.weight_bits}-{self.cases[0][1]}"

    @property
    def design(self) -> Bench:
        setup, seed = self.setup, self.cases[0][1]
        return catalogue.bench(self.bench, setup.weight_bits, setup.nts, seed, setup.module)

    def run(self, folder: Path) -> list[Result]:
        cases = [(catalogue.tests(self.setup.module)[test], seed) for test, seed in self.cases]
        return launch(self.design, cases, self.setup, folder)


def plan(tests: Sequence[type[Test]], seeds: Sequence[int], setups: Sequence[Setup]) -> list[Batch]:
    """Random tests get every seed, and directed ones the first. The largest bench comes first."""
    batches = []
    blocks = [list(block) for _, block in itertools.groupby(seeds, seed_block)]
    benches = dict.fromkeys([*catalogue.BENCHES, *(test.bench for test in tests)])
    for bench, setup, block in itertools.product(reversed(benches), setups, blocks):
        cases = tuple(
            (test.name, seed)
            for seed in block
            for test in tests
            if test.bench == bench and (test.random or seed == seeds[0])
            if setup.nts >= test.least_nts
            if test.each_format or setup == setups[(seed - 1) % len(setups)]
        )
        batches += [Batch(bench, setup, cases)] if cases else []
    return batches


def replay(result: Result, folder: Path) -> Result:
    """Run one test and seed again, alone and with a waveform."""
    setup = Setup(
        result.weight_bits,
        result.simulator,
        waves=True,
        nts=result.nts,
        module=result.module,
        constraints=tuple(result.constraints),
    )
    batch = Batch(
        catalogue.tests(result.module)[result.test].bench, setup, ((result.test, result.seed),)
    )
    return batch.run(folder)[0]
