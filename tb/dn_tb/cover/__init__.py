"""Merge what the runs covered, and report it."""
