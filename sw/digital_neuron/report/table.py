"""The figures of a report, and their layout as plain text."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

from digital_neuron.compiled import CompiledNetwork
from digital_neuron.printable import printable
from digital_neuron.schedule import Program, predict
from digital_neuron.schedule.hardware import LANES
from dn_models.network import Conv, Layer
from dn_models.window import Shape

HEADINGS = (
    *("Layer", "Type", "Output shape"),
    *("MACs", "Clocks", "Utilisation", "Bytes read", "Bytes written", "Error"),
)
TEXT_COLUMNS = 3
_NAME_CHARACTERS = 40


def utilisation(macs: int, clocks: int) -> float:
    """The share of the lanes' clocks that does the network's multiply-accumulates."""
    return macs / (LANES * clocks) if clocks else 0.0


@dataclass(frozen=True)
class LayerReport:
    """One row. `error` is relative to the float model, and includes that of earlier layers."""

    name: str
    kind: str
    shape: Shape
    macs: int
    clocks: int
    read_bytes: int
    written_bytes: int
    error: float
    mapping: str

    @property
    def utilisation(self) -> float:
        """0 for a layer that has no clocks of its own."""
        return utilisation(self.macs, self.clocks)

    def cells(self) -> tuple[str, ...]:
        """The row under HEADINGS."""
        return (
            *(_shorten(printable(self.name)), self.kind, "x".join(map(str, self.shape))),
            *(f"{self.macs:,}", f"{self.clocks:,}"),
            f"{self.utilisation:.1%}" if self.utilisation else "-",
            *(f"{self.read_bytes:,}", f"{self.written_bytes:,}", f"{self.error:.2%}"),
        )


@dataclass(frozen=True)
class Report:
    """Every layer, and the whole network as one more row."""

    name: str
    layers: tuple[LayerReport, ...]
    total: LayerReport
    notes: tuple[str, ...]

    def __str__(self) -> str:
        rows = [HEADINGS, *(row.cells() for row in (*self.layers, self.total))]
        lines = _align(rows)
        rule = "-" * _width(lines[0])
        notes = map(printable, self.notes)
        return "\n".join([lines[0], rule, *lines[1:-1], rule, lines[-1], "", *notes])


def make_report(name: str, compiled: CompiledNetwork, program: Program, mode: str) -> Report:
    """Gather the scheduler's prediction and the quantiser's measurements."""
    network, errors = compiled.network, compiled.quality.layer_errors
    prediction = predict(program)
    layers = tuple(
        LayerReport(
            name=layer.name,
            kind=_kind(layer, network.shapes[layer.inputs[0]]),
            shape=shape,
            macs=macs,
            clocks=cost.clocks,
            read_bytes=cost.read_bytes,
            written_bytes=cost.written_bytes,
            error=error,
            mapping=cost.mapping,
        )
        for layer, shape, macs, cost, error in zip(
            network.layers,
            network.shapes[1:],
            network.layer_macs,
            prediction.layers,
            errors,
            strict=True,
        )
    )
    total = LayerReport(
        name="Total",
        kind="",
        shape=network.shapes[-1],
        macs=network.macs,
        clocks=prediction.clocks,
        read_bytes=sum(layer.read_bytes for layer in layers),
        written_bytes=sum(layer.written_bytes for layer in layers),
        error=errors[-1],
        mapping="",
    )
    setting = (
        f"Clocks are predicted for {network.weight_bits}-bit weights and the {mode} schedule. "
        f"The memory image is {len(program.image):,} bytes."
    )
    return Report(name, layers, total, (setting, *compiled.summary(), *compiled.warnings()))


def _shorten(name: str) -> str:
    """Exporters write names of hundreds of characters, which differ at either end.

    TensorFlow joins those of fused nodes with semicolons, and the first tells them apart.
    """
    if len(name) > _NAME_CHARACTERS and ";" in name[1:]:
        return f"{name.partition(';')[0][: _NAME_CHARACTERS - 3]}..."
    half = (_NAME_CHARACTERS - 3) // 2
    return name if len(name) <= _NAME_CHARACTERS else f"{name[:half]}...{name[-half - 1 :]}"


def _kind(layer: Layer, input_shape: Shape) -> str:
    if not isinstance(layer, Conv):
        return type(layer).__name__
    kernel = layer.window.kernel
    residual = "" if layer.residual_gain is None else " + Add"
    if layer.groups == 1 and kernel == input_shape[:2] and not any(layer.window.pads):
        return f"Dense{residual}"
    family = "Depthwise" if layer.groups == input_shape[2] > 1 else "Conv"
    return f"{family} {kernel[0]}x{kernel[1]}{residual}"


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
