"""Make the Python constants, the C header and the register page from rtl/dn_regs.rdl."""

from dataclasses import dataclass
from pathlib import Path

import jinja2
from systemrdl import RDLCompiler
from systemrdl.node import FieldNode, Node

from dn_tools.checkout import ROOT

SOURCE = ROOT / "rtl" / "dn_regs.rdl"
TARGETS = ("models/dn_models/registers.py", "driver/dn_regs.h", "docs/reference/registers.md")


@dataclass(frozen=True)
class Field:
    name: str
    lsb: int
    width: int
    access: str
    reset: int | None
    volatile: bool
    text: str

    @property
    def mask(self) -> int:
        return ((1 << self.width) - 1) << self.lsb

    @property
    def bits(self) -> str:
        return f"{self.lsb + self.width - 1}:{self.lsb}" if self.width > 1 else str(self.lsb)


@dataclass(frozen=True)
class Register:
    name: str
    offset: int
    fields: tuple[Field, ...]
    text: str
    counter: bool
    locked: bool


def generate(source: Path = SOURCE) -> dict[Path, str]:
    """What each generated file should hold."""
    compiler = RDLCompiler()
    compiler.compile_file(str(source))
    top = compiler.elaborate().top
    registers = [
        Register(
            node.inst_name,
            node.absolute_address,
            tuple(_field(field) for field in node.fields()),
            _text(node),
            counter=any(field.get_property("counter") for field in node.fields()),
            locked=any(field.get_property("swwel") for field in node.fields()),
        )
        for node in top.registers()
    ]
    (errors,) = (
        encoding
        for node in top.registers()
        for field in node.fields()
        if (encoding := field.get_property("encode"))
    )
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    context = {"rules": _text(top), "registers": registers, "errors": list(errors)}
    return {
        ROOT / target: templates.get_template(f"{Path(target).name}.j2").render(context)
        for target in TARGETS
    }


def _field(node: FieldNode) -> Field:
    reset = node.get_property("reset")
    return Field(
        node.inst_name,
        node.lsb,
        node.width,
        _access(node),
        reset if isinstance(reset, int) else None,
        node.is_volatile,
        _text(node),
    )


def _access(node: FieldNode) -> str:
    """The access policy, by its UVM name."""
    if node.get_property("woclr"):
        return "W1C"
    return {"r": "RO", "w": "WO", "rw": "RW"}[node.get_property("sw").name]


def _text(node: Node) -> str:
    return " ".join((node.get_property("desc") or "").split())
