"""An earlier name. Import `digital_neuron.schedule.operations`."""

from digital_neuron.schedule.operations import MAX_POOL_ROWS

__all__ = ["MAX_POOL_ROWS"]
