"""Bit-exact NumPy references for the Digital Neuron, written from the mathematics."""
