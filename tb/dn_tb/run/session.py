"""What a regression, or a part of one, found. Parts add up, in any order."""

import gzip
import json
import zlib
from collections import Counter
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

from digital_neuron.files.atomic import write_atomically
from digital_neuron.messages.errors import UserError
from digital_neuron.sim.cache import digest
from digital_neuron.sim.sources import rtl, rtl_folder
from dn_tb.cover.code import Block, CodeCoverage, Signal, Toggles
from dn_tb.run.job import Result

SESSION_FILE = "session.json.gz"

FunctionalBin = tuple[str, int, str]
"""A point's name, a weight format and a bin."""


def rtl_version() -> str:
    """A digest of the RTL. Results from two different designs must not be added up."""
    files = [*rtl().sources, *sorted(rtl_folder().rglob("*.vh"))]
    return digest(*(path.read_bytes() for path in files))


@dataclass
class Session:
    """`shards` lists the parts it holds, as `2/4`."""

    rtl: str = field(default_factory=rtl_version)
    shards: list[str] = field(default_factory=list)
    results: list[Result] = field(default_factory=list)
    functional: Counter[FunctionalBin] = field(default_factory=Counter)
    code: CodeCoverage = field(default_factory=CodeCoverage)

    @property
    def failures(self) -> list[Result]:
        return [result for result in self.results if not result.passed]

    def record(self, results: Iterable[Result]) -> None:
        for result in results:
            self.results.append(replace(result, hits={}))
            for point, bins in result.hits.items():
                for name, count in bins.items():
                    self.functional[point, result.weight_bits, name] += count

    def add(self, other: "Session") -> None:
        self.shards += other.shards
        self.results += other.results
        self.functional.update(other.functional)
        self.code.add(other.code)

    def save(self, folder: Path) -> None:
        content = {
            "rtl": self.rtl,
            "shards": self.shards,
            "results": [asdict(result) for result in self.results],
            "functional": list(self.functional.items()),
            "blocks": list(self.code.blocks.items()),
            # A mask can have more digits than Python will convert to decimal.
            "signals": [(s, [hex(mask) for mask in t]) for s, t in self.code.signals.items()],
        }
        write_atomically(folder / SESSION_FILE, gzip.compress(json.dumps(content).encode(), 1))


def load(folder: Path) -> Session:
    path = folder / SESSION_FILE
    try:
        content = json.loads(gzip.decompress(path.read_bytes()))
        return Session(
            content["rtl"],
            content["shards"],
            [Result(**result) for result in content["results"]],
            Counter({(p, bits, name): count for (p, bits, name), count in content["functional"]}),
            CodeCoverage(
                Counter({Block(*block): count for block, count in content["blocks"]}),
                {Signal(*s): Toggles(*(int(m, 16) for m in t)) for s, t in content["signals"]},
            ),
        )
    except (OSError, EOFError, ValueError, KeyError, TypeError, zlib.error) as error:
        raise UserError(f"{path}: is not a regression's results: {error}") from error


def merge(folders: Iterable[Path]) -> Session:
    """Add up the shards of one regression. Each must be there exactly once."""
    whole = Session()
    for folder in folders:
        part = load(folder)
        if part.rtl != whole.rtl:
            raise UserError(f"{folder}: was run on other RTL than that in {rtl_folder()}")
        whole.add(part)
    count = int(whole.shards[0].partition("/")[2])
    if sorted(whole.shards) != sorted(f"{index + 1}/{count}" for index in range(count)):
        raise UserError(f"every shard is needed once, but these are {', '.join(whole.shards)}")
    return whole
