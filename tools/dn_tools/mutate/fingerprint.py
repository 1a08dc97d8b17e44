"""What a rung's findings depend on, so that an edit makes a campaign repeat those and no more."""

from collections.abc import Sequence
from pathlib import Path

from digital_neuron.sim.cache import digest
from dn_tb import catalogue
from dn_tools.checkout import ROOT
from dn_tools.mutate import planting
from dn_tools.mutate.ladder import Rung
from dn_tools.mutate.mutant import Mutant, Sources

_FOLDERS = ("models", "sw", "tb/dn_tb")
_JUDGE = "tools/dn_tools/mutate/trial.py"


def fingerprints(
    rungs: Sequence[Rung], sources: Sources, mutants: Sequence[Mutant], root: Path = ROOT
) -> dict[str, str]:
    """All rungs share the planted design and the code, but for tests and their sequences."""
    paths = sorted(path for folder in _FOLDERS for path in (root / folder).rglob("*"))
    # All that the catalogue decides is in each rung's list of cases.
    paths = [p for p in paths if p.suffix in (".py", ".v", ".vlt") and p.stem != "catalogue"]
    tests = {
        ".".join(path.relative_to(root / "tb").with_suffix("").parts): path
        for path in paths
        if path.stem.endswith(("_tests", "_sequences"))
    }
    code = (path.read_bytes() for path in (*paths, root / _JUDGE) if path not in tests.values())
    shared = digest(*planting.switched(sources, mutants).values(), *code)
    texts = {module: path.read_bytes() for module, path in tests.items()}
    return {rung.name: digest(shared, repr(rung), *_modules_of(rung, texts)) for rung in rungs}


def _modules_of(rung: Rung, texts: dict[str, bytes]) -> list[bytes]:
    """Those that hold its tests, and the ones that they mention."""
    waiting = {catalogue.TESTS[name].__module__ for name, _ in rung.cases} & texts.keys()
    found: set[str] = set()
    while waiting:
        found.add(module := waiting.pop())
        stems = {other: other.rpartition(".")[2].encode() for other in texts.keys() - found}
        waiting |= {other for other, stem in stems.items() if stem in texts[module]}
    return [texts[module] for module in sorted(found)]
