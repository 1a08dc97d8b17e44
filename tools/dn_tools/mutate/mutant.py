"""A place where a fault could go, and a fault."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import NamedTuple

from dn_tb.run.hierarchy import files_used

Sources = Mapping[str, str]
"""The text of each file, by its path inside the RTL's folder."""

ENCODING = "latin-1"
"""One character a byte, so that the parser's offsets index the text whatever a comment holds."""
BIT = "<bit>"


class Kind(StrEnum):
    OPERATOR = "operator"
    CONSTANT = "constant"
    CONDITION = "condition"
    INDEX = "index"
    RESET = "reset"
    ENABLE = "enable"
    STUCK = "stuck bit"
    ASSIGNMENT = "assignment"
    CLEAR = "clear"
    SHORT_REGISTER = "short register"
    SHORT_FIELD = "short field"
    STAGE = "stage"
    SIGN = "sign"
    SWAP = "swap"


class Form(StrEnum):
    """What the replaced text is, which decides how a switch can be put round it."""

    EXPRESSION = "expression"
    STATEMENT = "statement"
    ADDITION = "addition"
    """The body of a clocked block. It stays, and the fault is one more statement at its end."""
    FIELD = "field"
    """A macro that stands for `high:low`."""
    STRUCTURE = "structure"
    """It is needed to elaborate the design, so no switch is possible."""


class Span(NamedTuple):
    file: str
    start: int
    end: int

    def text(self, sources: Sources) -> str:
        return sources[self.file][self.start : self.end]

    def holds(self, other: "Span") -> bool:
        return self.file == other.file and self.start <= other.start and other.end <= self.end


@dataclass(frozen=True)
class Site:
    """`span` may become any of `options`. In those, `BIT` stands for any number below `bits`.

    `scope` tells the site from others that read the same, such as a port of another instance.
    """

    kind: Kind
    span: Span
    options: tuple[str, ...]
    bits: int = 1
    form: Form = Form.EXPRESSION
    scope: str = ""


@dataclass(frozen=True)
class Mutant:
    """`id` is eight hexadecimal digits. It is also the value of the switch that turns it on."""

    id: str
    kind: Kind
    span: Span
    line: int
    original: str
    replacement: str
    form: Form = Form.EXPRESSION

    @property
    def file(self) -> str:
        return self.span.file

    @property
    def change(self) -> str:
        if self.form == Form.ADDITION:
            return f"always {self.replacement}"
        return " ".join(f"{self.original}  ->  {self.replacement or 'nothing'}".split())


def read_sources(folder: Path) -> dict[str, str]:
    """The Verilog of the product. The baselines are only there to be compared with."""
    paths = (path for path in sorted(folder.rglob("*")) if path.suffix in (".v", ".vh"))
    names = {path.relative_to(folder).as_posix(): path for path in paths}
    texts = {name: path.read_bytes().decode(ENCODING) for name, path in names.items()}
    product = [name for name in texts if name.endswith(".v") and not name.startswith("baseline/")]
    return {name: texts[name] for name in sorted(with_headers(texts, product))}


def is_contract(name: str) -> bool:
    """These files only check the design. They go with every mutant, and get no fault."""
    return name.startswith(("include/contracts/", "include/dn_contract."))


def used_by(sources: Sources, files: Iterable[str]) -> set[str]:
    """The files that these instantiate or include themselves."""
    used = {name for file in files for name in files_used(sources[file])}
    return {name for name in sources if Path(name).name in used}


def with_headers(sources: Sources, files: Iterable[str]) -> set[str]:
    """The files, and those that they include."""
    found = set(files)
    more = {name for name in used_by(sources, found) if name.endswith(".vh")} - found
    return with_headers(sources, found | more) if more else found


def write_sources(sources: Sources, folder: Path) -> None:
    for name, text in sources.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(text.encode(ENCODING))
