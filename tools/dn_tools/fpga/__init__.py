"""Synthesise the whole design: its area on an ECP5, its slowest stage and its clock rate."""
