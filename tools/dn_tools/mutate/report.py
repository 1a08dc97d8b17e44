"""Each mutant's verdict, the score, and how both are shown."""

from collections import Counter, defaultdict
from collections.abc import Callable, Container, Iterator, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

from dn_tools.mutate.journal import Journal
from dn_tools.mutate.mutant import Mutant
from dn_tools.mutate.trial import Outcome
from dn_tools.table import markdown

TARGET = 0.98


class Status(StrEnum):
    KILLED = "killed"
    EQUIVALENT = "equivalent"
    SURVIVED = "survived"
    INVALID = "invalid"
    """It did not compile or never settled, and is left out of the total."""


_LISTED = {
    Status.INVALID: "Not designs, and not counted",
    Status.EQUIVALENT: "Proved equivalent",
    Status.SURVIVED: "Survivors",
}


@dataclass(frozen=True)
class Verdict:
    """`why` is the test and the check that killed it, or where it is proved that none can."""

    mutant: Mutant
    status: Status
    why: str = ""
    by_sim: bool = False


def verdict(mutant: Mutant, journal: Journal, in_sim: Container[str] = ()) -> Verdict:
    """`in_sim` names the rungs that `make sim` runs too."""
    if kill := journal.first(mutant.id, Outcome.KILLED):
        why = f"{kill.test}, seed {kill.seed}: {kill.message}"
        return Verdict(mutant, Status.KILLED, why, journal.killers[mutant.id] in in_sim)
    if refusal := journal.first(mutant.id, Outcome.REFUSED):
        return Verdict(mutant, Status.INVALID, " ".join(refusal.message.splitlines()[:2]))
    if trouble := journal.first(mutant.id, Outcome.TROUBLE):
        return Verdict(mutant, Status.SURVIVED, f"no verdict in {trouble.test}: {trouble.message}")
    return Verdict(mutant, Status.SURVIVED)


def counts(verdicts: Sequence[Verdict]) -> dict[str, int]:
    tally = Counter(each.status for each in verdicts)
    return {"total": len(verdicts) - tally[Status.INVALID], **{s.value: tally[s] for s in Status}}


def score(verdicts: Sequence[Verdict], sim_alone: bool = False) -> float:
    """The share killed, of the mutants that are not proved equivalent."""
    tally = counts(verdicts)
    killed = sum(each.by_sim for each in verdicts) if sim_alone else tally["killed"]
    return killed / max(tally["killed"] + tally["survived"], 1)


def as_json(verdicts: Sequence[Verdict], seed: int) -> dict[str, Any]:
    mutants = [
        {name: getattr(each.mutant, name) for name in ("id", "file", "line", "kind", "change")}
        | {"status": each.status, "why": each.why, "by_sim": each.by_sim}
        for each in verdicts
    ]
    scores = {"score": score(verdicts), "sim_score": score(verdicts, sim_alone=True)}
    return {**counts(verdicts), **scores, "seed": seed, "mutants": mutants}


def describe(mutant: Mutant) -> str:
    return f"rtl/{mutant.file}:{mutant.line}: [{mutant.id}] {mutant.kind}: {mutant.change}"


def lines(verdicts: Sequence[Verdict]) -> Iterator[str]:
    yield _table("File", verdicts, lambda mutant: mutant.file) + "\n"
    yield _table("Kind", verdicts, lambda mutant: mutant.kind) + "\n"
    for status, title in _LISTED.items():
        if listed := [each for each in verdicts if each.status == status]:
            yield f"{title}:"
            for each in listed:
                yield describe(each.mutant) + (f"\n    {each.why}" if each.why else "")
            yield ""
    yield (
        "{total} mutants: {killed} killed, {equivalent} equivalent, {survived} survived. "
    ).format(**counts(verdicts)) + f"Score {score(verdicts):.1%}, target {TARGET:.0%}."
    yield f"The tests of `make sim` alone kill {score(verdicts, sim_alone=True):.1%}."


def _table(heading: str, verdicts: Sequence[Verdict], group: Callable[[Mutant], str]) -> str:
    groups = defaultdict(list)
    for each in verdicts:
        groups[group(each.mutant)].append(each)
    columns = ("total", "killed", "equivalent", "survived")
    rows = ([name, *map(counts(groups[name]).get, columns)] for name in sorted(groups))
    return markdown([heading, *map(str.capitalize, columns)], rows)
