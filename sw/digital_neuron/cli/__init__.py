"""The `digital-neuron` command."""

from digital_neuron.cli.entry import main

__all__ = ["main"]
