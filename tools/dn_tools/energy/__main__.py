"""`make energy`: run networks on the netlist of dn_top, and write build/energy.{json,md,svg}."""

import argparse
import sys
from pathlib import Path
from typing import get_args

from digital_neuron.api.options import hardware_for
from digital_neuron.cli.arguments import parameter_values
from digital_neuron.files.atomic import write_atomically
from digital_neuron.messages.errors import UserError
from digital_neuron.schedule import Mode
from dn_tb.run.command import whole_number
from dn_tools.checkout import BUILD, exit_status, write_json
from dn_tools.energy import chart, manual, report
from dn_tools.energy.figures import REPLAYS
from dn_tools.energy.multipliers import CODE_BITS
from dn_tools.energy.study import PARAMETERS, SCHEDULE, WEIGHT_BITS, check_outputs, study
from dn_tools.energy.workloads import WORKLOADS, Workload, from_file


def main() -> int:
    """An energy is a result, whatever it is. Only a wrong output fails."""
    options = _parser().parse_args()
    if options.publish:
        manual.publish_all()
        return 0
    # A user's network is measured on what `digital-neuron report` would assume.
    mode = options.schedule or ("fast" if options.network else SCHEDULE)
    parameters = ({} if options.network else PARAMETERS) | options.parameters
    if options.weights and parameters.setdefault("WEIGHT_BITS", options.weights) != options.weights:
        raise UserError("WEIGHTS and the parameter WEIGHT_BITS differ")
    workloads = _workloads(options, parameters)
    hardware = hardware_for(next(iter(workloads.values())).network.weight_bits, parameters)
    (BUILD / "energy.json").unlink(missing_ok=True)  # A run that fails must not leave an old one.
    results = study(workloads, hardware, mode, options.gated, options.multipliers, options.replays)

    text = report.render(results)
    write_json(BUILD / "energy.json", results)
    write_atomically(BUILD / "energy.md", text)
    write_atomically(BUILD / "energy.svg", chart.draw(results["networks"], layers=True))
    print(text)
    print(f"The chart is {BUILD / 'energy.svg'}", file=sys.stderr)
    check_outputs(results)
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m dn_tools.energy", description=__doc__)
    add, networks = parser.add_argument, parser.add_mutually_exclusive_group().add_argument
    networks("--network", type=Path, metavar="FILE.dnn", help="in place of the five")
    networks("--only", nargs="+", choices=WORKLOADS, default=WORKLOADS, help="some of the five")
    networks("--publish", action="store_true", help="make every table of the manual, and the fit")
    add("--samples", type=Path, help="for --network, as for `digital-neuron run`; default: noise")
    add("--weights", type=int, choices=(5, 8), help=f"default: the file's, or {WEIGHT_BITS}")
    add("--parameters", type=parameter_values, default={}, metavar="NAME=N,...", help="of dn_top")
    add("--schedule", choices=get_args(Mode), help=f"default: {SCHEDULE}, or with --network fast")
    add("--no-clock-gates", dest="gated", action="store_false", help="clock every flip-flop")
    add("--multipliers", choices=CODE_BITS, help="put exact multipliers in the lanes")
    add(
        "--replays",
        type=whole_number(1),
        default=REPLAYS,
        help="clocks with glitches (default: %(default)s)",
    )
    return parser


def _workloads(options: argparse.Namespace, parameters: dict[str, int]) -> dict[str, Workload]:
    if options.network:
        return {options.network.stem: from_file(options.network, options.samples)}
    if options.samples:
        raise UserError("samples need a network: give DNN as well")
    bits = 8 if parameters.get("WEIGHT_BITS") == 8 else WEIGHT_BITS
    hardware_for(bits, parameters)
    return {key: WORKLOADS[key](bits) for key in options.only}


if __name__ == "__main__":
    sys.exit(exit_status(main))
