"""Models with several outputs, a host tail or a loose input, from the command line to the RTL."""

import json

import numpy as np
import onnx
import onnxruntime
import pytest
from onnx import helper, numpy_helper

import digital_neuron as dn
from digital_neuron.cli.arguments import parse_arguments
from digital_neuron.runtime import running

RNG = np.random.default_rng(0)
X = RNG.normal(size=(150, 3, 6, 8)).astype(np.float32)
OUTPUTS = ("best", "boxes/decoded:0", "scores")
MODEL = ("--backend", "model")


def save_model(path, shape=(1, 3, 6, 8), outputs=OUTPUTS):
    """A trunk with two heads: boxes that the host decodes, and classes that it chooses among."""
    rng, node = np.random.default_rng(1), helper.make_node
    weights = {"trunk_w": (8, 3, 3, 3), "box_w": (4, 8, 1, 1), "class_w": (5, 8)}
    constants = {name: rng.normal(0, 0.2, size).astype("f4") for name, size in weights.items()}
    constants["box_b"] = np.float32([1, -1, 0, 0])  # A box near 0 would have no direction.
    nodes = [
        node("Conv", ["x", "trunk_w"], ["sums"]),
        node("Relu", ["sums"], ["trunk"]),
        node("Conv", ["trunk", "box_w", "box_b"], ["raw"]),
        node("LpNormalization", ["raw"], ["boxes/decoded:0"], axis=1),
        node("GlobalMaxPool", ["trunk"], ["pooled"]),
        node("Flatten", ["pooled"], ["flat"]),
        node("Gemm", ["flat", "class_w"], ["logits"], transB=1),
        node("Softmax", ["logits"], ["scores"]),
        node("ArgMax", ["scores"], ["best"], axis=1, keepdims=0),
    ]
    types = {name: onnx.TensorProto.INT64 if name == "best" else 1 for name in outputs}
    graph = helper.make_graph(
        nodes,
        "heads",
        [helper.make_tensor_value_info("x", 1, shape)],
        [helper.make_tensor_value_info(name, kind, None) for name, kind in types.items()],
        [numpy_helper.from_array(values, name) for name, values in constants.items()],
    )
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 13)], ir_version=8)
    onnx.save(model, path)
    return path


@pytest.fixture(scope="module")
def net(tmp_path_factory):
    folder = tmp_path_factory.mktemp("heads")
    np.save(folder / "x.npy", X[:6])
    dn.compile_network(save_model(folder / "net.onnx"), X[6:], folder / "net.dnn")
    return folder / "net.dnn"


def test_an_archive_holds_each_of_the_files_outputs_by_name(command, net, tmp_path, monkeypatch):
    monkeypatch.setattr(running, "_BATCH_VALUES", 1)
    flags = ("--output", tmp_path / "out.npz", "--json")
    status, out, _ = command("run", net, net.with_name("x.npy"), *flags)
    assert (status, json.loads(out)["mismatches"]) == (0, 0)
    session = onnxruntime.InferenceSession(net.with_suffix(".onnx"))
    runs = [session.run(None, {"x": sample[None]}) for sample in X[:6]]
    saved, kept = np.load(tmp_path / "out.npz"), dn.run_network(net, X[:6], backend="model")
    assert tuple(saved) == tuple(kept.named_outputs) == OUTPUTS
    for name, wanted in zip(OUTPUTS, map(np.concatenate, zip(*runs, strict=True)), strict=True):
        assert (saved[name].shape, saved[name].dtype) == (wanted.shape, wanted.dtype)
        assert np.std(saved[name] - wanted) <= 0.05 * wanted.std()
        np.testing.assert_array_equal(saved[name], kept.named_outputs[name])
    assert json.loads(out)["predictions"] == saved["best"].tolist()
    assert dn.run_network(net, X[:6], saved["best"], backend="model").accuracy == 1


