"""Plant faults in the RTL, run the benches that should notice, and list the survivors."""

import argparse
import shutil
import sys
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from fnmatch import fnmatchcase
from pathlib import Path

from filelock import FileLock, Timeout

from digital_neuron.messages.errors import UserError
from digital_neuron.schedule import Hardware
from digital_neuron.sim import verilator
from digital_neuron.sim.sources import rtl, rtl_folder
from dn_tb.programs.parameters import largest
from dn_tb.run import command
from dn_tools.checkout import write_json
from dn_tools.mutate import design, ladder, planting, report
from dn_tools.mutate.campaign import Campaign
from dn_tools.mutate.draw import draw
from dn_tools.mutate.equivalence import Prover
from dn_tools.mutate.journal import Journal, fingerprint
from dn_tools.mutate.mutant import Kind, Mutant, Sources, read_sources, write_sources
from dn_tools.mutate.operators import find_sites

SEED = 1
TOP = "dn_top"
PARAMETERS = (Hardware().parameters, Hardware.small(5, 1).parameters)
"""Between them these take each `generate` branch, and give each signal its least and its most."""
PROVED_AT = (*reversed(PARAMETERS), largest(8, 2).parameters)
"""The smallest comes first, since a mutant that differs there needs no other."""


def main(argv: Sequence[str] | None = None) -> int:
    arguments = command.parser("python -m dn_tools.mutate", __doc__)
    add = arguments.add_argument
    add("--seed", type=command.whole_number(0), default=SEED, help="draws other mutants")
    add("--every", type=Kind, choices=Kind, metavar="KIND", help="adds every site of this kind")
    add("--only", help="ids, kinds or files, separated by commas; * stands for any text")
    action = arguments.add_mutually_exclusive_group().add_argument
    action("--list", action="store_true", help="print the mutants and run nothing")
    action("--export", metavar="ID", help="write the RTL with this one fault, to run by DN_RTL")
    action("--prove", action="store_true", help="only try to prove the mutants equivalent")
    action("--restart", action="store_true", help="forget what an earlier run found")
    return command.execute(arguments, argv, _run)


def drawn_mutants(sources: Sources, seed: int, every: Kind | None = None) -> list[Mutant]:
    """Their switches are known to leave every width and sign alone."""
    uses = design.elaborate(sources, TOP, PARAMETERS)
    mutants = draw(sources, find_sites(sources, uses), seed, every)
    planted = design.elaborate(planting.switched(sources, mutants), TOP, PARAMETERS)
    planting.require_same_types(uses, planted, sources)
    return mutants


def _run(options: argparse.Namespace) -> bool:
    sources = read_sources(rtl().folder)
    drawn = drawn_mutants(sources, options.seed, options.every)
    chosen = drawn if options.only is None else _select(drawn, options.only)
    if options.list:
        print(*map(report.describe, chosen), sep="\n")
        return True
    if options.export is not None:
        print(_export(sources, drawn, options.export, options.out))
        return True

    if options.prove:
        proved = _proved(sources, chosen, options.out)
        for each in proved:
            print(f"{report.describe(each.mutant)}\n    {each.why or 'not proved'}")
        return all(each.status == report.Status.EQUIVALENT for each in proved)

    if options.only is None:
        (options.out / "mutate.json").unlink(missing_ok=True)
    journal = _campaign(sources, drawn, chosen, options)
    in_sim = [rung.name for rung in ladder.all_rungs() if rung.in_sim]
    found = {mutant: report.verdict(mutant, journal, in_sim) for mutant in chosen}
    passed = [mutant for mutant in chosen if journal.passed_all(mutant.id)]
    found |= zip(passed, _proved(sources, passed, options.out), strict=True)
    verdicts = list(found.values())
    print(*report.lines(verdicts), sep="\n")
    if options.only is None:
        write_json(options.out / "mutate.json", report.as_json(verdicts, options.seed))
    return report.score(verdicts) >= report.TARGET or not report.counts(verdicts)["survived"]


def _proved(sources: Sources, mutants: Sequence[Mutant], out: Path) -> list[report.Verdict]:
    prover = Prover(sources, TOP, PROVED_AT)
    folders = [out / "mutate" / "miters" / mutant.id for mutant in mutants]
    with ThreadPoolExecutor(verilator.job_count()) as pool:
        return list(pool.map(prover.verdict, mutants, folders))


def _select(mutants: Sequence[Mutant], patterns: str) -> list[Mutant]:
    chosen = set()
    for pattern in (part.strip().removeprefix("rtl/") for part in patterns.split(",")):
        found = {
            each
            for each in mutants
            if pattern in (each.id, each.kind) or fnmatchcase(each.file, pattern)
        }
        if not found:
            raise UserError(
                f"no mutant has the id, kind or file {pattern!r}: --list shows them all"
            )
        chosen |= found
    return [each for each in mutants if each in chosen]


def _export(sources: Sources, mutants: Sequence[Mutant], identity: str, out: Path) -> Path:
    mutant = next((each for each in mutants if each.id == identity), None)
    if mutant is None:
        raise UserError(f"no mutant has the id {identity!r}: --list shows them all")
    folder = out / "mutate" / mutant.id
    shutil.copytree(rtl_folder(), folder, dirs_exist_ok=True)
    write_sources(planting.alone(sources, mutant), folder)
    return folder


def _campaign(
    sources: Sources, drawn: Sequence[Mutant], chosen: Sequence[Mutant], options: argparse.Namespace
) -> Journal:
    verilator.check_prerequisites()
    folder = options.out / "mutate"
    folder.mkdir(parents=True, exist_ok=True)
    try:
        lock = FileLock(folder / "lock").acquire(blocking=False)
    except Timeout:
        raise UserError(f"{folder}: another campaign is running there") from None
    with lock:
        if options.restart:
            (folder / "journal.json").unlink(missing_ok=True)
        rungs = ladder.all_rungs()
        journal = Journal(folder / "journal.json", fingerprint(planting.switched(sources, drawn)))
        jobs = verilator.job_count()
        command.note(f"{len(chosen)} mutants, {jobs} at a time. Run this again to resume.")
        pool = ProcessPoolExecutor(jobs)
        try:
            Campaign(sources, drawn, rungs, journal, folder).run(chosen, pool)
        finally:
            pool.shutdown(cancel_futures=True)
    return journal


if __name__ == "__main__":
    sys.exit(main())
