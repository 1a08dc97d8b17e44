"""One network's energy on the netlist, by block and by layer, beside `report`'s estimate."""

from collections import Counter

import numpy as np
from numpy.typing import NDArray

from digital_neuron.schedule import Prediction, Program, predict
from digital_neuron.schedule.energy.activity import Access, Activity, Event, Ram, Way
from digital_neuron.schedule.energy.estimate import program_activity
from digital_neuron.schedule.energy.process import load_process
from dn_models import inference
from dn_models.geometry import ceil_div
from dn_tools.energy.chip import LOGIC, Chip, Figures
from dn_tools.energy.simulation import BLOCKS, run_netlist
from dn_tools.energy.workloads import Workload

PROJECTED = "65nm"
REPLAYS = 512
"""About so many clocks of a network are played again with delays."""
_ENOUGH_CLOCKS = 4000
"""A short network runs on more samples, up to so many clocks in all."""


def measure(chip: Chip, workload: Workload, program: Program, replays: int = REPLAYS) -> Figures:
    """Energies are in microjoules, for one warm run."""
    prediction, hardware = predict(program), program.hardware
    warm = min(len(workload.x[0]), max(_ENOUGH_CLOCKS // prediction.clocks, 1))
    # The cold run is not measured, and a blank sample is the quickest to simulate.
    x = [np.concatenate([np.zeros_like(each[:1]), each[:warm]]) for each in workload.x]
    runs = run_netlist(chip, program, prediction, x, ceil_div(warm * prediction.clocks, replays))
    expected = inference.run_outputs(workload.network, *x)
    wrong = sum(np.count_nonzero(a != b) for a, b in zip(runs.outputs, expected, strict=True))

    owners = np.tile(_owners(prediction), warm)
    by_layer = _by_layer(runs.log.ravel(), owners, len(prediction.layers))
    by_layer = {block: picojoules / warm / 1e6 for block, picojoules in by_layer.items()}
    blocks = {block: float(each.sum()) for block, each in by_layer.items()}
    bits = runs.log["rams"]["bits"].sum(axis=(0, 1), dtype=float) / warm
    accesses = {
        Access(way, ram): bits[r, w] for r, ram in enumerate(Ram) for w, way in enumerate(Way)
    }

    process, projection = load_process(), load_process(PROJECTED)
    total, macs = sum(blocks.values()), workload.network.macs
    projected = projection.logic * sum(blocks[block] for block in (*LOGIC, "clock"))
    projected += sum(n * projection.price(access, hardware) for access, n in accesses.items()) / 1e6
    activities = program_activity(program, prediction)
    estimates = [process.picojoules(activity, hardware) / 1e6 for activity in activities]
    counted: Activity = sum(activities, Counter())
    return {
        "title": workload.title,
        "microjoules": total,
        "gmacs_per_watt": macs / total / 1000,
        "projected_microjoules": projected,
        "projected_gmacs_per_watt": macs / projected / 1000,
        "estimated_microjoules": sum(estimates),
        "off_chip_microjoules": (prediction.read_bytes + prediction.written_bytes)
        * process.off_chip
        / 1e6,
        "mismatches": int(wrong),
        "samples": warm,
        "macs": macs,
        "clocks": prediction.clocks,
        "clocked_flip_flops": float(runs.log["clocked"].mean(dtype=float)),
        "blocks": blocks,
        "layers": [
            {
                "name": layer.name,
                "clocks": layer.clocks,
                "microjoules": float(sum(each[index] for each in by_layer.values())),
                "estimated_microjoules": estimates[index],
                "blocks": {block: float(each[index]) for block, each in by_layer.items()},
            }
            for index, layer in enumerate(prediction.layers)
        ],
        "ram_bits": {
            f"{access.ram} {access.way.name.lower()}": {"measured": n, "counted": counted[access]}
            for access, n in accesses.items()
        },
        "events": {event: counted[event] for event in Event},
    }


def _owners(prediction: Prediction) -> NDArray[np.int64]:
    """The layer that has each clock."""
    layers, clocks = zip(*prediction.turns, strict=True)
    return np.repeat(layers, clocks)


def _by_layer(log: NDArray[np.void], owners: NDArray[np.int64], layers: int) -> dict[str, NDArray]:
    """Each block's picojoules in each layer.

    Every clock gives the energy of its edges without glitches. That is scaled by what glitches did
    to the same block in the layer's replayed clocks, to which one average clock is added in case
    the block was still in all of them.
    """

    def summed(values: NDArray) -> NDArray:
        return np.bincount(owners, values, layers)

    def with_glitches(block: int) -> NDArray:
        settled = log["settled"][:, block]
        over, under = summed(log["with_glitches"][:, block]), summed(settled * log["replayed"])
        if not under.any():
            return summed(settled)
        share = 1 / log["replayed"].sum()
        return summed(settled) * (over + share * over.sum()) / (under + share * under.sum())

    return {
        **{block: with_glitches(index) for index, block in enumerate(BLOCKS)},
        "clock": summed(log["clock"]),
        **{str(ram): summed(log["rams"]["energy"][:, n].sum(axis=1)) for n, ram in enumerate(Ram)},
    }
