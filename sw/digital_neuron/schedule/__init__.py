"""Turn an integer network into a program for one configuration of the hardware.

Start at passes.py, which runs these in order. docs/mapping.md has the pictures.

    simplify  remove constant and unread channels       simplify.py
    lower     layers, as sums of convolutions           lowering.py, gates.py, resampling.py
    layouts   a layout for each tensor                  planning.py
    cascades  chains of layers that run in stripes      cascades.py, stripes.py
    allocate  addresses, by live range                  allocation.py
    map       an unrolling and loop nests for each      mapping.py, loop_nests.py
    pack      weights, parameters and tables            coefficients.py, rows.py
    tile      tiles that fit the slots and buffers      tiling.py, pieces.py
    emit      jobs, loads and stores                    emitter.py, jobs.py, transfers.py, banks.py
    order     one stream, with its waits                ordering.py, hazards.py

cost.py is the cost model by which they choose, and timeline.py the exact clocks of the result.
"""

from digital_neuron.schedule.cost import Memory
from digital_neuron.schedule.layout import Layout
from digital_neuron.schedule.lowering import Mode
from digital_neuron.schedule.passes import PASSES, listings, schedule
from digital_neuron.schedule.prediction import LayerCost, Prediction, predict
from digital_neuron.schedule.program import Program
from dn_models.geometry import Hardware

__all__ = [
    "PASSES",
    "Hardware",
    "LayerCost",
    "Layout",
    "Memory",
    "Mode",
    "Prediction",
    "Program",
    "listings",
    "predict",
    "schedule",
]
