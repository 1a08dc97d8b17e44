"""Turn an integer network into a program for one configuration of the hardware.

Start at passes.py, which lists the passes. docs/design/mapping.md says what each decides. They lie
in four folders, none of which imports another:

    graph/     simplify, lower
    lanes/     layouts, map
    memory/    cascades, allocate, tile
    codegen/   pack, emit, order

The files beside them are the data that the passes hand on, from operations.py to program.py. Of the
rest, cost.py is the cost model by which passes choose, and timeline.py gives exact clocks.
Any pass may use energy/, which estimates what a program costs in energy.
"""

from digital_neuron.schedule.codegen.banks import LEAST_RING
from digital_neuron.schedule.cost import Memory
from digital_neuron.schedule.layout import Layout
from digital_neuron.schedule.operations import Mode, StatePlace
from digital_neuron.schedule.passes import PASSES, listings, schedule
from digital_neuron.schedule.prediction import LayerCost, Prediction, predict
from digital_neuron.schedule.program import Program
from dn_models.geometry import Hardware

__all__ = [
    "LEAST_RING",
    "PASSES",
    "Hardware",
    "LayerCost",
    "Layout",
    "Memory",
    "Mode",
    "Prediction",
    "Program",
    "StatePlace",
    "listings",
    "predict",
    "schedule",
]
