"""What a process charges for activity. All prices are in picojoules."""

import math
import os
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from digital_neuron.messages.errors import UserError
from digital_neuron.schedule.energy.activity import Access, Activity, Event, Ram, Way
from dn_models.geometry import Hardware

MEASURED = "sg13g2"
"""The process on which `make energy` measures, and the default."""
LOGIC_FILE = Path(__file__).with_name("logic.toml")
_FOLDER = Path(__file__).with_name("processes")
_LARGEST_FILE = 1 << 16


@dataclass(frozen=True)
class RamPrice:
    """For each bit, in any of `rams` that is no deeper than `words`."""

    read: float
    write: float
    rams: frozenset[Ram]
    words: float


@dataclass(frozen=True)
class Process:
    """`logic` scales logic and clock from the measured process. `off_chip` is for a byte."""

    title: str
    logic: float
    off_chip: float
    ram_prices: tuple[RamPrice, ...]

    def price(self, what: Access | Event, hardware: Hardware) -> float:
        if isinstance(what, Event):
            return self.logic * event_prices()[what]
        prices = [price for price in self.ram_prices if what.ram in price.rams]
        # A RAM that is deeper than any macro is a stack of the deepest, of which one is awake.
        words = min(what.ram.words(hardware), max(price.words for price in prices))
        enough = (price for price in prices if price.words >= words)
        chosen = min(enough, key=lambda price: (price.words, len(price.rams)))
        return chosen.read if what.way is Way.READ else chosen.write

    def picojoules(self, activity: Activity, hardware: Hardware) -> float:
        """On the chip."""
        return sum(count * self.price(what, hardware) for what, count in activity.items())


def built_in() -> list[str]:
    return sorted(path.stem for path in _FOLDER.glob("*.toml"))


def load_process(process: str | os.PathLike[str] = MEASURED) -> Process:
    """One of `built_in()` by its name, or a file."""
    name = os.fspath(process).lower()
    path = _FOLDER / f"{name}.toml" if name in built_in() else Path(process)
    try:
        with path.open("rb") as file:
            content = file.read(_LARGEST_FILE + 1)
    except OSError as error:
        raise UserError(
            f"{path}: {error.strerror}; a process is {', '.join(built_in())} or a TOML file"
        ) from error
    try:
        if len(content) > _LARGEST_FILE:
            raise ValueError(f"it is over {_LARGEST_FILE:,} bytes")
        return _process(tomllib.loads(content.decode("utf-8-sig")), path.stem)
    except ValueError as error:
        raise UserError(f"{path}: is not a process file: {error}") from error


@cache
def event_prices() -> dict[str, float]:
    return tomllib.loads(LOGIC_FILE.read_text())


def _process(table: dict[str, Any], name: str) -> Process:
    _only(table, "title", "logic", "off_chip", "ram")
    entries = table.get("ram", [])
    if not isinstance(entries, list) or not all(isinstance(entry, dict) for entry in entries):
        raise ValueError("each price of RAM must come under a heading [[ram]]")
    prices = tuple(map(_ram_price, entries))
    if unpriced := [ram for ram in Ram if not any(ram in price.rams for price in prices)]:
        raise ValueError(f"no [[ram]] is for {', '.join(unpriced)}")
    title = str(table.get("title", name))
    return Process(title, _number(table, "logic"), _number(table, "off_chip"), prices)


def _ram_price(entry: dict[str, Any]) -> RamPrice:
    _only(entry, "read", "write", "for", "words")
    rams = entry.get("for", list(Ram))
    if not isinstance(rams, list) or any(ram not in list(Ram) for ram in rams):
        raise ValueError(f"`for` must be a list of some of {', '.join(Ram)}")
    words = _number(entry, "words") if "words" in entry else math.inf
    read, write = _number(entry, "read"), _number(entry, "write")
    return RamPrice(read, write, frozenset(map(Ram, rams)), words)


def _only(table: Mapping[str, Any], *keys: str) -> None:
    if unknown := [key for key in table if key not in keys]:
        raise ValueError(f"it has {unknown[0]!r} where {', '.join(keys)} may stand")


def _number(table: Mapping[str, Any], key: str) -> float:
    value = table.get(key)
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 < value < 1e9:
        raise ValueError(f"`{key}` must be a number above 0 and below 1e9")
    return value
