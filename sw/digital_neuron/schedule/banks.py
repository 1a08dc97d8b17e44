"""An earlier name. Import `LEAST_RING` from `digital_neuron.schedule`."""

from digital_neuron.schedule.codegen.banks import LEAST_RING

__all__ = ["LEAST_RING"]
