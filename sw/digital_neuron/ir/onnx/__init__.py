"""Read, run and vet ONNX as it stands. Loading onnx is slow, so import these where needed."""
