"""Synthesise the whole design: its area on an ECP5."""
