"""Compile ONNX networks for the Digital Neuron and run them on its RTL."""
