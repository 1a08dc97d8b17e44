"""Import a builder's model, and hold the result to onnxruntime."""

from collections import Counter

import numpy as np
import onnx
import pytest

from digital_neuron.errors import UserError
from digital_neuron.evaluate import evaluate
from digital_neuron.importer import check_against_onnxruntime, import_onnx


def imported(b, y, folder, model=None, tolerance=1e-4):
    """The graph, once it has given the builder's own outputs and passed the product's check."""
    onnx.save(model or b.model(y), path := folder / "model.onnx")
    graph = import_onnx(path)
    expected = y.data.astype(np.float32)
    actual = evaluate(graph, b.input.data)
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance * np.abs(expected).max())
    check_against_onnxruntime(path, graph, b.samples(5))
    return graph


def kinds(graph):
    """How many nodes of each kind the graph has."""
    return Counter(type(node).__name__ for node in graph.nodes)


def refusal(model, folder):
    """The lines of the one message that refuses the model, but for the first."""
    onnx.save(model, path := folder / "model.onnx")
    with pytest.raises(UserError) as caught:
        import_onnx(path)
    first, *lines = str(caught.value).splitlines()
    assert first == f"{path}: cannot be imported:"
    return lines


def refusals(model, folder):
    """The obstacles that the message lists."""
    return [line.strip() for line in refusal(model, folder) if line.startswith("  ")]
