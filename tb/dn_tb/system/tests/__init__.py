"""The tests. Each names a sequence and the hardware that it runs on."""
