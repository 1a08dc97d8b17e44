"""A top level from outside the tree, and the bench that is built from it."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from digital_neuron.messages.errors import UserError
from digital_neuron.sim.sources import rtl_folder
from dn_tb.run.bench import ARITHMETIC, HEADER_SUFFIXES, Bench, sources_of
from dn_tb.run.hierarchy import modules_in

Paths = Sequence[str | os.PathLike[str]]


@dataclass(frozen=True)
class TopLevel:
    """A module that holds `dn_top`. Paths start from the folder of the file of tests."""

    module: str
    sources: Paths
    """Your Verilog. The accelerator's is added, but for any module that these define."""
    parameters: Mapping[str, int] = field(default_factory=dict)
    defines: Mapping[str, str] = field(default_factory=dict)
    includes: Paths = ()
    """Folders of .vh and .svh files, besides those that hold the sources."""
    data: Paths = ()
    """Files that the design opens by their bare names, as with `$readmemh`."""


def bench_of(top: TopLevel, folder: Path) -> Bench:
    def existing(paths: Paths) -> list[Path]:
        listed = [paths] if isinstance(paths, str | os.PathLike) else paths
        found = [(folder / path).resolve() for path in listed]
        if missing := [path for path in found if not path.exists()]:
            raise UserError(f"{missing[0]}: does not exist, but the top level {top.module} has it")
        return found

    sources = [path for path in existing(top.sources) if not path.is_relative_to(rtl_folder())]
    folders = {*existing(top.includes), *(path.parent for path in sources)}
    headers = [
        path for each in folders for path in each.iterdir() if path.suffix in HEADER_SUFFIXES
    ]
    files, data = tuple(dict.fromkeys([*sources, *sorted(headers)])), tuple(existing(top.data))
    _require_distinct_names((*files, *data))
    defined = modules_in(sources)
    if top.module not in (*defined, "dn_top"):
        choices = f": they have {', '.join(defined)}" if defined else ""
        raise UserError(f"the top level's sources have no module {top.module!r}{choices}")
    design = tuple(path for path in sources_of("dn_top") if path.stem not in defined)
    return Bench(
        top.module,
        design,
        top.parameters,
        top.defines,
        verified_below=sources_of(*ARITHMETIC),
        outside=files,
        data=data,
    )


def _require_distinct_names(paths: Sequence[Path]) -> None:
    """A build copies them all into one folder."""
    seen: dict[str, Path] = {}
    for path in paths:
        if seen.setdefault(path.name, path) != path:
            raise UserError(f"{path}: has the same name as {seen[path.name]}; rename one")
