"""What a campaign has found so far, on disk, so that it can go on where it was stopped."""

from collections import defaultdict
from pathlib import Path

import msgspec

from digital_neuron.files.atomic import write_atomically
from digital_neuron.sim.cache import digest
from dn_tools.checkout import ROOT
from dn_tools.mutate.mutant import Sources
from dn_tools.mutate.trial import Finding, Outcome

UNMUTATED = "unmutated"
_CODE = ("models", "sw", "tb/dn_tb", "tools/dn_tools/mutate")


def fingerprint(planted: Sources, root: Path = ROOT) -> str:
    """A digest of all that a finding depends on."""
    paths = sorted(path for folder in _CODE for path in (root / folder).rglob("*"))
    code = (path.read_bytes() for path in paths if path.suffix in (".py", ".v", ".sv", ".vlt"))
    return digest(*planted.values(), *code)


class _Saved(msgspec.Struct):
    fingerprint: str
    killers: dict[str, str]
    findings: dict[str, dict[str, Finding]]


class Journal:
    """`findings` holds, for each mutant's id and for `UNMUTATED`, what each rung found.

    They count only while the fingerprint is the same. After that, all that is kept is `killers`,
    which rung killed each mutant, so as to try that one first.
    """

    def __init__(self, path: Path, fingerprint: str) -> None:
        self._path, self._fingerprint = path, fingerprint
        self.findings: dict[str, dict[str, Finding]] = defaultdict(dict)
        self.killers: dict[str, str] = {}
        try:
            saved = msgspec.json.decode(path.read_bytes(), type=_Saved)
        except (OSError, ValueError):
            return  # Everything in it can be found out again.
        self.killers = saved.killers
        for identity, rungs in saved.findings.items() if saved.fingerprint == fingerprint else ():
            # A full disk or an interrupt may have been the cause of anything else.
            sure = (Outcome.PASSED, Outcome.KILLED)
            self.findings[identity] = {rung: f for rung, f in rungs.items() if f.outcome in sure}

    def record(self, identity: str, rung: str, finding: Finding) -> None:
        self.findings[identity][rung] = finding
        if finding.outcome == Outcome.KILLED:
            self.killers[identity] = rung
        saved = _Saved(self._fingerprint, self.killers, self.findings)
        write_atomically(self._path, msgspec.json.encode(saved))

    def first(self, identity: str, outcome: Outcome) -> Finding | None:
        return next((f for f in self.findings[identity].values() if f.outcome == outcome), None)

    def passed_all(self, identity: str) -> bool:
        return all(each.outcome == Outcome.PASSED for each in self.findings[identity].values())
