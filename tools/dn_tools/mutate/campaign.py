"""Plant the mutants, show that the unmutated design passes, and take each mutant up its ladder."""

import shutil
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from pathlib import Path

from tqdm import tqdm

from digital_neuron.messages.errors import CheckError
from digital_neuron.sim.sources import FILE_LIST, rtl_folder
from dn_tools.mutate import ladder, planting
from dn_tools.mutate.journal import UNMUTATED, Journal
from dn_tools.mutate.ladder import Rung
from dn_tools.mutate.mutant import Form, Mutant, Sources, write_sources
from dn_tools.mutate.trial import Finding, Outcome, run_trial

Trial = Callable[[Path, Rung, tuple[str, ...], Path], Finding]


class Campaign:
    """Each bench is built once, with all of `planted` in the files that it covers.

    `folder` gets those copies of the RTL under `rtl`, and under `logs` each mutant's last trial.
    """

    def __init__(
        self,
        sources: Sources,
        planted: Sequence[Mutant],
        rungs: Sequence[Rung],
        journal: Journal,
        folder: Path,
        trial: Trial = run_trial,
    ) -> None:
        self._sources, self._rungs, self._journal = sources, rungs, journal
        self._folder, self._trial = folder.absolute(), trial
        self._covered = {rung.copy: ladder.covered(rung, sources) for rung in rungs}
        shutil.rmtree(self._folder / "rtl", ignore_errors=True)
        for name, files in self._covered.items():
            text = planting.switched(sources, (each for each in planted if each.file in files))
            self._write(text, name)
        for mutant in (each for each in planted if each.form == Form.STRUCTURE):
            self._write(planting.alone(sources, mutant), mutant.id)

    def _write(self, sources: Sources, name: str) -> None:
        write_sources(sources, self._folder / "rtl" / name)
        shutil.copy(rtl_folder() / FILE_LIST, self._folder / "rtl" / name)

    def run(self, mutants: Sequence[Mutant], pool: Executor) -> None:
        """The journal gets the findings. Whatever it has already is not tried again."""
        self._control({rung for each in mutants for rung in self._ahead(each)}, pool)
        running: dict[Future[Finding], tuple[Mutant, Rung]] = {}
        with tqdm(desc="mutants", total=len(mutants), unit="mutant", disable=None) as progress:
            # A mutant that passes goes to the back of the queue, so the easy kills come first.
            waiting = list(mutants)
            while waiting or running:
                for mutant in waiting:
                    if rung := next(self._ahead(mutant), None):
                        running[self._submit(pool, mutant, rung)] = (mutant, rung)
                    else:
                        progress.update()
                waiting = []
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    mutant, rung = running.pop(future)
                    self._journal.record(mutant.id, rung.name, future.result())
                    waiting.append(mutant)

    def _ahead(self, mutant: Mutant) -> Iterator[Rung]:
        """The rungs that it has yet to meet."""
        found = self._journal.findings[mutant.id]
        if not {each.outcome for each in found.values()} & {Outcome.KILLED, Outcome.REFUSED}:
            killer = self._journal.killers.get(mutant.id, "")
            for rung in ladder.ordered(self._rungs, mutant.file, killer):
                if mutant.file in self._covered[rung.copy] and rung.name not in found:
                    yield rung

    def _submit(self, pool: Executor, mutant: Mutant, rung: Rung) -> Future[Finding]:
        rtl = self._folder / "rtl" / (mutant.id if mutant.form == Form.STRUCTURE else rung.copy)
        log = self._folder / "logs" / mutant.id
        return pool.submit(self._trial, rtl, rung, (planting.plusarg(mutant),), log)

    def _control(self, needed: set[Rung], pool: Executor) -> None:
        """A failure kills nothing unless the same build passes with every switch off."""
        passed, logs = self._journal.findings[UNMUTATED], self._folder / "logs" / UNMUTATED
        running = {
            rung: pool.submit(
                self._trial, self._folder / "rtl" / rung.copy, rung, (), logs / rung.name
            )
            for rung in self._rungs
            if rung in needed and rung.name not in passed
        }
        for rung, future in tqdm(running.items(), desc=UNMUTATED, unit="rung", disable=None):
            finding = future.result()
            if finding.outcome != Outcome.PASSED:
                case = f"{finding.test} with seed {finding.seed}" if finding.test else "its build"
                raise CheckError(
                    f"with every mutant off, the {rung.bench} bench fails {case}: {finding.message}"
                )
            self._journal.record(UNMUTATED, rung.name, finding)
