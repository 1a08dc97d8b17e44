"""Cells, loops, variables and several inputs compute what LiteRT does, in closed loop."""

from dataclasses import replace

import numpy as np
import pytest
from ai_edge_litert import schema_py_generated as schema

from digital_neuron.frontend.tflite.operators import recurrent
from digital_neuron.ir.inputs import Inputs
from digital_neuron.messages.errors import CheckError, UserError
from digital_neuron.pipeline import read_model
from frontend.agreement import kinds
from tflite import recurrent_layers as layers
from tflite.builder import Builder, Tensor, pack
from tflite.recurrent_layers import AFRESH, WITH_STATE
from tflite.storage import grid_for, on_grid, save

pytestmark = pytest.mark.usefixtures("litert_here")


def built(layer, shape=(1, 5, 4)):
    b = Builder(shape)
    return b, b.dense(layer(b, b.input), 3)


def two_streams(b, model):
    arrays = (b.normal(12, *port.shape) for port in model.graph.host.inputs)
    return Inputs(tuple(arrays), np.arange(12) == 7)


def agrees(model, x, share=1e-4):
    """LiteRT's outputs, once the model has passed the check and has come near them."""
    starts = [0, *np.flatnonzero(x.starts)]
    model.front_end.check_conversion(model.signature.batches_of(x), starts)
    model.check(x)
    ours, theirs = model.graph.run(x), model.reference(x)
    for name, y in theirs.items():
        assert np.linalg.norm(ours[name] - y) <= share * np.linalg.norm(y - y.mean(axis=0))
    return theirs


@pytest.mark.parametrize("name", [*AFRESH, *WITH_STATE])
def test_a_layer_computes_what_litert_does(tmp_path, name):
    b, y = built((AFRESH | WITH_STATE)[name])
    model = read_model(save(b, y, tmp_path)[0])
    x = two_streams(b, model)
    x.arrays[0][[0, 3, 7]] = b.input.data
    first, again, restarted = agrees(model, x)[y.name][[0, 3, 7]]
    np.testing.assert_allclose([first, restarted], y.data.repeat(2, axis=0), atol=1e-5)
    assert np.allclose(first, again) == (name in AFRESH) != bool(model.graph.accelerator.state)
    assert not model.graph.host.tail and "Resample" not in kinds(model.graph)


@pytest.mark.parametrize("layer", [layers.lstm, layers.rnn_both_ways])
def test_a_fused_cell_keeps_its_state_if_asked(tmp_path, layer):
    b, y = built(layer)
    model = read_model(save(b, y, tmp_path)[0], keep_state=True)
    x = two_streams(b, model).map(lambda array: array[:1].repeat(len(array), axis=0))
    first, second, restarted = agrees(model, x)[y.name][[0, 1, 7]]
    assert np.allclose(first, restarted) and not np.allclose(first, second, atol=1e-3)


def test_a_window_starts_afresh_beside_a_cell_that_goes_on(tmp_path):
    b, y = built(lambda b, x: layers.svdf(b, layers.lstm(b, x)))
    model = read_model(save(b, y, tmp_path)[0])
    agrees(model, two_streams(b, model))
    assert [tensor.shape for tensor in model.graph.accelerator.state] == [(3, 1, 10)]


@pytest.mark.parametrize("layer", [layers.lstm, layers.keras_gru])
def test_a_cell_that_ends_the_model_runs_on_the_accelerator(tmp_path, layer):
    b = Builder((1, 5, 4))
    model = read_model(save(b, layer(b, b.input), tmp_path)[0])
    agrees(model, two_streams(b, model))
    assert not model.graph.host.tail


def test_an_input_whose_first_axis_counts_steps(tmp_path):
    b, y = built(lambda b, x: layers.lstm(b, x, time_major=True), (5, 1, 4))
    model = read_model(save(b, y, tmp_path)[0])
    agrees(model, two_streams(b, model))
    assert model.graph.input.shape == (5, 1, 4)


def symmetric(tensor, dtype=np.int8, scale=None):
    if tensor is None:
        return None
    scale = scale or np.abs(tensor.data).max() / np.iinfo(dtype).max
    return on_grid(tensor, dtype, np.float32(scale), 0)


def write(folder, operators, inputs, outputs, edit=None):
    (path := folder / "model.tflite").write_bytes(pack(operators, inputs, outputs, edit))
    return path


