"""Passes that lay operations on the lanes."""
