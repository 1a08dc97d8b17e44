"""Passes that fit operations into the memories."""
