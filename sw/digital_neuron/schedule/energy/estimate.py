"""The activity of a whole program, layer by layer."""

import numpy as np
from numpy.typing import NDArray

from digital_neuron.schedule.energy.activity import (
    Access,
    Activity,
    Ram,
    Way,
    clock_activity,
    instruction_activity,
    job_activity,
    transfer_activity,
)
from digital_neuron.schedule.prediction import Prediction
from digital_neuron.schedule.program import Program
from digital_neuron.schedule.timeline import fetched_again
from dn_models import psi
from dn_models.geometry import BEAT, TABLE_ENTRIES
from dn_models.isa import Job, Load, Region, Store, Target
from dn_models.packing import unpack_weights, widen_six_bits


def program_activity(program: Program, prediction: Prediction) -> list[Activity]:
    """That of each layer in a warm run. A transfer counts for the layer that it serves."""
    hardware = program.hardware
    layers = [clock_activity(layer.clocks, hardware) for layer in prediction.layers]
    terms = np.zeros(hardware.w_rows)
    set_up = len(program.instructions) - len(program.owners)
    fetched = fetched_again(program.header, hardware)
    for index, instruction in enumerate(program.instructions):
        if isinstance(instruction, Load) and instruction.target == Target.WEIGHTS:
            loaded = _loaded_terms(instruction, program)
            terms[(instruction.local + np.arange(len(loaded))) % hardware.w_rows] = loaded
        if index < set_up:
            continue
        layer = layers[program.owners[index - set_up]]
        layer.update(instruction_activity(instruction, fetched))
        if isinstance(instruction, Job):
            rows = (instruction.w_row + np.arange(instruction.weight_rows)) % hardware.w_rows
            busy = terms[rows].mean() if len(rows) else 0
            layer.update(job_activity(instruction, hardware, round(busy)))
        elif isinstance(instruction, Load | Store):
            layer.update(transfer_activity(instruction, hardware))
            if isinstance(instruction, Load) and instruction.target == Target.TABLE:
                masks = _loaded_beats(instruction, program)[:: hardware.table_beats]
                tables = int(np.unpackbits(masks[:, : hardware.nts]).sum())
                layer[Access(Way.WRITE, Ram.TABLES)] += tables * TABLE_ENTRIES * 8
    return layers


def _loaded_terms(load: Load, program: Program) -> NDArray[np.int64]:
    """The terms that are not 0 in each row. A gate's weights are made at run time: one a sum."""
    hardware = program.hardware
    bits = hardware.weight_bits
    if load.region != Region.IMAGE:
        rows = -(-load.rows * load.beats // hardware.weight_beats)
        return np.full(rows, hardware.accumulators * psi.term_count(bits))
    beats = _loaded_beats(load, program)
    weights = unpack_weights(widen_six_bits(beats, hardware) if load.six_bits else beats, hardware)
    every = np.arange(-(1 << bits - 1), 1 << bits - 1)
    return np.count_nonzero(psi.decompose(every, bits), axis=1)[weights - every[0]].sum(axis=1)


def _loaded_beats(load: Load, program: Program) -> NDArray[np.uint8]:
    starts = load.offset + load.stride * np.arange(load.rows)
    image = np.frombuffer(program.image, np.uint8).reshape(-1, BEAT)
    return image[np.add.outer(starts, np.arange(load.beats)).ravel()]
