"""Run the real RTL: build it with Verilator, once, and drive it from a compiled harness."""
