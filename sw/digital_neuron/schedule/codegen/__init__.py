"""Passes that write the program."""
