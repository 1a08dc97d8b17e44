"""The arithmetic of quantising, on arrays. docs/design/quantisation.md explains the method.

Nothing here knows the graph. The kinds of layer in ir/ops and the passes call it.
"""
