"""Recurrent layers, loops, products and norms: right, and in few layers that share weights."""

from functools import partial

import numpy as np
import onnx
import pytest
from onnx import helper

from digital_neuron.ir import limits, ops
from digital_neuron.messages.errors import UserError
from digital_neuron.passes.fusing import fuse
from digital_neuron.pipeline import read_model
from frontend import random_sequences as sequences
from frontend.agreement import imported, kinds, refusals
from frontend.builder import Builder, Value, declare, make_model
from frontend.random_sequences import GATES, cell_weights, dense

FIVE_STEPS = 4 + 6 + 3 * 9 + 8 + 1
"""Layers: the input's parts, the first step, three more, the last, and a dense one."""


def of_kind(graph, kind):
    return [each for each in graph.accelerator.operations if isinstance(each, kind)]


def layer(b, kind, x, *more, size=6, directions=1, **settings):
    """Its outputs, for an input with the batch first."""
    inputs = b.Transpose(x, perm=[1, 0, 2]), *cell_weights(b, kind, x, size, directions), *more
    return b.node(kind, *inputs, outputs=2 + (kind == "LSTM"), hidden_size=size, **settings)


def last_step(b, h):
    return dense(b, b.Flatten(b.Transpose(h, perm=[1, 0, 2])))


@pytest.mark.parametrize("kind", GATES)
def test_every_step_has_the_same_weights_and_tables(tmp_path, kind):
    b = Builder([1, 9, 5])
    graph = imported(b, last_step(b, layer(b, kind, b.input)[1]), tmp_path)
    *convs, _ = of_kind(graph, ops.Conv)
    assert len({id(conv.weights) for conv in convs}) == 2 * GATES[kind]
    assert [conv.inputs[0].shape for conv in convs].count((9, 1, 5)) == GATES[kind]
    # A GRU's first step has one less its update gate as a table.
    functions = {table.function for table in of_kind(graph, ops.Pointwise)}
    assert len(functions) == {"RNN": 1, "LSTM": 2, "GRU": 3}[kind]
    assert "Concat" not in kinds(graph)


def test_functions_that_differ_are_not_equal(tmp_path):
    b = Builder([1, 4])
    parts = [b.LeakyRelu(dense(b, b.input), alpha=alpha) for alpha in (0.1, 0.1, 0.2)]
    parts += [b.Min(b.Tanh(dense(b, b.input)), bound) for bound in (0.5, 0.5, 0.6)]
    graph = imported(b, dense(b, b.Concat(*parts, axis=1)), tmp_path)
    functions = [table.function for table in of_kind(graph, ops.Pointwise)]
    assert [functions.index(each) for each in functions] == [0, 0, 2, 3, 3, 5]


def test_an_lstm_step_fuses_to_nine_layers_and_the_first_has_no_weights(tmp_path):
    b = Builder([1, 5, 3])
    graph = imported(b, last_step(b, layer(b, "LSTM", b.input)[1]), tmp_path).after(fuse)
    gates = [conv for conv in of_kind(graph, ops.Conv) if conv.residual_gain is not None]
    assert len(gates) == 4 * 4
    assert all(isinstance(graph.accelerator.makers[each.inputs[1]], ops.Slice) for each in gates)
    assert all(each.needs_table for each in gates)
    assert len(graph.accelerator.operations) - kinds(graph)["Slice"] == FIVE_STEPS


def test_a_cell_that_is_spelt_out_comes_to_the_same_layers(tmp_path):
    b = Builder([1, 5 * 3])
    x = b.Reshape(b.input, [-1, 5, 3])
    graph = imported(b, dense(b, b.Gather(sequences.spelt_out(b, x), -1, axis=1)), tmp_path)
    assert graph.accelerator.input.shape == (5, 1, 3)
    assert len({id(conv.weights) for conv in of_kind(graph, ops.Conv)}) == 2 * 4 + 1
    fused = graph.after(fuse)
    assert len(fused.accelerator.operations) - kinds(fused)["Slice"] == FIVE_STEPS


@pytest.mark.parametrize("kind", GATES)
def test_both_directions_from_a_computed_state_with_every_output(tmp_path, kind):
    b = Builder([2, 4, 5], symbolic=False)
    first = b.Transpose(b.Reshape(dense(b, b.Flatten(b.input), 12), [0, 2, 6]), perm=[1, 0, 2])
    states = [first, b.normal(2, 1, 6).repeat(2, axis=1)][: 1 + (kind == "LSTM")]
    lengths = np.int32([4, 4])
    y, *last = layer(b, kind, b.input, lengths, *states, directions=2, direction="bidirectional")
    outputs = [b.Transpose(y, perm=[2, 0, 1, 3]), *(b.Transpose(h, perm=[1, 0, 2]) for h in last)]
    assert not imported(b, outputs, tmp_path).host.tail


