"""Energy as stacked bars in SVG: one for each network, and under it one for each layer."""

from collections.abc import Iterator, Mapping
from xml.sax.saxutils import escape

from digital_neuron.messages.printable import printable
from dn_tools.energy.chip import Figures

_PARTS = {
    "Lanes": ("#d55e00", ("lanes",)),
    "Feed": ("#e69f00", ("feed",)),
    "Other logic": ("#f0e442", ("accumulators", "results", "memory_ports", "control")),
    "Clock": ("#999999", ("clock",)),
    "Feature map": ("#0072b2", ("feature_map",)),
    "Slots": ("#56b4e9", ("slots",)),
    "w bank": ("#009e73", ("weights",)),
    "Other RAM": ("#cc79a7", ("outbound", "program", "biases", "scales", "tables", "ram_pins")),
}
_LABEL, _BAR, _WIDTH, _ROW, _KEY = 190, 560, 840, 22, 102
_NAME_CHARACTERS = 26


def draw(networks: Mapping[str, Figures], layers: bool) -> str:
    """A network's bar has the full width, and its layers' bars are to the same scale."""
    rows = [
        (name, figures, network["microjoules"], figures is network)
        for network in networks.values()
        for name, figures in (
            (network["title"], network),
            *((layer["name"], layer) for layer in network["layers"] if layers and layer["clocks"]),
        )
    ]
    height = _ROW * (len(rows) + 2)
    lines = [
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {_WIDTH} {height}" width="{_WIDTH}"'
        ' font-family="sans-serif" font-size="13">',
        "<title>Energy of one inference, by block</title>",
        _box(0, 0, _WIDTH, height, "white"),
    ]
    for number, (title, (colour, _)) in enumerate(_PARTS.items()):
        lines += [_box(10 + _KEY * number, 8, 12, 12, colour), _text(26 + _KEY * number, 19, title)]
    for number, row in enumerate(rows):
        lines += _bar(_ROW * number + 36, *row)
    return "\n".join([*lines, "</svg>\n"])


def _bar(y: float, name: str, figures: Figures, whole: float, bold: bool) -> Iterator[str]:
    x: float = _LABEL
    shown = name if len(name) <= _NAME_CHARACTERS else f"...{name[3 - _NAME_CHARACTERS :]}"
    yield _text(10 if bold else 20, y + 12, printable(shown), bold)
    for colour, blocks in _PARTS.values():
        width = _BAR * sum(figures["blocks"][block] for block in blocks) / whole
        yield _box(x, y, width, 16, colour)
        x += width
    yield _text(x + 6, y + 12, f"{figures['microjoules']:.3g} µJ", bold)


def _box(x: float, y: float, width: float, height: float, colour: str) -> str:
    return f'<rect x="{x:.1f}" y="{y}" width="{width:.1f}" height="{height}" fill="{colour}"/>'


def _text(x: float, y: float, text: str, bold: bool = False) -> str:
    weight = ' font-weight="bold"' * bold
    return f'<text x="{x:.1f}" y="{y}"{weight}>{escape(text)}</text>'
