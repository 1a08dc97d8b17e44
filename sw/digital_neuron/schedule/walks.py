"""Earlier names. Import `unrollings` from `digital_neuron.schedule.loop_nests`."""

from digital_neuron.schedule.loop_nests import unrollings

FAST, PAPER = unrollings(4, paper=False), unrollings(4, paper=True)