@pytest.mark.parametrize(
    "name", ["Relu", "Affine", "LeakyRelu", "ThresholdedRelu", "ScaledTanh", "Elu", "Softsign"]
)
def test_a_cells_other_activations(tmp_path, name):
    b = Builder([1, 3, 4])
    settings = {"activation_alpha": [0.3], "activation_beta": [0.6]}
    h = layer(b, "GRU", b.input, activations=["Sigmoid", name], **settings)[1]
    imported(b, last_step(b, h), tmp_path)


def time_first(folder, steps):
    b = Builder([7, 1, 3], symbolic=steps is None)
    y = b.GRU(b.input, *cell_weights(b, "GRU", b.input, 4), hidden_size=4)
    return b, y, b.save(y, folder)


@pytest.mark.parametrize("steps", [7, None])
def test_the_first_axis_may_count_steps(tmp_path, steps):
    b, y, path = time_first(tmp_path, steps)
    model = read_model(path, None if steps else [7, 1, 3])
    model.check(x := b.input.data[None])
    np.testing.assert_allclose(model.graph.run(x)[y.name][0], y.data, atol=1e-5)


def test_an_open_count_of_steps_must_be_given(tmp_path):
    with pytest.raises(UserError, match="If that counts steps, give every length"):
        read_model(time_first(tmp_path, None)[2])


@pytest.mark.parametrize(
    ("steps", "more", "reason"),
    [
        (limits.MAX_STEPS + 1, [], "over the limit of 1,024 steps"),
        (4, [np.int32([3])], "sequence lengths"),
    ],
)
def test_a_cell_that_cannot_be_unrolled(tmp_path, steps, more, reason):
    b = Builder([1, steps, 2])
    [line] = refusals(b.model(layer(b, "RNN", b.input, *more)[1]), tmp_path)
    assert reason in line


def test_shared_weights_count_once_against_the_limit(tmp_path, monkeypatch):
    b = Builder([1, 20, 8])
    y = last_step(b, layer(b, "RNN", b.input, size=8)[1])
    monkeypatch.setattr(limits, "MAX_WEIGHTS", 4 * 8 * 8)
    imported(b, y, tmp_path)


def body_of(b, inputs, step):
    """The graph of `step`, which takes values that are declared as `inputs` and gives a list."""
    outer, b.nodes = b.nodes, [None] * 100  # So its nodes get names of their own.
    values = [Value(name, np.asarray(like)) for name, like in inputs.items()]
    results = step(*values)
    nodes, b.nodes = list(filter(None, b.nodes)), outer
    ends = ([declare(v.name, v.data.dtype, v.shape) for v in side] for side in (values, results))
    return helper.make_graph(nodes, "body", *ends)


def looped(b, kind, trips=5, **settings):
    """A gated cell over the input's second axis, with its last state and all its outputs."""
    zeros = np.zeros((1, 4), np.float32)

    def step(h, x):
        h = b.Mul(b.Sigmoid(dense(b, x, 4)), b.Tanh(b.Add(dense(b, h, 4), dense(b, x, 4))))
        return [h, b.Identity(h)]

    def counted(i, _, h):
        return [b.Less(i, 4), *step(h, b.Gather(b.input, i, axis=1))]

    if kind == "Scan":
        body = body_of(b, {"h": zeros, "row": b.input.data[:, 0]}, step)
        inputs = [b.constant(zeros), b.input]
        settings |= {"num_scan_inputs": 1, "scan_input_axes": [1]}
    else:
        body = body_of(b, {"i": 0, "goes on": True, "h": zeros}, counted)
        inputs = [b.constant(each) for each in (trips, True, zeros)]
    names = [value.name for value in inputs]
    node = helper.make_node(kind, names, ["last", "all"], "loop", body=body, **settings)
    outputs = [declare(name, "f4", None) for name in node.output]
    ends = [declare("x", "f4", b.input.shape)], outputs
    return make_model([*b.nodes, node], *ends, b.initializers, b.opset)


@pytest.mark.parametrize("opset", [11, 17])
@pytest.mark.parametrize(
    ("kind", "settings"),
    [
        ("Loop", {"trips": 3}),
        ("Loop", {"trips": 2**63 - 1}),
        ("Scan", {}),
        ("Scan", {"scan_input_directions": [1], "scan_output_directions": [1]}),
        ("Scan", {"scan_output_axes": [1]}),
    ],
)
def test_a_loop_is_unrolled(tmp_path, opset, kind, settings):
    b = Builder([1, 5, 3], opset)
    onnx.save(looped(b, kind, **settings), path := tmp_path / "model.onnx")
    (model := read_model(path)).check(b.samples(4))
    assert kinds(model.graph)["Product"] == min(settings.get("trips", 5), 5)
    assert not model.graph.host.tail


def test_a_loop_that_is_too_long_or_cannot_run(tmp_path):
    [line] = refusals(looped(Builder([1, 5, 3]), "Loop", 10**6), tmp_path)
    assert line.startswith("'loop' (Loop): it is over the limit of 1,024 steps")
    model = looped(Builder([1, 5, 3]), "Scan")
    [body] = (each.g for each in model.graph.node[-1].attribute if each.name == "body")
    next(node for node in body.node if node.op_type == "Tanh").op_type = "Tan"
    [line] = refusals(model, tmp_path)
    assert line.startswith("'loop' (Scan): at a Tan within it, only the host runs")


