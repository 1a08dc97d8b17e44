"""The graph that the compiler's passes work on. docs/design/compiler.md describes it.

tensor.py, operation.py and graph.py are the graph, and ops/ has a file for each kind of operation.
"""
