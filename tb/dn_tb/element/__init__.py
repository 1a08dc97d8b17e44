"""The bench of one neural element, or of any design with its ports."""
