"""The check against onnxruntime catches a wrong graph, and does not cry wolf."""

from dataclasses import replace

import numpy as np
import pytest

from digital_neuron import api, importer
from digital_neuron.errors import CheckError, UserError
from digital_neuron.importer import check_against_onnxruntime, import_onnx
from importer.builder import Builder


def network(folder, quantised):
    b = Builder([3, 2, 6, 6], symbolic=False)
    x = b.Relu(b.Conv(b.input, b.normal(4, 2, 3, 3, scale=0.3), b.normal(4), pads=[1, 1, 0, 0]))
    if quantised:
        x = b.DequantizeLinear(b.QuantizeLinear(x, 0.03), 0.03)
    x = b.AveragePool(x, kernel_shape=[2, 2], pads=[0, 0, 1, 1])
    return b.save(b.Softmax(b.MatMul(b.Flatten(x), b.normal(100, 5, scale=0.1))), folder), b


def edited(graph, number, **changes):
    nodes = list(graph.nodes)
    nodes[number] = replace(nodes[number], **changes)
    return replace(graph, nodes=tuple(nodes))


FAULTS = {
    "kernel transposed": lambda g: edited(g, 0, weights=g.nodes[0].weights.swapaxes(1, 2)),
    "weights 5% out": lambda g: edited(g, 0, weights=g.nodes[0].weights * 1.05),
    "bias lost": lambda g: edited(g, 0, bias=0 * g.nodes[0].bias),
    "pads swapped": lambda g: edited(g, 0, window=replace(g.nodes[0].window, pads=(0, 0, 1, 1))),
    "relu lost": lambda g: edited(g, 1, low=-np.inf),
    "padding counted": lambda g: edited(g, 2, divisor=np.full((5, 5), 4)),
    "input order": lambda g: replace(g, input=replace(g.input, order=np.arange(72))),
    "softmax lost": lambda g: replace(g, heads=(replace(g.heads[0], softmax=None),)),
}


@pytest.mark.parametrize("quantised", [False, True], ids=["float", "qdq"])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_wrong_graph_is_caught(tmp_path, fault, quantised):
    path, b = network(tmp_path, quantised)
    graph, x = import_onnx(path), b.samples(8)
    check_against_onnxruntime(path, graph, x)
    with pytest.raises(CheckError, match="differs from onnxruntime"):
        check_against_onnxruntime(path, FAULTS[fault](graph), x)


def test_compile_makes_the_check_and_writes_nothing_if_it_fails(tmp_path, monkeypatch):
    path, b = network(tmp_path, quantised=False)
    model = importer.read_model(path)
    wrong = replace(model, graph=FAULTS["bias lost"](model.graph))
    monkeypatch.setattr(importer, "read_model", lambda *_: wrong)
    with pytest.raises(CheckError):
        api.compile_network(path, b.samples(8), tmp_path / "net.dnn")
    assert not (tmp_path / "net.dnn").exists()


def test_a_sigmoid_that_is_nearly_zero_throughout_passes(tmp_path):
    b = Builder([1, 6])
    path = b.save(b.Sigmoid(b.Gemm(b.input, b.normal(6, 1, scale=0.3), [-14.0])), tmp_path)
    check_against_onnxruntime(path, import_onnx(path), b.samples(50))


def test_nan_on_the_calibration_data_is_the_users_to_mend(tmp_path):
    b = Builder([1, 6])
    path = b.save(b.MatMul(b.Sqrt(b.input), b.normal(6, 2)), tmp_path)
    with pytest.raises(UserError, match="node 'sqrt0' gives NaN"):
        check_against_onnxruntime(path, import_onnx(path), b.samples(4))
