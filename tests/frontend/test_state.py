"""State, several inputs and inputs that are fixed, in ONNX files."""

import json
import shlex
from dataclasses import replace

import numpy as np
import onnx
import pytest
from onnx import helper

from digital_neuron.frontend.control import renamed
from digital_neuron.ir.inputs import Inputs
from digital_neuron.messages.errors import CheckError, UserError
from digital_neuron.pipeline import read_model
from dn_tools.data import MissingData, data_path
from frontend import random_sequences as sequences
from frontend.agreement import kinds
from frontend.builder import Builder, Value, declare
from frontend.random_sequences import cell_weights, dense


def stream(*shape, **settings):
    return Builder([1, *shape], symbolic=False, **settings)


def read(b, y, folder, **settings):
    """The model, once it has given what onnxruntime does in closed loop, over two streams."""
    model = read_model(b.save(y, folder), state=b.state_names, **settings)
    x = replace(b.stream(20), starts=np.arange(20) == 12)
    model.check(x)
    ours, theirs = model.graph.run(x), model.reference(x)
    assert list(ours) == list(theirs) == [y.name]
    np.testing.assert_allclose(ours[y.name], theirs[y.name], atol=1e-4)
    return model


def state_shapes(model):
    graph = model.graph.accelerator
    assert all(now.shape == then.shape for now, then in graph.state.items())
    return [tensor.shape for tensor in graph.state]


def summing(b):
    total = b.recall(1, 3)
    b.feed_back(y := b.Add(total, b.input), total)
    return b.Identity(y)


def test_state_starts_from_zero_in_each_stream(tmp_path):
    b = stream(3)
    model = read(b, y := summing(b), tmp_path)
    x = Inputs((np.ones((5, 3), "f4"),), np.arange(5) == 3)
    for outputs in (model.reference(x), model.graph.run(x)):
        assert outputs[y.name][:, 0].tolist() == [1, 2, 3, 1, 2]


def two_lstms(b):
    """Their h and c are interleaved in one input."""
    stack, x, lasts = b.recall(1, 2, 6, 2), b.Unsqueeze(b.input, axes=[0]), []
    for layer in range(2):
        first = [b.Gather(b.Gather(stack, [layer], axis=1), n, axis=3) for n in range(2)]
        inputs = x, *cell_weights(b, "LSTM", x, 6), None, *first
        _, x, c = b.LSTM(*inputs, hidden_size=6, outputs=3)
        lasts.append(b.Concat(*(b.Unsqueeze(each, axes=[3]) for each in (x, c)), axis=3))
    b.feed_back(b.Concat(*lasts, axis=1), stack)
    return dense(b, b.Flatten(x))


def test_each_piece_of_a_stack_is_its_own_state(tmp_path):
    b = stream(5)
    model = read(b, two_lstms(b), tmp_path)
    assert state_shapes(model) == [(1, 1, 6)] * 4
    assert not {"Slice", "Concat"} & set(kinds(model.graph))


def test_pieces_that_overlap_are_one_state(tmp_path):
    b = stream(4)
    line = b.recall(1, 3, 4)
    newer = b.Slice(line, [1], [3], [1])
    b.feed_back(b.Concat(newer, b.Unsqueeze(b.input, axes=[1]), axis=1), line)
    y = b.Add(dense(b, b.Flatten(b.Slice(line, [0], [2], [1])), 3), dense(b, b.input, 3))
    assert [np.prod(shape) for shape in state_shapes(read(b, y, tmp_path))] == [12]


@pytest.mark.parametrize("steps", [1, 3])
def test_a_streaming_convolution_joins_and_cuts_rows(tmp_path, steps):
    b = stream(steps, 6)
    model = read(b, sequences.history(b, sequences.history(b, b.input)), tmp_path)
    assert [shape[1] for shape in state_shapes(model)] == [1, 1]
    assert (kinds(model.graph)["Conv"], kinds(model.graph)["Concat"]) == (2, 2)


@pytest.mark.parametrize("order", ["first", "last"])
def test_a_history_of_spectra(tmp_path, order):
    axis, shapes = (2, [(3, 1, 7), (3, 2, 7)]) if order == "first" else (1, [(1, 7, 3), (2, 7, 3)])
    b = stream(*shapes[0])
    past = b.recall(1, *shapes[1])
    x = b.Concat(past, b.input, axis=axis)
    b.feed_back(b.Slice(x, [1], [3], [axis]), past)
    x = x if order == "first" else b.Transpose(x, perm=[0, 3, 1, 2])
    model = read(b, b.Conv(x, b.normal(4, 3, 3, 3)), tmp_path)
    assert state_shapes(model) == [(2, 7, 3)]
    assert kinds(model.graph) == {"Concat": 1, "Slice": 1, "Conv": 1}


