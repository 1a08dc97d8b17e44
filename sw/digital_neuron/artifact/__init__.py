"""The compiled network, and its .dnn file."""
