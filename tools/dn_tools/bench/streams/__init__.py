"""Shipped models with state, in closed loop from file to RTL. See docs/results/streams.md."""
