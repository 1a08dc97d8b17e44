"""`make fpga`: the system's area on an ECP5."""

import argparse
import json
import sys
from dataclasses import asdict, astuple, dataclass, field, replace
from typing import Any

from digital_neuron.files.atomic import write_atomically
from dn_models.geometry import Hardware
from dn_tools.blocks import Block, Target, map_design
from dn_tools.checkout import BUILD, exit_status
from dn_tools.fpga.area import ECP5, area_by_block
from dn_tools.fpga.pack import packed_luts
from dn_tools.fpga.variant import LENET_SIZED, fpga_files
from dn_tools.table import markdown

MOST_LUTS = 110_000
"""After packing, with room to spare in the paper's FPGA of 114,480."""


@dataclass
class Findings:
    figures: dict[str, Any] = field(default_factory=dict)
    misses: list[str] = field(default_factory=list)


def report_area(top: Block, target: Target, limit: int | None, findings: Findings) -> None:
    design = map_design(top, target)
    areas = area_by_block(design)
    headings = ["Block", "LUT4", "Logic", "Carry", "LUT RAM", "Flip-flops", "Block RAM", "DSP"]
    rows = [(name, area.luts, *astuple(area)) for name, area in areas.items()]
    print(markdown(headings, rows), end="\n\n", flush=True)
    figures = {name: {"luts": area.luts, **asdict(area)} for name, area in areas.items()}
    findings.figures |= figures.pop("Total") | {"blocks": figures}
    total, packed = areas["Total"], packed_luts(top, design)
    print(f"{packed:,} LUTs after nextpnr's packing", end="\n\n", flush=True)
    findings.figures["packed_luts"] = packed
    if total.dsps:
        findings.misses.append(f"the design uses {total.dsps} DSP blocks")
    if limit and packed > limit:
        findings.misses.append(f"{packed:,} LUTs are more than {limit:,}")


def main() -> int:
    """Return 1 if the design has a DSP block, or outgrows the paper's FPGA."""
    parser = argparse.ArgumentParser(prog="python -m dn_tools.fpga", description=__doc__)
    parser.add_argument("--weights", type=int, choices=(5, 8), default=5)
    parser.add_argument("--nts", type=int, choices=(1, 2, 4), default=4)
    parser.add_argument("--generic", action="store_true", help="leave out the files of fpga/")
    options = parser.parse_args()
    hardware = replace(LENET_SIZED, weight_bits=options.weights, nts=options.nts)
    top = _top(hardware)
    target = ECP5 if options.generic else replace(ECP5, files=fpga_files())
    findings = Findings({"parameters": hardware.parameters})
    is_papers = options.weights == 5 and not options.generic
    report_area(top, target, MOST_LUTS if is_papers else None, findings)
    write_atomically(BUILD / "fpga.json", json.dumps(findings.figures, indent=1) + "\n")
    for line in findings.misses:
        print(f"FAILED: {line}", file=sys.stderr)
    return 1 if findings.misses else 0


def _top(hardware: Hardware) -> Block:
    return Block("dn_top", tuple(sorted(hardware.parameters.items())))


if __name__ == "__main__":
    sys.exit(exit_status(main))
