"""The rows of a report, and its layout as plain text."""

import textwrap
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

from digital_neuron.messages.printable import printable
from dn_models.geometry import MAX_NTS, NT_LANES
from dn_models.window import Shape

HEADINGS = (
    *("Layer", "Type", "Output shape"),
    *("MACs", "Clocks", "Utilisation", "Bytes read", "Bytes written", "µJ", "Error"),
)
TEXT_COLUMNS = 3
MOST_ROWS = 250
_ADDITIVE = (
    "macs",
    "removed_macs",
    "clocks",
    "read_bytes",
    "written_bytes",
    "microjoules",
    "ram_microjoules",
)
_NAME_CHARACTERS = 40
_LINE_CHARACTERS = 100
_LANES = MAX_NTS * NT_LANES


def utilisation(macs: int, clocks: int, lanes: int = _LANES) -> float:
    """The share of the lanes' clocks that does the network's multiply-accumulates."""
    return macs / (lanes * clocks) if clocks else 0.0


@dataclass(frozen=True)
class LayerReport:
    """One row. `error` is relative to the float model, and includes that of earlier layers.

    `microjoules` is an estimate of the energy on the chip, of which the RAMs take a part.
    """

    name: str
    kind: str
    shape: Shape
    macs: int
    clocks: int
    read_bytes: int
    written_bytes: int
    microjoules: float
    ram_microjoules: float
    error: float
    mapping: str
    lanes: int = _LANES
    removed_macs: int = 0

    @property
    def utilisation(self) -> float:
        """0 for a layer that has no clocks of its own."""
        return utilisation(self.macs - self.removed_macs, self.clocks, self.lanes)

    def as_dict(self) -> dict[str, Any]:
        """The row in `report --json`."""
        fields = asdict(self) | {"utilisation": self.utilisation}
        del fields["lanes"]
        return fields

    def cells(self) -> tuple[str, ...]:
        """The row under HEADINGS."""
        return (
            *(_shorten(printable(self.name)), self.kind, "x".join(map(str, self.shape))),
            *(f"{self.macs:,}", f"{self.clocks:,}"),
            f"{self.utilisation:.1%}" if self.utilisation else "-",
            *(f"{self.read_bytes:,}", f"{self.written_bytes:,}"),
            *(f"{self.microjoules:,.3f}", f"{self.error:.2%}"),
        )


def shown(layers: Sequence[LayerReport]) -> list[LayerReport]:
    """A row for each layer or, if there are too many to read, for all that are alike."""
    if len(layers) <= MOST_ROWS:
        return list(layers)
    alike: dict[object, list[LayerReport]] = defaultdict(list)
    for layer in layers:
        alike[layer.kind, layer.shape, layer.macs, layer.mapping].append(layer)
    return [
        replace(
            first,
            kind=f"{len(others) + 1:,} x {first.kind}" if others else first.kind,
            error=max(layer.error for layer in (first, *others)),
            **_sums([first, *others]),
        )
        for first, *others in alike.values()
    ]


def _sums(layers: Sequence[LayerReport]) -> dict[str, Any]:
    return {key: sum(getattr(layer, key) for layer in layers) for key in _ADDITIVE}


def render_text(rows: Sequence[LayerReport], answered: dict[str, str], notes: Sequence[str]) -> str:
    """The last row is the total."""
    heading, *body, total = _align([HEADINGS, *(row.cells() for row in rows)])
    rule = "-" * _width(heading)
    summary = (
        textwrap.fill(f"{name:<12} {answer}", _LINE_CHARACTERS, subsequent_indent=" " * 13)
        for name, answer in answered.items()
    )
    return "\n".join([heading, rule, *body, rule, total, "", *summary, "", *map(printable, notes)])


def _shorten(name: str) -> str:
    """Exporters write names of hundreds of characters, which differ at either end.

    TensorFlow joins those of fused nodes with semicolons, and the first tells them apart.
    """
    if len(name) > _NAME_CHARACTERS and ";" in name[1:]:
        return f"{name.partition(';')[0][: _NAME_CHARACTERS - 3]}..."
    half = (_NAME_CHARACTERS - 3) // 2
    return name if len(name) <= _NAME_CHARACTERS else f"{name[:half]}...{name[-half - 1 :]}"


def _width(text: str) -> int:
    """Columns on a terminal, where accents take none and East Asian characters two."""
    return sum(
        1 + (unicodedata.east_asian_width(letter) in "WF") - bool(unicodedata.combining(letter))
        for letter in text
    )


def _align(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]

    def pad(column: int, cell: str) -> str:
        space = " " * (widths[column] - _width(cell))
        return cell + space if column < TEXT_COLUMNS else space + cell

    return ["  ".join(pad(column, cell) for column, cell in enumerate(row)) for row in rows]
