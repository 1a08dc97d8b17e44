"""Run every bench over both weight formats and many seeds, and group the failures by cause."""

import argparse
import importlib.util
import itertools
import json
import os
import re
import shutil
import subprocess
import sys
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, replace
from pathlib import Path

from digital_neuron.files.atomic import write_atomically
from digital_neuron.messages.errors import CheckError, UserError
from digital_neuron.sim.verilator import job_count
from dn_tb import catalogue
from dn_tb.run import batches, command, session, simulators, steering, summary
from dn_tb.run.batches import Batch
from dn_tb.run.job import MISTAKE_FILE, PLAN_VARIABLE, WEIGHT_FORMATS, Result, Setup
from dn_tb.run.session import Session

DEFAULT_SEEDS = 5
DEFAULT_WAVEFORMS = 20
COVERED_SEEDS = 40
_SHOWN_PER_CAUSE = 3


def run(work: Sequence[Batch], folder: Path, shard: tuple[int, int] = (1, 1)) -> Session:
    """Run one shard's share of `work` on pytest-xdist. `folder` is emptied, and gets the logs."""
    if importlib.util.find_spec("xdist") is None:
        raise UserError("a regression needs pytest-xdist: 'pip install pytest-xdist'")
    mine = work[shard[0] - 1 :: shard[1]]
    whole = Session(shards=["{}/{}".format(*shard)])
    shutil.rmtree(folder, ignore_errors=True)
    plan = folder.absolute() / "batches" / "plan.json"
    write_atomically(plan, json.dumps([asdict(batch) for batch in mine]))
    if mine:
        _build(mine)
        _pytest(plan)
    if (mistake := plan.with_name(MISTAKE_FILE)).exists():
        raise UserError(mistake.read_text(encoding="utf-8"))
    for batch in mine:
        if not (plan.parent / batch.name / session.SESSION_FILE).exists():
            raise CheckError(f"batch {batch.name} left no results")
        whole.add(session.load(plan.parent / batch.name))
    if whole.rtl != session.rtl_version():
        raise CheckError("the RTL was edited during the run")
    whole.save(folder)
    return whole


def _build(work: Sequence[Batch]) -> None:
    """Build first, so that no worker sits waiting for another's build."""

    needed = {repr((batch.design, batch.setup)): batch for batch in work}.values()
    command.note(f"Building {len(needed)} simulators, unless they are cached")
    with ThreadPoolExecutor(job_count()) as pool:
        list(pool.map(lambda batch: simulators.command(batch.design, batch.setup, 0), needed))


def _pytest(plan: Path) -> None:
    arguments = [
        *(sys.executable, "-m", "pytest", "--pyargs", "dn_tb.run.worker", f"-n{job_count()}"),
        *("--maxschedchunk=1", "-q", "--tb=short", "-rN", "--no-header", "-pno:cacheprovider"),
        *("-c", os.devnull, "--rootdir", str(plan.parent), "--noconftest"),
    ]
    environment = {k: v for k, v in os.environ.items() if not k.startswith("PYTEST_")}
    environment |= {PLAN_VARIABLE: str(plan), "PYTHONPATH": os.pathsep.join(sys.path)}
    subprocess.run(arguments, env=environment, stdout=sys.__stderr__, check=False)


def keep_waveforms(whole: Session, folder: Path, limit: int) -> None:
    """Replay failures with a waveform, taking one from each cause in turn."""
    rounds = itertools.zip_longest(*summary.by_cause(whole.results).values())
    failures = [failure for round_ in rounds for failure in round_ if failure]
    for failure in failures[:limit]:
        place = folder / "failures" / f"{failure.test}-w{failure.weight_bits}-{failure.seed}"
        command.note(f"Replaying {failure.test}, seed {failure.seed}, with a waveform")
        again = batches.replay(failure, place)
        write_atomically(place / "replay.txt", "\n".join(summary.describe(failure)) + "\n")
        kept = again.waveform or str(place / simulators.WAVES_FILE)
        if again.passed:
            kept = "none: it passes alone, so it needs the tests before it"
        elif not Path(kept).exists():
            kept = "none: the failure names no clock"
        whole.results[whole.results.index(failure)] = replace(failure, waveform=kept)
    whole.save(folder)


