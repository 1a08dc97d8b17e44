"""The pyuvm verification environment."""
