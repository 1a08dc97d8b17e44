"""The commands as Python functions, a module each. Notices go to the `digital_neuron` logger."""

from digital_neuron.api.compile import compile_network
from digital_neuron.api.export import export_network
from digital_neuron.api.options import Progress
from digital_neuron.api.report import report_network
from digital_neuron.api.run import run_network

__all__ = ["Progress", "compile_network", "export_network", "report_network", "run_network"]
