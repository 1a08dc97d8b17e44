"""The test plan, in testplan.toml, and whether a regression has met each of its entries."""

import subprocess
import sys
import tomllib
from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

from digital_neuron.messages.errors import UserError
from dn_tb.cover.analysis import PointCoverage
from dn_tb.run.job import Result

PLAN_FILE = Path(__file__).parents[1] / "testplan.toml"
CHECKOUT = Path(__file__).parents[3]
PYTEST = "pytest"
"""In place of a simulator, in the result of a pytest test."""
NIGHTLY = "the nightly regression"
_PROOFS_FILE = CHECKOUT / "tb" / "formal" / "proofs.toml"


@dataclass(frozen=True)
class Entry:
    """A feature, or with `paper` a statement of the paper, and the evidence that it needs."""

    name: str
    statement: str
    tests: Sequence[str] = ()
    pytest: Sequence[str] = ()
    points: Sequence[str] = ()
    proofs: Sequence[str] = ()
    paper: str = ""
    simulator: str = "verilator"
    nightly: bool = False

    @property
    def needs(self) -> str:
        return NIGHTLY if self.nightly else self.simulator


@dataclass(frozen=True)
class Verdict:
    """An entry is met if `problems` is empty. A `skipped` one needs something that is absent."""

    entry: Entry
    runs: int
    problems: tuple[str, ...]
    skipped: bool = False


def load(path: Path = PLAN_FILE) -> list[Entry]:
    try:
        return [Entry(**entry) for entry in tomllib.loads(path.read_text("utf-8-sig"))["entry"]]
    except (KeyError, TypeError, ValueError) as error:
        raise UserError(f"{path}: an entry is wrong: {error}") from error


def run_pytest(entries: Iterable[Entry], folder: Path) -> list[Result]:
    """Run the pytest tests that the plan names. One that is missing or skipped has not passed."""
    names = sorted({name for entry in entries for name in entry.pytest})
    files, _, functions = zip(*(name.partition("::") for name in names), strict=True)
    report = folder.absolute() / "pytest.xml"
    report.unlink(missing_ok=True)
    arguments = [*sorted(set(files)), "-k", " or ".join(functions), "-q", f"--junitxml={report}"]
    command = [sys.executable, "-m", "pytest", *arguments]
    subprocess.run(command, cwd=CHECKOUT, stdout=sys.__stderr__, check=False)
    results = []
    for case in ElementTree.parse(report).iter("testcase") if report.exists() else ():
        file, function = case.get("classname", "").replace(".", "/"), case.get("name", "")
        problems = (f"{each.tag}: {each.get('message')}" for each in case if each.get("message"))
        name = f"{file}.py::{function.partition('[')[0]}"
        results.append(Result(name, 0, 0, PYTEST, next(problems, "")))
    return results


def _proofs() -> Container[str]:
    return tomllib.loads(_PROOFS_FILE.read_text("utf-8")) if _PROOFS_FILE.exists() else ()


def judge(
    entry: Entry,
    results: Iterable[Result],
    coverage: Iterable[PointCoverage],
    absent: Sequence[str] = (),
) -> Verdict:
    """Each test must have run and never failed, and each point must have no hole."""
    tests = (*entry.tests, *entry.pytest)
    runs = [r for r in results if r.test in tests and r.simulator in (entry.simulator, PYTEST)]
    if not runs and entry.needs in absent:
        return Verdict(entry, 0, (), skipped=True)
    points = [each for each in coverage if each.point.name in entry.points]
    problems = [
        *([] if tests else ["it names no test"]),
        *(f"{test} did not run" for test in tests if all(r.test != test for r in runs)),
        *(f"{result.test} failed" for result in runs if not result.passed),
        *(f"{n} is no cover point" for n in entry.points if all(p.point.name != n for p in points)),
        *(f"{proof} is no proof" for proof in entry.proofs if proof not in _proofs()),
        *(f"{each.point.name} has holes" for each in points if each.holes),
    ]
    return Verdict(entry, len(runs), tuple(dict.fromkeys(problems)))
