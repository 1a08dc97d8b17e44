"""From an ONNX or a TFLite file to a draft of the graph.

A front end, `onnx_file` or `tflite`, makes one ONNX model of standard operators. `translation`
turns its nodes into operations with the help of `operators`, and `check` holds the graph that the
first passes make of them to the model.
"""
