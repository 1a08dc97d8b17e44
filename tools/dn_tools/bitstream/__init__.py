"""Build the SoC for a board."""