def test_a_plain_array_holds_the_first_output_and_says_so(command, tmp_path):
    net, out = tmp_path / "a.dnn", tmp_path / "out.npy"
    dn.compile_network(save_model(tmp_path / "a.onnx", outputs=OUTPUTS[::-1]), X, net)
    np.save(tmp_path / "x.npy", X[:6])
    _, text, err = command("run", net, tmp_path / "x.npy", "--output", out, "--json", *MODEL)
    assert np.load(out).shape == (6, 5)
    assert json.loads(text)["predictions"] == np.load(out).argmax(axis=1).tolist()
    assert "only the output 'scores'" in err


@pytest.mark.parametrize("head", [0, 1])
def test_a_wrong_bit_in_any_head_is_a_mismatch(net, monkeypatch, head):
    def faulty(*arguments, run=running.Simulators.run):
        outputs = run(*arguments)
        outputs[head][1, 0, 0, 2] ^= 1
        return outputs

    monkeypatch.setattr(running.Simulators, "run", faulty)
    assert dn.run_network(net, X[:3]).mismatches == 1


def test_report_and_export_say_what_is_left_to_the_host(command, net, tmp_path):
    report = json.loads(command("report", net, "--json")[1])
    assert report["outputs"] == {"best": [], "boxes/decoded:0": [4, 4, 6], "scores": [5]}
    assert {"LpNormalization", "Softmax", "ArgMax"} <= set(report["tail"])
    assert len(report["heads"]) == 2
    assert "ArgMax" in command("report", net)[1]
    assert "Firmware must apply the tail" in command("export", net, "-o", tmp_path)[2]


def test_a_loose_input_is_fixed_and_a_model_is_cut(command, tmp_path):
    np.save(tmp_path / "x.npy", X)
    model, net = save_model(tmp_path / "a.onnx", ("n", 3, "h", "w")), tmp_path / "a.dnn"
    words = ("compile", model, "--calibration", tmp_path / "x.npy", "-o", net)
    status, _, err = command(*words)
    assert (status, "--input-shape" in err) == (2, True)
    assert command(*words, "--input-shape", "3,6,8", "--cut-at", "raw", "logits")[0] == 0
    assert dn.report_network(net).outputs == {"raw": (4, 4, 6), "logits": (5,)}


def test_a_float_model_needs_calibration(command, net, tmp_path):
    status, _, err = command("compile", net.with_suffix(".onnx"), "-o", tmp_path / "a.dnn")
    assert (status, "pass --calibration" in err) == (2, True)


@pytest.mark.parametrize("shape", ["1,3,48,192", "1x3x48x192", "1 3 48 192", "[1,3,48,192]"])
def test_a_shape_may_be_spelled_in_several_ways(shape):
    options = parse_arguments(f"compile --input-shape {shape} m.onnx -o a.dnn".split())
    assert (options.input_shape[None], options.model) == ((1, 3, 48, 192), "m.onnx")


@pytest.mark.parametrize("between", [",", " ", ", ", " --parameters "])
def test_parameters_may_be_listed_in_several_ways(between):
    options = parse_arguments(f"report --parameters NTS=1{between}max_burst=16 a.dnn".split())
    assert (options.parameters, options.network) == ({"NTS": 1, "MAX_BURST": 16}, "a.dnn")


def test_a_regression_prints_its_values_and_notices_other_units(command, write, tmp_path):
    ports = [[helper.make_tensor_value_info(name, 1, [1, 1])] for name in "xy"]
    weight = numpy_helper.from_array(np.float32([[3]]), "w")
    graph = helper.make_graph(
        [helper.make_node("Gemm", ["x", "w"], ["y"])], "triple", *ports, [weight]
    )
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 13)], ir_version=8)
    net = tmp_path / "a.dnn"
    dn.compile_network(write(model.SerializeToString(), "a.onnx"), np.arange(256)[:, None], net)
    _, out, err = command("run", net, write("10\n200\n"), *MODEL)
    values = [float(line.split(": ")[1]) for line in out.splitlines()[:2]]
    assert (values, "units" in err) == (pytest.approx([30, 600], abs=2), False)
    assert "same units" in command("run", net, write("0.1\n0.2\n0.3\n"), *MODEL)[2]
