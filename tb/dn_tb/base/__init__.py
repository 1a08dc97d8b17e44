"""What every bench shares: UVM components, pin access, cover points and stimulus."""
