"""Scripts that make the example networks and digits. They alone need PyTorch."""
