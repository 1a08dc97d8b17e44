"""The same system with exact multipliers in its lanes, and a w bank no wider than they need."""

import re
from pathlib import Path

from digital_neuron.sim.cache import cached, digest
from digital_neuron.sim.sources import rtl_folder

CODE_BITS = {"trimmed": "((wb) == 8 ? 12 : 7)", "multiplier": "(wb)"}
"""What each stores of a weight, by its name in synth/designs.py. The first has the best element,
and the second the narrowest w bank."""
_WIDTHS = "include/dn_psi.vh"
_PLACES = {"dn_element.v": "tile", "dn_weight_decoder.v": "arith"}


def stand_ins(name: str) -> dict[str, Path]:
    """The files to put over the RTL. The baselines are among them so that an edit is noticed."""
    widths = (rtl_folder() / _WIDTHS).read_text()
    widths = re.sub(r"(?<=`define DN_CODE_BITS\(wb\) ).*", CODE_BITS[name], widths)

    def fill(folder: Path) -> None:
        (folder / "widths.vh").write_text(widths)

    own = Path(__file__).with_name("hdl") / name
    return {
        f"rtl/{_WIDTHS}": cached(f"energy-widths-{digest(widths)}", fill) / "widths.vh",
        **{f"rtl/{folder}/{file}": own / file for file, folder in _PLACES.items()},
        **{
            f"rtl/baseline/{path.name}": path
            for path in sorted(rtl_folder().glob(f"baseline/dn_{name}_*"))
        },
    }
