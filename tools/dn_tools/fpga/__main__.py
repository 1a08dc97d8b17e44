"""`make fpga`: the system's area on an ECP5."""

import argparse
import sys
from dataclasses import replace

from dn_tools.blocks import Block, map_design
from dn_tools.checkout import BUILD, exit_status, write_json
from dn_tools.fpga.area import ECP5, area_by_block
from dn_tools.fpga.pack import packed_luts
from dn_tools.fpga.variant import LENET_SIZED, fpga_files
from dn_tools.table import markdown

MOST_LUTS = 112_500
"""After packing, with room to spare in the paper's FPGA of 114,480."""
_HEADINGS = ("Block", "LUT4", "Logic", "Carry", "LUT RAM", "Flip-flops", "Block RAM", "DSP")


def main() -> int:
    """Return 1 if the design has a DSP block, or outgrows the paper's FPGA."""
    parser = argparse.ArgumentParser(prog="python -m dn_tools.fpga", description=__doc__)
    parser.add_argument("--weights", type=int, choices=(5, 8), default=5)
    parser.add_argument("--nts", type=int, choices=(1, 2, 4), default=4)
    parser.add_argument("--generic", action="store_true", help="leave out the files of fpga/")
    options = parser.parse_args()
    hardware = replace(LENET_SIZED, weight_bits=options.weights, nts=options.nts)
    top = Block.of("dn_top", hardware.parameters)
    design = map_design(top, ECP5 if options.generic else replace(ECP5, files=fpga_files()))
    areas = area_by_block(design)
    rows = ((name, *area.values()) for name, area in areas.items())
    print(markdown(_HEADINGS, rows), end="\n\n", flush=True)
    total, packed = areas.pop("Total"), packed_luts(top, design)
    print(f"{packed:,} LUTs after nextpnr's packing", end="\n\n", flush=True)
    figures = {"parameters": hardware.parameters, **total, "blocks": areas, "packed_luts": packed}
    write_json(BUILD / "fpga.json", figures)
    misses = [f"the design uses {total['dsps']} DSP blocks"] if total["dsps"] else []
    if options.weights == 5 and not options.generic and packed > MOST_LUTS:
        misses.append(f"{packed:,} LUTs are more than {MOST_LUTS:,}")
    for line in misses:
        print(f"FAILED: {line}", file=sys.stderr)
    return 1 if misses else 0


if __name__ == "__main__":
    sys.exit(exit_status(main))
