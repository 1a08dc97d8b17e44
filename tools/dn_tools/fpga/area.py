"""Area on an ECP5, counted in four-input LUTs."""

from collections import Counter
from collections.abc import Mapping

from digital_neuron.messages.errors import CheckError
from dn_tools.blocks import BLOCKS, Block, Mapped, Technology, copies

# ABC9, the default, spends LUTs on speed everywhere. This asks for the fewest.
FEWEST_LUTS = "+strash;if,-a,-K,4;mfs2,-a"
ECP5 = Technology(
    "ecp5",
    [
        # The paper's FPGA has no LUT RAM: there, every dn_ram would be block RAM too.
        'setattr -set ram_style "block" m:*.words',
        # No -nodsp: a multiplier, if there were one, would show as a DSP block.
        "synth_lattice -family ecp5 -nowidelut -run :map_luts",
        f"abc -lut 4 -script {FEWEST_LUTS}; clean",
        "synth_lattice -family ecp5 -nowidelut -run map_cells:check",
    ],
)

# What each primitive takes: a carry cell is two LUTs, and a 16 x 4 LUT RAM takes four for its
# bits and blocks two more with its write port.
_COSTS = {
    "LUT4": ("logic", 1),
    "CCU2C": ("carry", 2),
    "TRELLIS_DPR16X4": ("lut_ram", 6),
    "TRELLIS_FF": ("flip_flops", 1),
    "DP16KD": ("block_rams", 1),
    "PDPW16KD": ("block_rams", 1),
    "MULT18X18D": ("dsps", 1),
}


def area_of(cells: Mapping[str, int]) -> dict[str, int]:
    """How much of each resource they take. "luts" is the sum of the three that are LUTs."""
    used = {resource: 0 for resource, _ in _COSTS.values()}
    for cell, count in cells.items():
        if cell not in _COSTS:
            raise CheckError(f"the netlist has {count} of {cell}, whose area is not known")
        resource, each = _COSTS[cell]
        used[resource] += each * count
    return {"luts": used["logic"] + used["carry"] + used["lut_ram"], **used}


def area_by_block(design: Mapping[Block, Mapped]) -> dict[str, dict[str, int]]:
    """All copies of each block together, and last the total."""
    cells: dict[str, Counter[str]] = {title: Counter() for title in BLOCKS.values()}
    for block, mapped in design.items():
        times = copies(design, block)
        title = BLOCKS.get(block.module, block.module)
        cells.setdefault(title, Counter()).update({c: n * times for c, n in mapped.cells.items()})
    cells["Total"] = sum(cells.values(), Counter())
    return {title: area_of(used) for title, used in cells.items() if used}
