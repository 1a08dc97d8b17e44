"""Draw the manual's timing diagrams: each WaveDrom source in docs/diagrams becomes an SVG."""

import sys
from pathlib import Path

import wavedrom

from digital_neuron.files.atomic import write_atomically
from dn_tools.checkout import ROOT, exit_status

SOURCES = sorted((ROOT / "docs" / "diagrams").glob("*.json"))


def drawn(source: Path) -> str:
    """On white, so that it can be read on a dark page too."""
    drawing = wavedrom.render(source.read_text())
    drawing.elements.insert(0, drawing.rect(size=("100%", "100%"), fill="white"))
    return f"{drawing.tostring()}\n"


def main() -> int:
    for source in SOURCES:
        write_atomically(source.with_suffix(".svg"), drawn(source))
        print(source.with_suffix(".svg").relative_to(ROOT))
    return 0


if __name__ == "__main__":
    sys.exit(exit_status(main))
