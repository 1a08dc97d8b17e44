"""Take samples through a compiled network."""
