"""The check against onnxruntime catches a wrong graph, and does not cry wolf."""

from dataclasses import replace

import numpy as np
import onnx
import pytest

from digital_neuron import api, pipeline
from digital_neuron.ir.host import Host
from digital_neuron.messages.errors import CheckError, UserError
from digital_neuron.pipeline import read_model
from frontend.agreement import check_against_onnxruntime, edited, import_onnx
from frontend.builder import Builder, declare


def network(folder, quantised):
    b = Builder([3, 2, 6, 6], symbolic=False)
    x = b.Relu(b.Conv(b.input, b.normal(4, 2, 3, 3, scale=0.3), b.normal(4), pads=[1, 1, 0, 0]))
    if quantised:
        x = b.DequantizeLinear(b.QuantizeLinear(x, 0.03), 0.03)
    x = b.AveragePool(x, kernel_shape=[2, 2], pads=[0, 0, 1, 1])
    return b.save(b.Softmax(b.MatMul(b.Flatten(x), b.normal(100, 5, scale=0.1))), folder), b


def node(graph, number):
    return graph.accelerator.operations[number]


def with_ports(graph, *ports):
    return replace(graph, host=graph.host.with_ports(*ports))


FAULTS = {
    "kernel transposed": lambda g: edited(g, 0, weights=node(g, 0).weights.swapaxes(1, 2)),
    "weights 5% out": lambda g: edited(g, 0, weights=node(g, 0).weights * 1.05),
    "bias lost": lambda g: edited(g, 0, bias=0 * node(g, 0).bias),
    "pads swapped": lambda g: edited(g, 0, window=replace(node(g, 0).window, pads=(0, 0, 1, 1))),
    "relu lost": lambda g: edited(g, 1, low=-np.inf),
    "padding counted": lambda g: edited(g, 2, divisor=np.full((5, 5), 4)),
    "input order": lambda g: with_ports(g, [replace(g.input, order=np.arange(72))]),
    "softmax lost": lambda g: with_ports(g, (), [replace(g.host.heads[0], softmax=None)]),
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
    model = read_model(path)
    wrong = replace(model, graph=FAULTS["bias lost"](model.graph))
    monkeypatch.setattr(pipeline, "read_model", lambda *_: wrong)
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


def two_heads(folder, with_tail):
    b = Builder([1, 6])
    large, small = (b.MatMul(b.input, b.normal(6, 4, scale=scale)) for scale in (1e4, 1e-4))
    model = b.model(b.ArgMax(large, axis=1) if with_tail else large)
    model.graph.output.append(declare(small.name, "f4", None))
    onnx.save(model, path := folder / "model.onnx")
    return read_model(path), b.samples(8), small.name


@pytest.mark.parametrize("with_tail", [False, True])
def test_a_fault_in_a_small_output_is_not_hidden_by_a_large_one(tmp_path, with_tail):
    model, x, name = two_heads(tmp_path, with_tail)
    model.check(x)
    graph, names = model.graph.accelerator, [head.name for head in model.graph.host.heads]
    number = graph.numbers[graph.outputs[names.index(name)]] - 1
    wrong = edited(
        model.graph, number, weights=model.graph.accelerator.operations[number].weights * 1.01
    )
    with pytest.raises(CheckError, match=f"of '{name}'"):
        replace(model, graph=wrong).check(x)


def test_a_wrong_tail_and_a_lost_one_are_caught(tmp_path):
    model, x, _ = two_heads(tmp_path, with_tail=True)
    wrong = (host := model.graph.host).tail.model.replace(b"ArgMax", b"ArgMin")
    for tail, cause in ((wrong, "differs from onnxruntime"), (None, "and not")):
        with pytest.raises(CheckError, match=cause):
            other = Host.between(host.inputs, host.heads, tail)
            replace(model, graph=replace(model.graph, host=other)).check(x)


def test_the_reference_gives_each_output_in_its_own_type(tmp_path):
    model, x, _ = two_heads(tmp_path, with_tail=True)
    ours, theirs = model.graph.run(x), model.reference(x)
    assert [y.dtype for y in theirs.values()] == [np.int64, np.float32]
    for name, y in ours.items():
        np.testing.assert_allclose(theirs[name], y, rtol=1e-3, strict=True)
