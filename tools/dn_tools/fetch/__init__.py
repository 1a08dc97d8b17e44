"""`make data`: fetch the public data sets and networks that the benchmarks use."""
