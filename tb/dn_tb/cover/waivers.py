"""Points that no stimulus can reach, each named narrowly and with its reason, in waivers.toml."""

import tomllib
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path

from digital_neuron.messages.errors import UserError
from dn_tb.cover.code import Block, Signal, parse_ranges

WAIVERS_FILE = Path(__file__).with_name("waivers.toml")


@dataclass(frozen=True)
class Waiver:
    """Either some `bits` of some `signals`, in the instances that match, or a `line` by its text.

    With a `period`, `bits` count within each lane of that many bits.
    """

    file: str
    reason: str
    signals: tuple[str, ...] = ()
    bits: str = ""
    period: int = 0
    instance: str = "*"
    line: str = ""

    def __post_init__(self) -> None:
        if not self.reason.strip() or bool(self.signals) == bool(self.line):
            raise TypeError("it needs a reason, and either signals or a line")
        parse_ranges(self.bits)

    def __str__(self) -> str:
        bits = f" bits {self.bits}" if self.bits else ""
        lanes = f" of every {self.period}" if self.period else ""
        where = f" in {self.instance}" if self.instance != "*" else ""
        return f"{self.file}: {self.line or ', '.join(self.signals)}{bits}{lanes}{where}"

    def excuses(self, block: Block, source_line: str) -> bool:
        return block.file == self.file and bool(self.line) and self.line in source_line

    def mask(self, signal: Signal, width: int) -> int:
        """The bits of a signal that it excuses."""
        named = signal.file == self.file and signal.name in self.signals
        if not (named and fnmatchcase(signal.instance, self.instance)):
            return 0
        lane = sum(1 << bit for bit in set(parse_ranges(self.bits))) or 2**width - 1
        return sum(lane << start for start in range(0, width, self.period or width))


def load(path: Path = WAIVERS_FILE) -> list[Waiver]:
    try:
        entries = tomllib.loads(path.read_text(encoding="utf-8-sig")).get("waiver", [])
        return [Waiver(**{**e, "signals": tuple(e.get("signals", ()))}) for e in entries]
    except (TypeError, ValueError) as error:
        raise UserError(f"{path}: a waiver is wrong: {error}") from error
