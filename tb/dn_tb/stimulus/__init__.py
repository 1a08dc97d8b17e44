"""Constrained-random items: how they are declared, solved, and steered from a test or a command."""
