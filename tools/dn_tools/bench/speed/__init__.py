"""How fast the simulator and the model run, and how their cost grows."""
