"""Read a user's samples and labels, in any of the usual formats, to fit a network's input."""

from digital_neuron.samples.layout import LAYOUTS, Layout, Target
from digital_neuron.samples.source import Data, Samples, open_samples
from digital_neuron.samples.target import target_of

__all__ = ["LAYOUTS", "Data", "Layout", "Samples", "Target", "open_samples", "target_of"]
