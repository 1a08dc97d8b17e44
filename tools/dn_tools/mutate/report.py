"""Each mutant's verdict, the score, and how both are shown."""

import tomllib
from collections import Counter, defaultdict
from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import Any

from digital_neuron.messages.errors import UserError
from dn_tools.mutate.journal import Journal
from dn_tools.mutate.mutant import Mutant
from dn_tools.mutate.trial import Outcome
from dn_tools.table import markdown

EQUIVALENTS = Path(__file__).with_name("equivalent.toml")
TARGET = 0.98


class Status(StrEnum):
    KILLED = "killed"
    EQUIVALENT = "equivalent"
    SURVIVED = "survived"
    INVALID = "invalid"
    """It did not compile or never settled, and is left out of the total."""


@dataclass(frozen=True)
class Verdict:
    """`why` is the test and the check that killed it, or the reason that none can."""

    mutant: Mutant
    status: Status
    why: str = ""
    by_sim: bool = False


def read_equivalents(path: Path = EQUIVALENTS) -> dict[str, str]:
    """The reason that is given for each mutant, by its id."""
    try:
        entries = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except (OSError, ValueError) as error:
        raise UserError(f"{path}: cannot be read: {error}") from error
    for identity, entry in entries.items():
        texts = [entry.get(key) for key in ("mutant", "reason")] if isinstance(entry, dict) else [0]
        if not all(isinstance(text, str) and text.strip() for text in texts):
            raise UserError(f"{path}: [{identity}] needs a mutant and a reason")
    return {identity: " ".join(entry["reason"].split()) for identity, entry in entries.items()}


def verdict(
    mutant: Mutant, journal: Journal, equivalents: Mapping[str, str], in_sim: Container[str] = ()
) -> Verdict:
    """`in_sim` names the rungs that `make sim` runs too."""
    if kill := journal.first(mutant.id, Outcome.KILLED):
        why = f"{kill.test}, seed {kill.seed}: {kill.message}"
        return Verdict(mutant, Status.KILLED, why, journal.killers[mutant.id] in in_sim)
    if refusal := journal.first(mutant.id, Outcome.REFUSED):
        return Verdict(mutant, Status.INVALID, " ".join(refusal.message.splitlines()[:2]))
    if trouble := journal.first(mutant.id, Outcome.TROUBLE):
        return Verdict(mutant, Status.SURVIVED, f"no verdict in {trouble.test}: {trouble.message}")
    if mutant.id in equivalents:
        return Verdict(mutant, Status.EQUIVALENT, equivalents[mutant.id])
    return Verdict(mutant, Status.SURVIVED)


def counts(verdicts: Sequence[Verdict]) -> dict[str, int]:
    tally = Counter(each.status for each in verdicts)
    return {"total": len(verdicts) - tally[Status.INVALID], **{s.value: tally[s] for s in Status}}


def score(verdicts: Sequence[Verdict], sim_alone: bool = False) -> float:
    """The share killed, of the mutants that are not equivalent."""
    tally = counts(verdicts)
    killed = sum(each.by_sim for each in verdicts) if sim_alone else tally["killed"]
    return killed / max(tally["killed"] + tally["survived"], 1)


def refuted(verdicts: Sequence[Verdict], equivalents: Mapping[str, str]) -> list[Verdict]:
    """Mutants that are said to be equivalent, and were killed."""
    return [v for v in verdicts if v.status == Status.KILLED and v.mutant.id in equivalents]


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


def lines(verdicts: Sequence[Verdict], equivalents: Mapping[str, str]) -> Iterator[str]:
    yield _table("File", verdicts, lambda mutant: mutant.file) + "\n"
    yield _table("Kind", verdicts, lambda mutant: mutant.kind) + "\n"
    for title, listed in {
        "Not designs, and not counted": [
            each for each in verdicts if each.status == Status.INVALID
        ],
        f"Killed, though {EQUIVALENTS.name} has them": refuted(verdicts, equivalents),
        "Survivors": [each for each in verdicts if each.status == Status.SURVIVED],
    }.items():
        if listed:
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
