"""Make the Python constants, the C header and the register page from rtl/dn_regs.rdl."""

from pathlib import Path

import jinja2
from systemrdl import RDLCompiler
from systemrdl.node import FieldNode, Node, RegNode

from dn_tools.checkout import ROOT

SOURCE = ROOT / "rtl" / "dn_regs.rdl"
TARGETS = ("models/dn_models/registers.py", "driver/dn_regs.h", "docs/reference/registers.md")


def generate(source: Path = SOURCE) -> dict[Path, str]:
    """What each generated file should hold."""
    compiler = RDLCompiler()
    compiler.compile_file(str(source))
    top = compiler.elaborate().top
    registers = list(top.registers())

    def having(name: str) -> list[RegNode]:
        return [each for each in registers if any(f.get_property(name) for f in each.fields())]

    (status,) = having("encode")
    (errors,) = filter(None, (field.get_property("encode") for field in status.fields()))
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    templates.filters |= {"access": _access, "reset": _reset, "text": _text}
    groups = {"counters": having("counter"), "locked": having("swwel")}
    context = {"top": top, "registers": registers, "errors": list(errors), **groups}
    return {
        ROOT / target: templates.get_template(f"{Path(target).name}.j2").render(context)
        for target in TARGETS
    }


def _reset(node: FieldNode) -> int | None:
    """None where the hardware's parameters decide it."""
    reset = node.get_property("reset")
    return reset if isinstance(reset, int) else None


def _access(node: FieldNode) -> str:
    """The access policy, by its UVM name."""
    if node.get_property("woclr"):
        return "W1C"
    return {"r": "RO", "w": "WO", "rw": "RW"}[node.get_property("sw").name]


def _text(node: Node) -> str:
    return " ".join((node.get_property("desc") or "").split())
