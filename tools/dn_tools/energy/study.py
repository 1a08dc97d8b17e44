"""Some networks on one build of the chip: all that goes into build/energy.json."""

from collections import Counter
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor

from digital_neuron.api.options import blaming
from digital_neuron.messages.errors import CheckError, UserError
from digital_neuron.schedule import Mode, predict, schedule
from digital_neuron.schedule.energy.activity import Activity
from digital_neuron.schedule.energy.estimate import program_activity
from digital_neuron.schedule.energy.process import load_process
from digital_neuron.sim.verilator import job_count
from dn_models.geometry import Hardware
from dn_models.network import Network
from dn_tools.energy.chip import Figures, map_chip
from dn_tools.energy.figures import PROJECTED, REPLAYS, measure
from dn_tools.energy.multipliers import stand_ins
from dn_tools.energy.workloads import Workload
from dn_tools.synth.library import library_file

WEIGHT_BITS = 5
"""As in the paper's Table IV."""
SCHEDULE: Mode = "energy"
PARAMETERS = {"W_ROWS": 512, "FMAP_BYTES": 65536, "ONE_PORT": 1}
"""A chip for the five networks: it holds all their weights, so its w bank needs only one port."""
MOST_CLOCKS = 1_000_000
"""So many take about twenty minutes."""


def study(
    workloads: Mapping[str, Workload],
    hardware: Hardware,
    mode: Mode,
    gated: bool = True,
    multipliers: str | None = None,
    replays: int = REPLAYS,
) -> Figures:
    programs = {}
    for key, workload in workloads.items():
        with blaming(key):
            programs[key] = schedule(workload.network, hardware, mode)
            if (clocks := predict(programs[key]).clocks) > MOST_CLOCKS:
                raise UserError(
                    f"takes {clocks:,} clocks, and the limit for a netlist is {MOST_CLOCKS:,}; "
                    "`digital-neuron report` estimates its energy"
                )
    chip = map_chip(hardware, library_file(), gated, stand_ins(multipliers) if multipliers else {})

    def run(key: str) -> Figures:
        return measure(chip, workloads[key], programs[key], replays)

    with ThreadPoolExecutor(job_count()) as pool:
        networks = dict(zip(workloads, pool.map(run, workloads), strict=True))
    for key, workload in workloads.items():
        if workload.whole:
            networks[key]["whole_layer"] = _estimate(workload.whole, hardware, mode)
    return {
        "networks": networks,
        "parameters": hardware.parameters,
        "schedule": mode,
        "gated": gated,
        "multipliers": multipliers,
        "chip": chip.figures,
    }


def check_outputs(results: Figures) -> None:
    if wrong := [key for key, each in results["networks"].items() if each["mismatches"]]:
        raise CheckError(f"the netlist's outputs are not the model's on {', '.join(wrong)}")


def _estimate(network: Network, hardware: Hardware, mode: Mode) -> Figures:
    program = schedule(network, hardware, mode)
    activity: Activity = sum(program_activity(program, predict(program)), Counter())
    measured, projected = (
        each.picojoules(activity, hardware) for each in (load_process(), load_process(PROJECTED))
    )
    return {
        "estimated_microjoules": measured / 1e6,
        "gmacs_per_watt": 1000 * network.macs / measured,
        "projected_gmacs_per_watt": 1000 * network.macs / projected,
    }
