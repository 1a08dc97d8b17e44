"""The library's SRAM macros, and which of them would hold a dn_ram."""

from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

from digital_neuron.messages.errors import UserError
from dn_models.geometry import ceil_div
from dn_tools.synth.liberty import Pin, parse, read_pin

_PINS = {"wdata_i": "A_DIN", "waddr_i": "A_ADDR", "raddr_i": "A_ADDR"}
_ENABLE = "A_MEN"


@dataclass(frozen=True, eq=False)
class Macro:
    """`read` and `write` are the pJ of an access, and `access` the ns from clock to data."""

    name: str
    ports: int
    words: int
    bits: int
    has_mask: bool
    area: float
    read: float
    write: float
    access: float
    pins: dict[str, Pin]

    def pin(self, port: str) -> Pin:
        """The one that a port of dn_ram drives."""
        return self.pins[_PINS.get(port, _ENABLE)]

    @property
    def clock(self) -> Pin:
        """Its energy is that of the accesses, which are counted apart."""
        return replace(self.pins["A_CLK"], energy=0.0)


@dataclass(frozen=True)
class Tiling:
    """Macros side by side from bit 0 up. A RAM deeper than they are has `stack` such rows."""

    row: tuple[Macro, ...]
    stack: int

    @property
    def area(self) -> float:
        return self.stack * sum(macro.area for macro in self.row)

    @property
    def access(self) -> float:
        return max(macro.access for macro in self.row)


@cache
def read_macros(folder: Path) -> tuple[Macro, ...]:
    paths = sorted(folder.glob("RM_*.lib"))
    if not paths:
        raise UserError(f"{folder}: has no Liberty files of SRAM macros; run `make data`")
    return tuple(map(_macro, paths))


@cache
def tile(macros: tuple[Macro, ...], words: int, bits: int, lanes: int, ports: int) -> Tiling:
    """The row that takes the least energy to read, of macros that are deep enough if any is."""
    fit = [each for each in macros if each.ports == ports and (each.has_mask or lanes == 1)]
    depth = min(words, max(each.words for each in fit))
    fit = [each for each in fit if each.words >= depth]
    rows: list[tuple[Macro, ...]] = [()]
    for width in range(1, bits + 1):
        choices = ((each, *rows[max(width - each.bits, 0)]) for each in fit)
        rows.append(min(choices, key=lambda row: round(sum(each.read for each in row), 6)))
    return Tiling(tuple(sorted(rows[-1], key=lambda each: -each.bits)), ceil_div(words, depth))


def _macro(path: Path) -> Macro:
    try:
        (cell,) = parse(path).every("cell")
        (shape,) = cell.every("memory")
        names = {group.name for group in cell.groups}
        accesses = {
            "".join(power.attributes["when"].split()): sum(t.at_clock_slew() for t in power.groups)
            for power in cell.named("A_CLK").every("internal_power")
        }
        (timing,) = cell.named("A_DOUT").every("timing")
        return Macro(
            name=cell.name,
            ports=1 + ("B_CLK" in names),
            words=1 << int(shape.attributes["address_width"]),
            bits=int(shape.attributes["word_width"]),
            has_mask="A_BM" in names,
            area=float(cell.attributes["area"]),
            read=accesses["A_MEN&!A_WEN&A_REN"],
            write=accesses["A_MEN&A_WEN&!A_REN"],
            access=max(table.at_clock_slew() for table in timing.groups),
            pins={name: read_pin(cell.named(name)) for name in (*_PINS.values(), _ENABLE, "A_CLK")},
        )
    except (LookupError, ValueError) as error:
        raise UserError(f"{path}: is not the Liberty file of one of SG13G2's macros") from error
