"""Read a user's samples and labels, in any of the usual formats, to fit a network's input."""

from digital_neuron.samples.layout import LAYOUTS, Layout, Target
from digital_neuron.samples.source import Samples, open_samples

__all__ = ["LAYOUTS", "Layout", "Samples", "Target", "open_samples"]
