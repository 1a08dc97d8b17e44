"""Prove that a mutant changes nothing at the ports of a module that holds it.

A miter feeds the two versions the same inputs, and flags any clock in which their outputs differ.
ABC must show that it never does. Each version starts as one clock of reset leaves it, and a
register that neither resets has any value, the same in both. Only the registers of the edited
module may come to differ. The rest must stay equal, so one copy of them serves both versions.
"""

import re
import shutil
from collections.abc import Iterator, Mapping, Sequence
from fnmatch import fnmatchcase
from pathlib import Path

from digital_neuron.messages.errors import CheckError
from dn_tools.mutate import design, planting
from dn_tools.mutate.design import RESET, Instance
from dn_tools.mutate.mutant import Mutant, Sources, write_sources
from dn_tools.mutate.report import Status, Verdict
from dn_tools.yosys import elaborate, run_tool, run_yosys, yosys_folder

_OPEN = ("dn_core.v", "bus/*", "control/*", "*_fifo.v", "*_feature_maps.v", "*_banks.v", "*_nt.v")
"""What a proof may need to look into. Any other module that the mutant leaves alone is cut out:
its inputs must be equal in both versions, and its outputs are any values, the same in both."""
_WIDEST = "dn_engine"
"""A miter of the datapath together with what lies round it is too large to be worth trying."""
_SEARCH = "read miter.aig; strash; dprove -b -r -m -j -i -V 0"
_PROVED = re.compile(r"^(Networks are equivalent|UNSATISFIABLE)", re.MULTILINE)
_SECONDS = 10
"""Of CPU time, for each miter."""


class Prover:
    """Tries the smallest modules first, and then those that hold them, up to `top`."""

    def __init__(self, sources: Sources, top: str, settings: Sequence[Mapping[str, int]]) -> None:
        self._sources, self._top, self._settings = sources, top, settings
        self._trees = design.instances(sources, top, settings)

    def verdict(self, mutant: Mutant, folder: Path) -> Verdict:
        """It survives unless it is hidden at every setting. `folder` gets the last miter."""
        faulty = planting.alone(self._sources, mutant)
        miters: dict[tuple[Instance, Instance], bool] = {}

        def hides(one: Instance, other: Instance) -> bool:
            if one == other:
                return True
            if (one, other) not in miters:
                pairs = zip(one.children, other.children, strict=True)
                if (one.code, one.is_reset) == (other.code, other.is_reset) and all(
                    hides(*pair) for pair in pairs
                ):
                    return True
                miters[one, other] = _miter_holds((self._sources, faulty), (one, other), folder)
            return miters[one, other]

        trees = design.instances(faulty, self._top, self._settings)
        if not all(map(hides, self._trees, trees)):
            return Verdict(mutant, Status.SURVIVED)
        modules = sorted({one.module for (one, _), held in miters.items() if held})
        return Verdict(mutant, Status.EQUIVALENT, f"proved at the ports of {', '.join(modules)}")


def _miter_holds(versions: Sequence[Sources], tops: Sequence[Instance], folder: Path) -> bool:
    gold, gate = (set(_tree(top)) for top in tops)
    changed = {each.module for each in gold ^ gate}
    if _WIDEST in changed - {tops[0].module}:
        return False
    boxes = {f"{each.module}.v" for each in gold if each.module not in changed}
    edited = {each.module for each in gold if each.code not in {other.code for other in gate}}
    shutil.rmtree(folder, ignore_errors=True)
    script = [
        "read_rtlil gold/model.il; read_rtlil gate/model.il",
        "expose -shared -evert t:$anyseq",
        "expose gold/w:\\*.state.Y w:\\*.next; expose -evert gate/c:*.state",
        "miter -equiv -cross -flatten gold gate miter; hierarchy -top miter",
        "opt -fast -keepdc -noff; wreduce -keepdc; opt -fast -keepdc -noff",
        "techmap; opt_clean; aigmap; setundef -undriven -anyseq; write_aiger -L -zinit miter.aig",
    ]
    abc = ["prlimit", f"--cpu={_SECONDS}", str(yosys_folder() / "yosys-abc"), "-c", _SEARCH]
    try:
        memories = [
            _write_model(_emptied(sources, boxes), top, edited, folder / name)
            for sources, top, name in zip(versions, tops, ("gold", "gate"), strict=True)
        ]
        run_yosys(script, folder, "miter")
        log = run_tool(abc, folder, "abc.log").stdout
    except CheckError:
        # The time ran out, or their ports differ and only a module further out can tell.
        return False
    return memories[0] == memories[1] and bool(_PROVED.search(log))


def _tree(instance: Instance) -> Iterator[Instance]:
    yield instance
    for child in set(instance.children):
        yield from _tree(child)


def _emptied(sources: Sources, boxes: set[str]) -> Sources:
    shut = (name for name in sources if not any(fnmatchcase(name, each) for each in _OPEN))
    stubs = {name: planting.ports_alone(sources[name]) for name in shut if Path(name).name in boxes}
    return {**sources, **stubs}


def _write_model(sources: Sources, top: Instance, edited: set[str], folder: Path) -> list[str]:
    """Memories are cut out as the boxes are, which hides their sizes. So give those."""
    write_sources(sources, folder / "rtl")
    shutil.copy(Path(__file__).with_name("start.v"), folder)
    script = [
        *elaborate(folder, top.module, dict(top.parameters), options="-noblackbox -DSYNTHESIS"),
        "proc; rename -wire t:$dff",
        *(f"setattr -set may_differ 1 *{module}*/t:$dff" for module in edited),
        "flatten; opt_clean; stat; memory_collect",
        # Yosys leaves the address and the data of a write undefined while it is not enabled.
        "setundef -zero t:$mem_v2 %ci*:+$mem_v2,$mux",
        "expose -evert t:$mem_v2 t:*dn_*; hierarchy -purge_lib",
        f"sim -q -w -n 1 -clock clk_i -resetn {RESET}" if top.is_reset else "",
        "techmap -autoproc -map start.v -D OWN a:may_differ",
        f"techmap -autoproc -map start.v -D {folder.name}",
        f"rename -top {folder.name}; write_rtlil model.il",
    ]
    return re.findall(r"\d+ memory bits", run_yosys(script, folder, "model"))
