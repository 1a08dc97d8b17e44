"""The bench of one Neural Tile (NT)."""
