"""Build the RISC-V SoC for a board, and firmware to go with it."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from digital_neuron.messages.errors import CheckError
from dn_tools.bitstream import artix7, ecp5
from dn_tools.bitstream.gateware import generate
from dn_tools.checkout import BUILD, exit_status, write_json
from dn_tools.soc.board import BOARDS
from dn_tools.soc.compiler import compile_firmware, compile_server, require_tools
from dn_tools.soc.workload import add_options, workload_of


def main(argv: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(argv)
    board = BOARDS[options.board]
    board = board._replace(accelerator_mhz=options.clock_mhz or board.accelerator_mhz)
    require_tools()
    workload, folder = workload_of(options), options.build.absolute() / "bitstream"
    parameters, firmware = workload.program.hardware.parameters, folder / "firmware"
    folder.with_suffix(".json").unlink(missing_ok=True)
    firmware.mkdir(parents=True, exist_ok=True)

    gateware = generate(options.board, board, parameters, folder)
    workload.export(firmware)
    inputs = len(workload.program.input_layouts)
    compile_firmware(workload.sources, workload.samples, inputs, firmware)
    compile_server(firmware)
    if board.family == "ecp5":
        outcome = ecp5.build(gateware, options.seed, options.router)
    else:
        outcome = artix7.build(gateware)
    result = {
        "board": options.board,
        "device": board.device,
        "nts": parameters["NTS"],
        "clock_mhz": gateware.accelerator_mhz,
        "firmware": str(firmware / "firmware.bin"),
        "server": str(firmware / "server.bin"),
        "parameters": parameters,
    }
    write_json(folder.with_suffix(".json"), {**result, **outcome.figures})
    if outcome.fault:
        raise CheckError(outcome.fault)
    print(f"{outcome.summary}\nThis design has never run on a real {board.title}.")
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m dn_tools.bitstream", description=__doc__)
    add_options(parser)
    add = parser.add_argument
    add("--board", type=str.lower, choices=BOARDS, default="ulx3s", help="default: ulx3s")
    add("--clock-mhz", type=int, choices=range(20, 101), metavar="N", help="the accelerator's")
    add("--seed", type=int, default=1, help="of nextpnr's placer")
    add("--router", choices=("router1", "router2"), default="router2", help="of nextpnr")
    add("--build", type=Path, default=BUILD, metavar="FOLDER", help="for the results")
    return parser


if __name__ == "__main__":
    sys.exit(exit_status(main))
