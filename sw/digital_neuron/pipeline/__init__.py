"""The compiler, from a model's file to an integer network. Start at compiler.py."""

from digital_neuron.pipeline.compiler import PASSES, quantise, read_model
from digital_neuron.pipeline.model import Model

__all__ = ["PASSES", "Model", "quantise", "read_model"]
