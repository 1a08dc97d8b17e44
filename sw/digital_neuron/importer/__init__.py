"""From an ONNX file to a float graph.

`model_file` reads the file, `translate` turns its nodes into a draft with the help of
`operators`, `simplify` folds the draft, and `check` holds the result to onnxruntime.
"""

from pathlib import Path

from digital_neuron.graph import Graph
from digital_neuron.importer.check import check_against_onnxruntime
from digital_neuron.importer.model_file import external_files, read_model
from digital_neuron.importer.translate import translate

__all__ = ["check_against_onnxruntime", "external_files", "import_onnx"]


def import_onnx(path: Path | str) -> Graph:
    """The float graph of an ONNX file. A UserError lists every node that cannot be imported."""
    return translate(read_model(Path(path)), Path(path)).graph
