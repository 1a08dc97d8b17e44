"""A RISC-V SoC with the accelerator: its design, its firmware, and a simulation of both."""