@pytest.mark.parametrize("shape", [(6,), (6, 5), (6, 4, 5)])
def test_a_gated_linear_unit_is_two_layers_and_their_product(tmp_path, shape):
    b = Builder([2, *shape])
    ones = (1,) * (len(shape) - 1)
    mix = (lambda x, n: b.Conv(x, b.normal(n, x.shape[1], *ones))) if ones else partial(dense, b)
    values, gates = b.Split(mix(b.input, 8), axis=1, split=[4, 4], outputs=2)
    graph = imported(b, mix(b.Mul(values, b.Sigmoid(gates)), 2), tmp_path)
    assert kinds(graph.after(fuse)) == {"Conv": 3, "Product": 1}
    assert [len(conv.weights) for conv in of_kind(graph, ops.Conv)] == [4, 4, 2]


def test_a_product_after_the_last_layer_is_the_hosts(tmp_path):
    b = Builder([2, 6])
    graph = imported(b, b.Mul(dense(b, b.input, 4), dense(b, b.input, 4)), tmp_path)
    assert graph.host.tail.operators == ("Mul",)


def test_parts_of_a_vector_are_no_layers(tmp_path):
    b = Builder([2, 12])
    first, second = b.Slice(b.input, [0], [5], [1]), b.Slice(b.input, [3], [12], [1])
    graph = imported(b, dense(b, b.Concat(b.Tanh(dense(b, first, 4)), second, axis=1), 3), tmp_path)
    assert kinds(graph) == {"Slice": 2, "Conv": 2, "Pointwise": 1, "Concat": 1}
    assert graph.macs == 5 * 4 + 13 * 3


@pytest.mark.parametrize("axis", [2, 3])
def test_whole_rows_or_columns_are_cut_and_joined_with_no_layer(tmp_path, axis):
    b = Builder([2, 3, 6, 6])
    x = b.Conv(b.input, b.normal(3, 3, 1, 1))
    joined = b.Concat(b.Slice(x, [2], [6], [axis]), b.input, axis=axis)
    graph = imported(b, b.Conv(joined, b.normal(2, 3, 3, 3)), tmp_path)
    assert kinds(graph) == {"Conv": 2, "Slice": 1, "Concat": 1}


@pytest.mark.parametrize(("stride", "shape"), [(32, (6, 1, 16)), (3, (1, 96, 1))])
def test_frames_of_a_mirrored_signal(tmp_path, stride, shape):
    b = Builder([2, 96])
    x = b.Unsqueeze(b.Pad(b.input, [0, 0, 0, 16], mode="reflect"), axes=[1])
    graph = imported(b, b.Conv(x, b.normal(5, 1, 48), strides=[stride]), tmp_path)
    assert graph.accelerator.input.shape == shape


def keras_norm(b, x, divides):
    mean = b.ReduceMean(x, axes=[-1])
    centred = b.Sub(x, mean)
    deviation = b.Sqrt(b.Add(b.ReduceMean(b.Mul(centred, centred), axes=[-1]), 1e-3))
    gain, bias = b.normal(x.shape[-1]), b.normal(x.shape[-1])
    factor = b.Div(gain, deviation) if divides else b.Mul(b.Reciprocal(deviation), gain)
    return b.Add(b.Mul(x, factor), b.Sub(bias, b.Mul(mean, factor)))


def torch_normalize(b, x):
    return b.Div(x, b.Expand(b.Clip(b.ReduceL2(x, axes=[-1]), 1e-12), b.Shape(x)))


NORMS = {
    "layer": lambda b, x: b.LayerNormalization(x, b.normal(x.shape[-1]), b.normal(x.shape[-1])),
    "unit": lambda b, x: b.LpNormalization(x),
    "rsqrt": lambda b, x: keras_norm(b, x, divides=False),
    "div": lambda b, x: keras_norm(b, x, divides=True),
    "normalize": torch_normalize,
}


@pytest.mark.parametrize("is_first", [False, True])
@pytest.mark.parametrize("shape", [(2, 12), (2, 5, 12)])
@pytest.mark.parametrize("spelling", NORMS)
def test_a_norm_runs_before_a_layer_and_is_the_hosts_after_the_last(
    tmp_path, spelling, shape, is_first
):
    b, norm = Builder(shape), NORMS[spelling]
    x = dense(b, norm(b, b.input if is_first else dense(b, b.input, 12)), 7)
    graph = imported(b, x, tmp_path)
    assert is_first or set(kinds(graph)) <= {"Conv", "Add", "Pointwise", "Clip", "Product"}
    assert not graph.host.tail
    assert kinds(imported(b, norm(b, x), tmp_path)) == kinds(graph)
