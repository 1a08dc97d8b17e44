"""Passes that work on the network alone."""