def test_audio_after_its_context_is_cut_into_frames_with_no_copy(tmp_path):
    b = stream(128)
    context = b.recall(1, 32)
    x = b.Concat(context, b.input, axis=1)
    b.feed_back(b.Slice(x, [-32], [160], [1]), context)
    y = b.Conv(b.Unsqueeze(x, axes=[1]), b.normal(6, 1, 64, scale=0.1), strides=[32])
    assert read(b, y, tmp_path).graph.macs == 4 * 6 * 64


def test_a_delay_line_of_states_and_one_that_nothing_needs(tmp_path):
    b = stream(4)
    newer, older, idle = (b.recall(1, 4) for _ in range(3))
    for value, state in ((b.input, newer), (newer, older), (b.Tanh(idle), idle)):
        b.feed_back(value, state)
    model = read(b, dense(b, b.Concat(b.input, older, axis=1)), tmp_path)
    graph = model.graph.accelerator
    assert list(graph.state.values()) == list(graph.inputs[:2])


def test_what_the_next_state_needs_runs_on_the_accelerator(tmp_path):
    b = stream(4)
    h = b.recall(1, 4)
    b.feed_back(y := b.Mul(b.Sigmoid(dense(b, b.input, 4)), b.Cos(h)), h)
    graph = read(b, b.ArgMax(y, axis=1), tmp_path).graph
    assert graph.host.tail.operators == ("ArgMax",)
    assert kinds(graph)["Product"] == 1


def test_an_integer_state_is_real_and_starts_at_its_zero_point(tmp_path):
    b, levels = stream(4), (0.01, np.int8(-20))
    b.recalled.append(h := Value("h", np.zeros((1, 4), np.int8)))
    y = b.Tanh(b.Add(b.MatMul(b.DequantizeLinear(h, *levels), b.normal(4, 4, scale=0.3)), b.input))
    b.feed_back(b.QuantizeLinear(y, *levels), h)
    model = read_model(b.save(y, tmp_path), state=b.state_names)
    model.check(x := b.stream(12))
    assert (model.front_end.state[0].initial == -20).all()
    assert not model.graph.accelerator.initial[0].any()
    np.testing.assert_allclose(model.graph.run(x)[y.name], model.reference(x)[y.name], atol=0.03)


def test_state_that_is_not_named_is_an_ordinary_input(tmp_path):
    b = stream(5)
    graph = read_model(b.save(two_lstms(b), tmp_path)).graph
    assert [port.shape for port in graph.host.inputs] == [(5,), (2, 6, 2)]
    assert len(graph.host.output_shapes) == 2 and not graph.accelerator.state


def test_a_cut_keeps_the_state_that_it_needs(tmp_path):
    b = stream(5)
    y = sequences.history(b, first := sequences.history(b, b.Unsqueeze(b.input, axes=[1])))
    model = read_model(b.save(y, tmp_path), cut_at=[first.name], state=b.state_names)
    model.check(b.stream(6))
    assert len(model.graph.accelerator.state) == len(model.front_end.state) == 1


def test_a_wrong_next_state_or_first_state_is_caught(tmp_path):
    b = stream(5)
    model, x = read(b, two_lstms(b), tmp_path), b.stream(8)
    graph = model.graph.accelerator
    head, *following = graph.outputs
    faults = [
        ({"outputs": (head, *following[::-1])}, "fed back from"),
        ({"initial": tuple(each + 0.1 for each in graph.initial)}, "in sample"),
    ]
    for changes, words in faults:
        wrong = replace(model.graph, accelerator=replace(graph, **changes))
        with pytest.raises(CheckError, match=words):
            replace(model, graph=wrong).check(x)


def switched(b):
    """Its input 'rate' chooses between two layers, in whose branch the model ends."""
    b.given.append(rate := Value("rate", np.array(8000)))
    is_fast, outer, branches = b.Equal(rate, 16000), b.nodes, {}
    for name, gain in (("then_branch", 2.0), ("else_branch", 3.0)):
        b.nodes = [None] * 100
        y = b.ArgMax(b.MatMul(b.input, gain * np.eye(3, dtype="f4")), axis=1)
        branches[name] = helper.make_graph(b.nodes[100:], name, [], [declare(y.name, "i8", None)])
    b.nodes = [*outer, helper.make_node("If", [is_fast.name], ["y"], **branches)]
    return Value("y", np.zeros((1, 1), np.int64))