@pytest.mark.parametrize(
    ("layer", "numbers"), [(layers.lstm, range(1, 9)), (layers.rnn, (1, 2)), (layers.svdf, (1, 2))]
)
def test_a_cell_with_dynamic_range_weights(tmp_path, layer, numbers):
    b, y = built(layer)
    [cell] = (op for op in b.operators if op.kind in recurrent.CONVERTERS)
    for number in numbers:
        cell.inputs[number] = symmetric(cell.inputs[number])
    model = read_model(save(b, y, tmp_path)[0])
    agrees(model, two_streams(b, model), 0.04)


def test_a_quantised_loop_still_joins_its_outputs_once(tmp_path):
    b, y = built(lambda b, x: layers.keras_gru(b, x, is_quantised=True))
    model = read_model(save(b, y, tmp_path)[0])
    agrees(model, two_streams(b, model), 0.03)
    assert kinds(model.graph)["Concat"] == 1


def on_bytes(tensor, low, high):
    return on_grid(tensor, np.int8, *grid_for(np.array([low, high]), np.int8))


def integer_lstm(folder, keep_state=False, **variant):
    b = Builder((1, 5, 8))
    y = layers.lstm(b, b.input, 16, **variant)
    [cell], given = b.operators, b.operators[0].inputs
    x, hidden = on_bytes(b.input, -4, 4), on_bytes(Tensor("hidden", np.zeros(0)), -1, 1)
    weights = [symmetric(each) for each in given[1:9]]
    eyes, gains = ([symmetric(t, np.int16) for t in part] for part in (given[9:12], given[20:]))
    units = [
        g.scale / 1024 if g else w and w.scale * x.scale
        for w, g in zip(weights, gains, strict=False)
    ]
    biases = [symmetric(t, np.int32, unit) for t, unit in zip(given[12:16], units, strict=True)]
    last = symmetric(given[16])
    shift = symmetric(given[17], np.int32, last and last.scale * hidden.scale)
    reach = 2 if last else 1
    state = on_bytes(given[18], -reach, reach), symmetric(given[19], np.int16, 2.0**-11)
    cell.inputs = [x, *weights, *eyes, *biases, last, shift, *state, *gains]
    sums = (symmetric(Tensor(f"sum{n}", np.zeros(0)), np.int16, 2.0**-12) for n in range(4))
    cell.intermediates, cell.outputs = [*sums, hidden], [on_bytes(y, -reach, reach)]
    model = read_model(write(folder, [cell], [x], cell.outputs), keep_state=keep_state)
    return model, two_streams(b, model).map(lambda array: np.rint(32 * array).clip(-128, 127))


@pytest.mark.parametrize(
    "variant",
    [
        {},
        {"keep_state": True, "clips": (0.5, 0)},
        {"cifg": True, "peepholes": True},
        {"norm": True, "projection": 6},
    ],
    ids=str,
)
def test_an_integer_lstm(tmp_path, variant):
    agrees(*integer_lstm(tmp_path, **variant), 0.05)


def test_a_lost_bias_in_an_integer_lstm_is_caught(tmp_path, monkeypatch):
    monkeypatch.setattr(recurrent, "_bias", lambda *_: np.zeros((), np.float32))
    model, x = integer_lstm(tmp_path)
    with pytest.raises(CheckError, match="differs from the file's own interpreter"):
        model.check(x)


def test_an_integer_svdf(tmp_path):
    b = Builder((1, 8))
    layers.svdf(b, b.input)
    _, cell, _ = b.operators
    _, features, taps, bias, state = cell.inputs
    taps, state = symmetric(taps, np.int16, 2.0**-10), symmetric(state, np.int16, 2.0**-9)
    x = on_bytes(b.input, -4, 4)
    cell.inputs = [x, symmetric(features), taps, symmetric(bias, np.int32, 2.0**-19), state]
    cell.outputs = [on_bytes(cell.outputs[0], -4, 4)]
    model = read_model(write(tmp_path, [cell], [x], cell.outputs))
    agrees(model, two_streams(b, model).map(lambda a: np.rint(32 * a).clip(-128, 127)), 0.03)


