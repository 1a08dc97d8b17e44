"""How close a compiled network is to its model file."""
