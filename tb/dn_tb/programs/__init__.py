"""Constrained-random programs whose every write is checked against the instruction model."""