def test_a_wrong_first_value_of_a_variable_is_caught(tmp_path):
    b, y = built(layers.history)
    model = read_model(save(b, y, tmp_path)[0])
    model.front_end.state[0].initial[:] = 0
    with pytest.raises(CheckError, match="differs from the file's own interpreter"):
        model.check(b.input.data)


def test_a_variable_with_no_name(tmp_path):
    def unnamed(model):
        for operator in (each for graph in model.subgraphs for each in graph.operators):
            if isinstance(operator.builtinOptions, schema.VarHandleOptionsT):
                operator.builtinOptions.sharedName = None

    b, y = built(layers.history)
    model = read_model(save(b, y, tmp_path, edit=unnamed)[0])
    agrees(model, two_streams(b, model))


def test_a_cut_before_an_obstacle_keeps_the_variables_before_it(tmp_path):
    b = Builder((1, 2, 4))
    inner = layers.history(b, b.input)
    y = layers.history(b, b.Mystery(inner, custom=b"", shape=inner.shape, run=False))
    model = read_model(save(b, y, tmp_path)[0], cut_at=[inner.name])
    agrees(model, two_streams(b, model))
    assert len(model.graph.accelerator.state) == 1


def test_a_loop_that_is_too_long_is_refused_after_one_step(tmp_path):
    b, y = built(lambda b, x: layers.keras_gru(b, x, steps=10**6))
    with pytest.raises(UserError, match=r"WHILE\): it is over the limit of 1,024 steps"):
        read_model(save(b, y, tmp_path)[0])


def signed(inputs, outputs):
    def edit(model):
        graph = model.subgraphs[0]
        sides = (
            [schema.TensorMapT(*pair) for pair in zip(names, numbers, strict=True)]
            for names, numbers in ((inputs, graph.inputs), (outputs, graph.outputs))
        )
        model.signatureDefs = [schema.SignatureDefT(*sides, "serving_default", 0)]

    return edit


def with_a_stack(folder, is_quantised):
    """Its inputs are out of order, and h and c are stacked. Quantised, their two grids differ."""
    b = Builder((1, 4))
    stack, flag = Tensor("a", b.normal(1, 2, 5)), Tensor("b", np.array([True]))
    given = [b.input, flag, stack]
    if is_quantised:
        given[2] = on_bytes(stack, -1.5, 2)
        stack = b.DEQUANTIZE(given[2])
    h, c = (b.RESHAPE(b.SLICE(stack, [0, n, 0], [1, 1, 5]), [1, 5]) for n in range(2))
    c = b.ADD(b.MUL(c, b.LOGISTIC(b.dense(h, 5))), b.MUL(b.TANH(b.dense(b.input, 5)), 0.4))
    h = layers.chosen(b, c, flag)
    after = b.RESHAPE(b.join(h, c, axis=1), [1, 2, 5])
    if is_quantised:
        b.QUANTIZE(after, run=False)
        b.operators[-1].outputs = [after := on_bytes(replace(after, name="after"), -2, 2)]
    names = signed(["audio", "mode", "memory"], ["score", "next memory"])
    outputs = [b.dense(h, 2), after]
    return b, write(folder, b.operators, given, outputs, names)


@pytest.mark.parametrize("is_quantised", [False, True])
def test_state_and_a_constant_by_a_signatures_names(tmp_path, is_quantised):
    b, path = with_a_stack(tmp_path, is_quantised)
    model = read_model(path, state={"next memory": "memory"}, constants={"mode": False})
    assert len(agrees(model, two_streams(b, model), 0.1 if is_quantised else 1e-4)) == 1
    assert [tensor.shape for tensor in model.graph.accelerator.state] == [(1, 1, 5)] * 2
    assert model.front_end.aliases["audio"] == model.graph.input.name


def test_flags_that_are_missing_or_wrong(tmp_path):
    _, path = with_a_stack(tmp_path, False)
    with pytest.raises(UserError, match=r"--constant b=VALUE\n.*--state reshape\d+=a$"):
        read_model(path)
    with pytest.raises(UserError, match=r"no input 'c' for --state. Its inputs are 'x' \(1,4\)"):
        read_model(path, state={"next memory": "c"})
    with pytest.raises(UserError, match=r"'a' has the shape \[1, 2, 5\], and its next value has"):
        read_model(path, state={"score": "a"}, constants={"b": 1})
