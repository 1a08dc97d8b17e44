"""The list of proofs, tb/formal/proofs.toml."""

import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from digital_neuron.messages.errors import CheckError
from dn_tools.checkout import ROOT

FOLDER = ROOT / "tb" / "formal"


@dataclass(frozen=True)
class Bug:
    """A one-place edit to a file of the RTL."""

    file: str
    old: str
    new: str

    def planted_in(self, text: str) -> str:
        if text.count(self.old) != 1:
            raise CheckError(f"{self.file} must hold {self.old!r} exactly once")
        return text.replace(self.old, self.new)


@dataclass(frozen=True)
class Proof:
    """One harness at one setting of its parameters. proofs.toml explains the fields."""

    name: str
    claim: str
    top: str
    parameters: Mapping[str, int]
    method: Literal["exhaustive", "algebraic", "induction"]
    bugs: tuple[Bug, ...]
    depth: int = 1
    trace_depth: int = 1
    black_boxes: Sequence[str] = ()
    cut: Sequence[str] = ()
    fpga: bool = False


def proofs() -> list[Proof]:
    found = []
    for family, entry in tomllib.loads((FOLDER / "proofs.toml").read_text()).items():
        bugs = tuple(Bug(**bug) for bug in entry.pop("bugs"))
        settings, deal = entry.pop("parameters", [{}]), entry.pop("deal_bugs", False)
        for index, parameters in enumerate(settings):
            name = "-".join([family, *map(str, parameters.values())])
            own = bugs[index :: len(settings)] if deal else bugs
            found.append(Proof(name, parameters=parameters, bugs=own, **entry))
    return found
