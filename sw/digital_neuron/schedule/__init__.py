"""Turn an integer network into a program for one configuration of the hardware.

    stages    layers, as sums of convolutions      operands.py
    plan      a layout for each tensor, a mapping  planner.py, mapping.py, walks.py
              onto the lanes for each stage
    place     on chip or in memory                 placement.py
    rows      weights and parameters, lane by lane rows.py
    emit      tiles, and the jobs, loads and       tiling.py, jobs.py, emitter.py
              stores of each
    order     one stream, with its waits           hazards.py, ordering.py
    predict   clocks, without simulating           timeline.py, prediction.py

docs/mapping.md has the pictures.
"""

from digital_neuron.schedule.hardware import Hardware
from digital_neuron.schedule.layout import Layout
from digital_neuron.schedule.prediction import LayerCost, Prediction, predict
from digital_neuron.schedule.program import Program, schedule

__all__ = ["Hardware", "LayerCost", "Layout", "Prediction", "Program", "predict", "schedule"]
