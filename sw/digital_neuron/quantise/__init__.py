"""Turn a float graph into an integer network. docs/design/quantisation.md explains the method."""

from digital_neuron.quantise.calibration import sample_limit
from digital_neuron.quantise.pipeline import quantise

__all__ = ["quantise", "sample_limit"]