def report(whole: Session, out: Path) -> None:
    """Print the outcome, and write regress.json and JUnit XML."""
    causes, tally = summary.by_cause(whole.results), summary.total(whole.results)
    figures = {
        "tests": len(whole.results),
        "failures": len(whole.failures),
        "seeds": len({result.seed for result in whole.results}),
        "shards": whole.shards,
        **{name: tally[name] for name in ("transactions", "clocks", "programs", "faults")},
        "causes": {cause: [_entry(r) for r in results] for cause, results in causes.items()},
    }
    write_atomically(out / "regress.json", json.dumps(figures, indent=2) + "\n")
    write_atomically(out / "regress.xml", summary.junit("regress", whole.results))
    for cause, results in causes.items():
        print(f"\n{len(results)} x {cause}")
        for result in results[:_SHOWN_PER_CAUSE]:
            print(*(f"  {line}" for line in summary.describe(result)), sep="\n")
    print(
        "{passed} of {tests} tests passed over {seeds} seeds: {transactions:,} transactions, "
        "{clocks:,} clocks, {programs:,} random programs, {faults:,} injected faults".format(
            passed=len(whole.results) - len(whole.failures), **figures
        )
    )


def _entry(failure: Result) -> dict[str, object]:
    keys = ("test", "seed", "weight_bits", "simulator", "failure", "replay", "waveform")
    return {key: getattr(failure, key) for key in keys}


def _shard(text: str) -> tuple[int, int]:
    match = re.fullmatch(r"([0-9]{1,6})/([0-9]{1,6})", text)
    if not match or not 1 <= int(match[1]) <= int(match[2]):
        raise argparse.ArgumentTypeError(f"{text!r} is not a shard such as 2/4")
    return int(match[1]), int(match[2])


def _measured_or_not(batch: Batch, seeds: range) -> Batch:
    """Code coverage needs a start from zeros, so the later seeds go without it, from noise."""
    early = batch.cases[0][1] in seeds[:COVERED_SEEDS]
    return batch if early else replace(batch, setup=replace(batch.setup, coverage=False))


def _regress(options: argparse.Namespace) -> bool:
    if options.list_constraints:
        steering.print_listing(options)
        return True
    constraints = steering.asked_for(options)
    if options.merge:
        whole = session.merge(options.merge)
    else:
        tests = catalogue.select(options.test or "*", options.sim, options.module)
        seeds = range(options.first_seed, options.first_seed + options.seeds)
        formats = [options.weights] if options.weights else WEIGHT_FORMATS
        setups = [
            Setup(
                bits,
                options.sim,
                options.coverage,
                nts=options.nts,
                module=options.module,
                constraints=constraints,
            )
            for bits in formats
        ]
        work = batches.plan(tests, seeds, setups)
        work = [_measured_or_not(batch, seeds) for batch in work]
        steering.check(work)
        whole = run(work, options.out / "regress", options.shard)
        keep_waveforms(whole, options.out / "regress", options.waveforms)
    if options.shard == (1, 1):
        steering.require_use(constraints, whole.results)
    report(whole, options.out)
    return not whole.failures


def main(argv: Sequence[str] | None = None) -> int:
    arguments = command.parser("dn_tb.regress", __doc__)
    command.add_selection(arguments)
    steering.add_options(arguments)
    add = arguments.add_argument
    add("--seeds", type=command.whole_number(1), default=DEFAULT_SEEDS, help="how many seeds")
    add("--first-seed", type=command.whole_number(0), default=1)
    add("--weights", type=int, choices=WEIGHT_FORMATS, help="one format only")
    add("--shard", type=_shard, default=(1, 1), metavar="I/N", help="run only this share")
    add("--coverage", action="store_true", help=f"measure code coverage, on {COVERED_SEEDS} seeds")
    add("--merge", type=Path, nargs="+", metavar="FOLDER", help="add up the shards' results")
    add(
        "--waveforms",
        type=command.whole_number(0),
        default=DEFAULT_WAVEFORMS,
        metavar="N",
        help=f"replay at most so many failures with a waveform (default: {DEFAULT_WAVEFORMS})",
    )
    return command.execute(arguments, argv, _regress)


if __name__ == "__main__":
    sys.exit(main())
