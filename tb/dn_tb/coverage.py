"""Measure line, branch, toggle and functional coverage, and hold it to the test plan."""

import argparse
import json
import os
import shutil
import sys
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

from digital_neuron.files.atomic import write_atomically
from digital_neuron.messages.errors import UserError
from digital_neuron.sim.sources import rtl
from dn_tb import catalogue, regress
from dn_tb.base.harness import HarnessTest
from dn_tb.cover import lcov, level, pages, plan, ucis, waivers
from dn_tb.cover.analysis import Analysis, functional_coverage
from dn_tb.run import batches, command, session, simulators, summary
from dn_tb.run.job import WEIGHT_FORMATS, Setup
from dn_tb.run.session import Session

DEFAULT_SEEDS = 10
_HARNESS_SEEDS = 1
_HOLES_SHOWN = 3


def analyse(whole: Session) -> Analysis:
    design = rtl()
    sources = {
        path.relative_to(design.folder).as_posix(): path.read_text(encoding="utf-8").splitlines()
        for path in sorted(design.sources)
    }
    # A function in an include file is measured too, and shown there.
    for file in sorted(whole.code.files - set(sources)):
        sources[file] = (design.folder / file).read_text(encoding="utf-8").splitlines()
    points = {bits: catalogue.points(bits) for bits in WEIGHT_FORMATS}
    return Analysis(whole.code, functional_coverage(whole, points), waivers.load(), sources)


def _absent_simulators() -> list[str]:
    required = os.environ.get(simulators.REQUIRE_ICARUS) == "1"
    return [] if required or simulators.has_icarus() else ["icarus"]


def _measure(seeds: int, entries: Sequence[plan.Entry], folder: Path) -> Session:
    setups = [Setup(bits, coverage=True) for bits in WEIGHT_FORMATS]
    left_out = {test for entry in entries if entry.nightly for test in entry.tests}
    tests = [test for test in catalogue.select("*") if test.name not in left_out]
    # The compiled harness measures no code, so more seeds of it would only cost time.
    harnessed = [test for test in tests if issubclass(test, HarnessTest)]
    work = batches.plan([t for t in tests if t not in harnessed], range(1, seeds + 1), setups)
    work += batches.plan(harnessed, range(1, _HARNESS_SEEDS + 1), setups)
    if "icarus" not in _absent_simulators():
        names = ",".join(test for e in entries if e.simulator == "icarus" for test in e.tests)
        work = batches.plan(catalogue.select(names), [1], [Setup(simulator="icarus")]) + work
    whole = regress.run(work, folder)
    regress.keep_waveforms(whole, folder, len(summary.by_cause(whole.results)))
    return whole


def _faults(whole: Session, analysis: Analysis, verdicts: Sequence[plan.Verdict]) -> list[str]:
    """Every reason for which the run fails."""
    return [
        *(
            f"{len(r)} tests failed: {cause}"
            for cause, r in summary.by_cause(whole.results).items()
        ),
        *level.shortfalls(analysis.figures),
        *(f"{file} was not measured" for file in analysis.unmeasured_files),
        *(f"this waiver excuses nothing: {waiver}" for waiver in analysis.stale_waivers),
        *(f"test plan, {v.entry.name}: {'; '.join(v.problems)}" for v in verdicts if v.problems),
    ]


def _write(whole: Session, analysis: Analysis, verdicts: list[plan.Verdict], out: Path) -> None:
    figures = {
        **analysis.figures,
        "points": {kind: asdict(score) for kind, score in analysis.scores.items()},
        "tests": len(whole.results),
        "failures": len(whole.failures),
        "plan_entries": len(verdicts),
        "plan_entries_met": sum(not (v.problems or v.skipped) for v in verdicts),
    }
    write_atomically(out / "coverage.json", json.dumps(figures, indent=2) + "\n")
    folder = out / "coverage"
    shutil.rmtree(folder, ignore_errors=True)
    write_atomically(folder / "lcov.info", lcov.trace_file(analysis))
    write_atomically(folder / "ucis.xml", ucis.document(analysis.functional, whole.results))
    write_atomically(folder / "junit.xml", summary.junit("coverage", whole.results))
    faults = _faults(whole, analysis, verdicts)
    for name, text in pages.render(analysis, verdicts, whole.results, faults):
        write_atomically(folder / name, text)


def _print_holes(analysis: Analysis) -> None:
    """The first few of each point's. The report has them all."""
    for each in analysis.functional:
        for aiming, names in list(each.aimed_holes.items())[:_HOLES_SHOWN]:
            more = f" and {len(names) - 1} more" if names[1:] else ""
            print(
                f"  hole in {each.point.name}: {names[0]}{more}" + f"\n    {aiming}" * bool(aiming)
            )


def _cover(options: argparse.Namespace) -> bool:
    entries = plan.load()
    (options.out / "coverage.json").unlink(missing_ok=True)
    if options.merge:
        whole = session.merge(options.merge)
        if not whole.code.blocks:
            raise UserError(f"{options.merge[0]}: was run without --coverage")
    else:
        whole = _measure(options.seeds, entries, options.out / "regress")
    regress.report(whole, options.out)
    analysis = analyse(whole)
    absent = ["icarus"] if options.merge else [plan.NIGHTLY, *_absent_simulators()]
    evidence = [*whole.results, *plan.run_pytest(entries, options.out / "regress")]
    verdicts = [plan.judge(e, evidence, analysis.functional, absent) for e in entries]
    if options.record and not whole.failures:
        level.record(analysis.figures)
    _write(whole, analysis, verdicts, options.out)
    for kind, score in analysis.scores.items():
        print(
            f"  {kind:10} {score.percent:6.2f} %  {score.covered:,} covered, "
            f"{score.holes:,} holes, {score.waived:,} waived"
        )
    print(f"  {'waived':10} {100 * analysis.figures['waived']:6.2f} %")
    _print_holes(analysis)
    for verdict in (verdict for verdict in verdicts if verdict.skipped):
        print(f"  test plan, {verdict.entry.name}: skipped, as it needs {verdict.entry.needs}")
    print(f"Report: {options.out / 'coverage' / 'index.html'}")
    faults = _faults(whole, analysis, verdicts)
    print(*faults, "FAILED" if faults else "PASSED", sep="\n")
    return not faults


def main(argv: Sequence[str] | None = None) -> int:
    arguments = command.parser("dn_tb.coverage", __doc__)
    add = arguments.add_argument
    add("--seeds", type=command.whole_number(1), default=DEFAULT_SEEDS, help="how many seeds")
    add("--merge", type=Path, nargs="+", metavar="FOLDER", help="report on these shards' results")
    add("--record", action="store_true", help="make the figures the level that CI checks")
    return command.execute(arguments, argv, _cover)


if __name__ == "__main__":
    sys.exit(main())
