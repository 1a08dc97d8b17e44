"""What a campaign has found so far, on disk, so that it can go on where it was stopped."""

import json
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path

from digital_neuron.files.atomic import write_atomically
from dn_tools.mutate.trial import Finding, Outcome

UNMUTATED = "unmutated"


class Journal:
    """`findings` holds, for each mutant's id and for `UNMUTATED`, what each rung found.

    A finding counts only while its rung has the same fingerprint. After that, all that is kept is
    `killers`, which rung killed each mutant, so as to try that one first.
    """

    def __init__(self, path: Path, fingerprints: Mapping[str, str]) -> None:
        self._path, self._fingerprints = path, dict(fingerprints)
        self.findings: dict[str, dict[str, Finding]] = defaultdict(dict)
        self.killers: dict[str, str] = {}
        try:
            self._load(json.loads(path.read_bytes()))
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            # Everything in it can be found out again.
            self.findings.clear()

    def _load(self, content: dict) -> None:
        self.killers = dict(content["killers"])
        same = {rung for rung, _ in content["rungs"].items() & self._fingerprints.items()}
        for identity, rungs in content["findings"].items():
            for rung, fields in rungs.items():
                outcome = Outcome(fields["outcome"])
                # A full disk or an interrupt may have been the cause of anything else.
                if rung in same and outcome in (Outcome.PASSED, Outcome.KILLED):
                    self.findings[identity][rung] = Finding(**{**fields, "outcome": outcome})

    def record(self, identity: str, rung: str, finding: Finding) -> None:
        self.findings[identity][rung] = finding
        if finding.outcome == Outcome.KILLED:
            self.killers[identity] = rung
        findings = {
            identity: {rung: asdict(finding) for rung, finding in rungs.items()}
            for identity, rungs in self.findings.items()
        }
        content = {"rungs": self._fingerprints, "killers": self.killers, "findings": findings}
        write_atomically(self._path, json.dumps(content))

    def first(self, identity: str, outcome: Outcome) -> Finding | None:
        return next((f for f in self.findings[identity].values() if f.outcome == outcome), None)
