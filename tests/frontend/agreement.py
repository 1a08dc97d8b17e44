"""Import a builder's model, and hold the result to onnxruntime."""

from collections import Counter
from dataclasses import replace

import numpy as np
import onnx
import pytest

from digital_neuron.messages.errors import UserError
from digital_neuron.pipeline import read_model


def import_onnx(path):
    return read_model(path).graph


def check_against_onnxruntime(path, graph, x):
    replace(read_model(path), graph=graph).check(x)


def evaluate(graph, x):
    """The file's first output."""
    return next(iter(graph.run(x).values()))


def edited(graph, number, **changes):
    """The graph with one of the accelerator's operations changed."""
    operations = list(graph.accelerator.operations)
    operations[number] = replace(operations[number], **changes)
    return replace(graph, accelerator=replace(graph.accelerator, operations=tuple(operations)))


def imported(b, y, folder, model=None, tolerance=1e-4):
    """The graph, once it has given the builder's own outputs and passed the product's check.

    `y` is the output, or a list of them.
    """
    outputs = y if isinstance(y, list) else [y]
    onnx.save(model or b.model(*outputs), path := folder / "model.onnx")
    graph = import_onnx(path)
    results = graph.run(b.input.data)
    assert list(results) == [output.name for output in outputs]
    for output in outputs:
        expected, actual = output.data.astype(np.float32), results[output.name]
        np.testing.assert_allclose(
            actual, expected, rtol=0, atol=tolerance * np.abs(expected).max()
        )
    check_against_onnxruntime(path, graph, b.samples(5))
    return graph


def kinds(graph):
    """How many nodes of each kind the graph has."""
    return Counter(type(node).__name__ for node in graph.accelerator.operations)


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
