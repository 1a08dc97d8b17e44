"""Read a user's samples and labels, in any of the usual formats, to fit a network's input."""

from digital_neuron.samples.class_names import check_class_names, read_class_names
from digital_neuron.samples.classes import Classes
from digital_neuron.samples.inputs import InputSamples, NamedData, open_inputs
from digital_neuron.samples.layout import AxisOrder, SampleSpec
from digital_neuron.samples.rows import shows_order
from digital_neuron.samples.source import Data, Samples, open_samples

__all__ = [
    "AxisOrder",
    "Classes",
    "Data",
    "InputSamples",
    "NamedData",
    "SampleSpec",
    "Samples",
    "check_class_names",
    "open_inputs",
    "open_samples",
    "read_class_names",
    "shows_order",
]
