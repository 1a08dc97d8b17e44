"""Prove the properties in tb/formal, and show that each proof fails on a planted bug."""
