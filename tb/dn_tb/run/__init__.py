"""Build a bench, run tests on it, and say what happened."""
