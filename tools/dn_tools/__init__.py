"""Measurements and sign-off flows that run from a checkout; the wheel leaves them out."""
