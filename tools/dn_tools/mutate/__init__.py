"""Mutation testing: plant faults in the RTL, and see which of them the benches catch."""
