"""The sequences, and what they make their stimulus from."""
