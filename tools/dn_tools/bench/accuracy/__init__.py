"""What quantisation costs in accuracy, on real networks and data. See docs/results/accuracy.md."""
