"""What every benchmark does with its results: print them, save them, and put them in the manual."""

import argparse
import os
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from digital_neuron.messages.errors import UserError
from digital_neuron.schedule import Memory
from dn_tools.checkout import BUILD, ROOT, write_json
from dn_tools.data import MissingData
from dn_tools.fetch.sources import read_manifest
from dn_tools.table import markdown, publish

PAGES = ROOT / "docs/results"
SDRAM = Memory(latency=24, bandwidth=1.75)
"""16 bits in each of the accelerator's clocks, less the gaps between rows and for refresh."""

Row = dict[str, Any]
Columns = Mapping[str, str | Callable[[Row], object]]
"""By heading: a row's key, or what to make of the row."""


def table(columns: Columns, rows: Iterable[Row]) -> str:
    """Empty if there is no row. A figure that was not measured is a dash."""
    cells = [[c(row) if callable(c) else row.get(c) for c in columns.values()] for row in rows]
    return markdown(list(columns), cells) if cells else ""


@dataclass(frozen=True)
class ModelCase:
    """A benchmark's model, in a folder of the data."""

    model: Path

    @property
    def name(self) -> str:
        return self.model.stem

    @property
    def title(self) -> str:
        titles = {source.path: source.title for source in read_manifest()}
        return titles.get(f"{self.model.parent.name}/{self.model.name}", self.name)


def chosen(cases: Sequence[Any], words: Sequence[str]) -> list[Any]:
    """Those whose names contain any of these words, or all if there is no word."""
    for word in words if cases else ():
        if not any(word in case.name for case in cases):
            raise UserError(f"{word!r} is in none of {', '.join(case.name for case in cases)}")
    return [case for case in cases if not words or any(word in case.name for word in words)]


def percent(share: float | None) -> str | None:
    return None if share is None else f"{100 * share:.1f} %"


def processor_seconds() -> float:
    """Of this process and its children. os.times() is too coarse for our own share."""
    return time.process_time() + sum(os.times()[2:4])


@dataclass
class Report:
    """Of the benchmark `name`, whose tables stand in `page`."""

    name: str
    page: str
    skipped: dict[str, str] = field(default_factory=dict)

    def parser(self, description: str | None) -> argparse.ArgumentParser:
        program, path = f"python -m dn_tools.bench.{self.name}", BUILD / f"bench/{self.name}.json"
        parser = argparse.ArgumentParser(prog=program, description=description)
        parser.add_argument("--json", "--output", type=Path, default=path)
        parser.add_argument("--publish", action="store_true", help=f"rewrite rows of {self.page}")
        return parser

    def parser_of_models(
        self, description: str | None, parts: Sequence[str]
    ) -> argparse.ArgumentParser:
        """For a benchmark that compiles models, and then measures these parts of each."""
        parser, kept = self.parser(description), BUILD / "bench" / self.name
        parser.add_argument("models", nargs="*", help="only the models whose names contain these")
        parser.add_argument(
            "--only",
            action="append",
            choices=parts,
            help="measure only this; without `compile`, a .dnn file that was kept is used again",
        )
        parser.add_argument("--keep", type=Path, default=kept, help="the folder for the .dnn files")
        return parser

    @contextmanager
    def part(self, name: str) -> Iterator[None]:
        """A block that is skipped if its data is missing."""
        print(f"{self.name}: {name}", file=sys.stderr, flush=True)
        try:
            yield
        except MissingData as missing:
            self.skipped[name] = str(missing)

    def finish(
        self,
        options: argparse.Namespace,
        tables: Mapping[str, str],
        results: Row,
        failures: Iterable[str] = (),
    ) -> int:
        """The exit status, which is 1 if anything failed."""
        tables, failures = {name: text for name, text in tables.items() if text}, list(failures)
        print(*tables.values(), sep="\n\n")
        for name, reason in self.skipped.items():
            print(f"Skipped {name}: {reason}")
        for line in failures:
            print(f"FAILED: {line}", file=sys.stderr)
        saved = results | {"skipped": self.skipped}
        write_json(options.json, saved)
        if options.publish:
            publish(PAGES / self.page, tables, keep_other_rows=True)
        return 1 if failures else 0
