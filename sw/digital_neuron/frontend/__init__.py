"""From an ONNX or a TFLite file to a float graph.

A front end, `onnx_file` or `tflite`, makes one ONNX model of standard operators. `translate` turns
its nodes into a draft with the help of `operators`, `simplify` folds the draft, and `check` holds
the result to the model.
"""

from dataclasses import replace
from pathlib import Path

from digital_neuron.frontend.model import Model, read_model
from digital_neuron.ir.graph import Graph
from digital_neuron.ir.tensor import Reals

__all__ = ["Model", "check_against_onnxruntime", "import_onnx", "read_model"]


def import_onnx(path: Path | str) -> Graph:
    """The float graph of a file. A UserError lists every node that cannot be imported."""
    return read_model(path).graph


def check_against_onnxruntime(path: Path | str, graph: Graph, x: Reals) -> None:
    """Raise CheckError unless this graph computes what the file does on the samples `x`."""
    replace(read_model(path), graph=graph).check(x)
