"""Hold the baselines and the element's netlist to the pyuvm element bench."""

import re
from dataclasses import replace
from pathlib import Path

from digital_neuron.sim.cache import cached, digest
from dn_tb.element.design import ElementDesign
from dn_tb.run.bench import sources_of
from dn_tools.synth.designs import ADDERS, ELEMENTS
from dn_tools.synth.flow import TOP, as_verilog

_OURS = ELEMENTS["psi"]
_OUR_MOA = ADDERS["moa"].module
_REGISTER_PORTS = re.compile(r" *\.(clk_i|enables_i) *\(.*\n")
"""Only our MOA can be pipelined."""


def baselines(bits: int) -> list[str]:
    """Their modules."""
    modules = [each.module for each in ELEMENTS.values() if each.has_format(bits)]
    modules += dict.fromkeys(each.module for each in ADDERS.values())
    return [module for module in modules if module not in (_OURS.module, _OUR_MOA)]


def baseline(module: str, bits: int) -> ElementDesign:
    """An MOA goes on the bench inside a copy of our element."""
    for element in ELEMENTS.values():
        if element.module == module:
            return element.on_bench(bits)

    design = _OURS.on_bench(bits)
    (original,) = (path for path in design.sources if path.stem == _OURS.module)
    text = original.read_text(encoding="utf-8").replace(f"{_OUR_MOA} #(", f"{module} #(")
    text = _REGISTER_PORTS.sub("", text)

    def fill(folder: Path) -> None:
        (folder / original.name).write_text(text, encoding="utf-8")

    host = cached(f"synth-host-{digest(text)}", fill) / original.name
    # Our own MOA is not among the sources, so the bench cannot pass on it by mistake.
    return replace(design, sources=(host, *sources_of(module, "dn_mbs", str(design.decoder))))


def mapped_element(netlist: Path, bits: int, liberty: Path) -> ElementDesign:
    """A netlist of our element, behind the RTL decoder."""
    design = _OURS.on_bench(bits)
    sources = (as_verilog(netlist, liberty), *sources_of(str(design.decoder)))
    return replace(design, module=TOP, sources=sources, parameterised=False)
