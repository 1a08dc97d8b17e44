"""Hold the baselines and the element's netlist to the pyuvm element bench."""

from dataclasses import replace
from pathlib import Path

from dn_tb.element.design import ElementDesign
from dn_tb.run.bench import sources_of
from dn_tools.synth.designs import ADDERS, ELEMENTS
from dn_tools.synth.flow import as_verilog
from dn_tools.synth.netlist import TOP


def baselines(bits: int) -> dict[str, ElementDesign]:
    """By module. A baseline MOA goes on the bench inside an element."""
    designs = [each.on_bench(bits) for each in ELEMENTS.values() if each.has_format(bits)]
    designs += [each.on_bench(bits) for each in ADDERS.values()]
    return {design.module: design for design in designs if design.module != ELEMENTS["psi"].module}


def mapped_element(netlist: Path, bits: int, liberty: Path) -> ElementDesign:
    """A netlist of our element, behind the RTL decoder."""
    design = ELEMENTS["psi"].on_bench(bits)
    sources = (as_verilog(netlist, liberty), *sources_of(str(design.decoder)))
    return replace(design, module=TOP, sources=sources, parameterised=False)