@pytest.mark.parametrize(("rate", "gain"), [(16000, 2), ("8000", 3)])
def test_a_constant_decides_a_branch(tmp_path, rate, gain):
    b = stream(3)
    model = read_model(b.save(switched(b), tmp_path), constants={"rate": rate})
    model.check(b.samples(4))
    assert model.graph.accelerator.operations[0].weights.max() == gain


def test_the_flag_for_a_constant_is_suggested(tmp_path):
    b = stream(3)
    with pytest.raises(UserError, match=r"must be constant(.|\n)*with: --constant rate=16000$"):
        read_model(b.save(switched(b), tmp_path))


def test_the_suggested_flags_for_state_are_right_and_quoted(tmp_path, caplog):
    b = stream(1, 5)
    y = dense(b, sequences.spelt_out(b, b.input), 13)
    model = b.model(y)
    names = {"state0": "b=$1 in", "state1": "a in"}
    model.graph.CopyFrom(renamed(model.graph, names))
    model.graph.output.reverse()
    onnx.save(model, path := tmp_path / "model.onnx")
    read_model(path)
    words = shlex.split(caplog.text.partition("if you give: ")[2])
    assert words[::2] == ["--state"] * 2
    assert set(words[1::2]) == {f"{out}={names[name]}" for out, name in b.state_names.items()}
    caplog.clear()
    assert len(read_model(path, state=words[1::2]).graph.accelerator.state) == 2
    assert not caplog.text


def test_two_signals_are_not_taken_for_state(tmp_path, caplog):
    b = stream(4)
    model = read(b, dense(b, b.Add(b.input, b.give(1, 4)), 4), tmp_path)
    assert [port.name for port in model.graph.host.inputs] == ["x", "given0"]
    assert not caplog.text


MISTAKES = [
    ({"state": {"next": "h"}}, r"no output 'next' for --state. Its outputs are 'y' .*, 'hn' "),
    ({"state": ["hn=g"]}, r"no input 'g' for --state. Its inputs are 'x' \(1,3\), 'h' \(1,3\)"),
    ({"state": {"hn": "h", "y": "h"}}, "'h' is fed twice"),
    ({"state": ["hn=h", "hn=x"]}, "one output back to two inputs"),
    ({"state": {"hn": "h"}, "constants": {"x": 1}}, "no input for the samples"),
    ({"state": {"y": "h"}}, r"'h': it is float32 \[1, 3\], and the output .* float32 \[1, 2\]"),
    ({"constants": {"z": 1}}, "no input 'z' for --constant"),
    ({"constants": {"h": (1, 2)}}, r"'h' is float32 \(1,3\): --constant needs one number"),
    ({"constants": {"h": "loud"}}, "--constant needs one number"),
    ({"constants": {"h": 1e99}}, "cannot hold"),
    ({"input_shape": {"z": [3]}}, "no input 'z' for --input-shape"),
    ({"input_shape": {"h": [1, 4]}}, "'h' has the shape 1,3, which --input-shape 1,4 does not fit"),
]


@pytest.mark.parametrize(("flags", "cause"), MISTAKES)
def test_a_wrong_name_shape_or_value(tmp_path, flags, cause):
    b = stream(3)
    total = summing(b)
    model = b.model(y := dense(b, total, 2))
    [output] = b.state_names
    model.graph.CopyFrom(renamed(model.graph, {y.name: "y", output: "hn", "state0": "h"}))
    onnx.save(model, path := tmp_path / "model.onnx")
    with pytest.raises(UserError, match=cause) as caught:
        read_model(path, **flags)
    assert str(caught.value).startswith(f"{path}: ")


def shipped():
    try:
        entries = json.loads(data_path("streams/models.json").read_text())
    except MissingData as missing:
        return [pytest.param({}, marks=pytest.mark.skip(reason=str(missing)))]
    return [pytest.param(e, id=e["file"]) for e in entries if e["file"] != "vittrack.onnx"]


@pytest.mark.parametrize("entry", shipped())
def test_a_shipped_model_is_read_and_its_flags_are_suggested(entry, caplog):
    path, flags = data_path(f"streams/{entry['file']}"), entry.get("state", {})
    model = read_model(
        path, entry.get("input_shapes"), state=flags, constants=entry.get("constants")
    )
    arrays, ports = np.load(path.with_suffix(".test.npz")), model.graph.host.inputs
    model.check(Inputs(tuple(arrays[p.name][:6].reshape(-1, *p.shape) for p in ports)))
    assert not caplog.text
    if flags:
        read_model(path, entry.get("input_shapes"), constants=entry.get("constants"))
        words = shlex.split(caplog.text.partition("if you give: ")[2])
        assert set(words[1::2]) == {f"{output}={name}" for output, name in flags.items()}
