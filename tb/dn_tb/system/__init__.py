"""The bench of the whole accelerator, seen through its two AXI ports."""
