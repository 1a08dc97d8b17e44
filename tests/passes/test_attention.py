"""Attention and norms, from a file to the integer network: their form, and their precision."""

import numpy as np
import pytest

from digital_neuron.artifact.preprocessing import Preprocessing
from digital_neuron.ir import ops
from digital_neuron.ir.tensor import Tensor
from digital_neuron.pipeline import quantise, read_model
from dn_models import inference, network
from frontend.agreement import imported, kinds
from frontend.builder import Builder
from frontend.random_sequences import dense


def compiled_with(b, y, folder, x, bits=8):
    """The compiled network, a function that runs it, and the float graph's."""
    model = read_model(b.save(y, folder))
    compiled = quantise(model.graph, x, bits, Preprocessing())

    def run(samples):
        raws = inference.run_outputs(compiled.network, *compiled.send(samples))
        return compiled.dequantise_outputs(raws)[y.name]

    return compiled, run, lambda samples: model.graph.run(samples)[y.name]


def error(ours, exact, axis=None):
    return np.sqrt(np.mean((ours - exact) ** 2, axis=axis)) / exact.std()


def layers(compiled, kind):
    return [layer for layer in compiled.network.layers if isinstance(layer, kind)]


def attended(b, mask=None, sharpness=0.25):
    q, k, v = (dense(b, b.input, 16) for _ in range(3))
    scores = b.Mul(b.MatMul(q, b.Transpose(k, perm=[0, 2, 1])), sharpness)
    return b.MatMul(b.Softmax(scores if mask is None else b.Add(scores, mask)), v)


def _as_torch(b, x):
    centred = b.Sub(x, b.ReduceMean(x, axes=[2]))
    return b.Div(centred, b.Sqrt(b.Add(b.ReduceMean(b.Pow(centred, 2.0), axes=[2]), 1e-6)))


def _as_keras(b, x):
    mean = b.ReduceMean(x, axes=[2])
    variance = b.ReduceMean(b.Pow(b.Sub(x, mean), 2.0), axes=[2])
    factor = b.Mul(b.Reciprocal(b.Sqrt(b.Add(variance, 1e-6))), 1 + b.normal(24, scale=0.2))
    return b.Sub(b.Mul(x, factor), b.Mul(mean, factor))


NORMS = {
    "one operator": lambda b, x: b.LayerNormalization(x, 1 + b.normal(24, scale=0.2)),
    "as PyTorch spells it": _as_torch,
    "as Keras does": _as_keras,
    "of length": lambda b, x: b.Div(x, b.Max(b.ReduceL2(x, axes=[2]), 1e-12)),
}


@pytest.mark.parametrize("spelling", NORMS)
def test_a_norm_is_as_exact_for_short_tokens_as_bytes_allow(tmp_path, spelling):
    b = Builder([1, 12, 24])
    y = dense(b, NORMS[spelling](b, b.MatMul(b.input, np.eye(24, dtype="f4"))), 8)
    x = b.samples(100) * np.geomspace(1, 1 / 8, 12, dtype="f4")[:, None]
    compiled, ours, exact = compiled_with(b, y, tmp_path, x)
    assert any(layer.name.endswith("(squares)") for layer in compiled.network.layers)
    by_token = error(ours(x), exact(x), axis=(0, 2))
    assert by_token[0] < 0.04
    assert by_token[-1] < 0.16


def test_a_factor_that_only_looks_like_a_norm_is_left_alone(tmp_path):
    b = Builder([1, 12, 24])
    factor = b.Exp(b.Neg(b.ReduceMean(b.Mul(b.input, b.input), axes=[2])))
    x = b.samples(100)
    compiled, ours, exact = compiled_with(b, dense(b, b.Mul(b.input, factor), 8), tmp_path, x)
    assert not any(layer.name.endswith("(squares)") for layer in compiled.network.layers)
    assert error(ours(x), exact(x)) < 0.06


@pytest.mark.parametrize(("bits", "limit"), [(8, 0.08), (5, 0.12)])
def test_many_tokens_keep_their_small_shares(tmp_path, bits, limit):
    """Each of 600 probabilities would be under half of a byte's step."""
    b = Builder([1, 600, 8])
    y = attended(b, sharpness=0.15)
    x = b.samples(8) + b.normal(8, 1, 8)
    compiled, ours, exact = compiled_with(b, y, tmp_path, x, bits)
    assert [layer.requant.bits for layer in layers(compiled, network.MatMul)] == [8, 16]
    assert error(ours(x), exact(x)) < limit


@pytest.mark.parametrize("shut", [-1e4, -np.inf])
def test_a_causal_mask_lets_nothing_through(tmp_path, shut):
    b = Builder([1, 10, 8])
    y = attended(b, np.where(np.tri(10), 0, shut).astype("f4"))
    x = b.samples(100)
    _, ours, exact = compiled_with(b, y, tmp_path, x)
    assert error(ours(x), exact(x)) < 0.06
    other_ending = np.concatenate([x[:, :6], 5 * b.samples(100)[:, 6:]], axis=1)
    np.testing.assert_array_equal(ours(other_ending)[:, :6], ours(x)[:, :6])


def test_a_residual_stream_has_sixteen_bits(tmp_path):
    b = Builder([1, 12, 24])
    x = dense(b, b.input, 24)
    for _ in range(2):
        x = b.Add(x, dense(b, b.Relu(dense(b, NORMS["one operator"](b, x), 16)), 24))
    compiled, _, _ = compiled_with(b, dense(b, b.Relu(x), 4), tmp_path, b.samples(40))
    net = compiled.network
    residuals = [it.inputs[1] for it in layers(compiled, network.Conv) if len(it.inputs) > 1]
    assert [net.bits[tensor] for tensor in residuals] == [16] * 4


def test_channels_that_no_tie_can_reach_are_rescaled(tmp_path):
    """The keys come from two layers, whose scales differ."""
    b = Builder([1, 10, 8])
    keys = b.Concat(b.Relu(dense(b, b.input, 8)), b.Mul(b.Tanh(dense(b, b.input, 8)), 2.0), axis=2)
    y = b.MatMul(dense(b, b.input, 16), b.Transpose(keys, perm=[0, 2, 1]))
    compiled, ours, exact = compiled_with(b, y, tmp_path, x := b.samples(60))
    assert [it.name for it in layers(compiled, network.Add)] == [f"{y.name[:-2]} (rescale)"]
    assert error(ours(x), exact(x)) < 0.04


@pytest.mark.parametrize(
    ("sides", "order", "shape"),
    [
        ([0, 64, -1], [0, 2, 1], [0, 0, 0]),
        ([0, 64, -1], [0, 1, 2], [0, 0, 0]),
        ([0, 64, 3, 4, 3, 4], [0, 2, 4, 3, 5, 1], [0, 9, -1]),
    ],
    ids=["tokens", "channels as tokens", "patches"],
)
def test_a_change_of_layout_takes_no_weights(tmp_path, sides, order, shape):
    b = Builder([1, 3, 12, 12])
    x = b.Conv(b.input, b.normal(64, 3, 1, 1))
    moved = b.Reshape(b.Transpose(b.Reshape(x, sides), perm=order), shape)
    graph = imported(b, b.MatMul(moved, b.Transpose(moved, perm=[0, 2, 1])), tmp_path)
    assert kinds(graph)["Conv"] == 1
    assert kinds(graph)["Gather"] <= 2


def _tensors(*shapes):
    return tuple(Tensor("x", shape) for shape in shapes)


_RANDOM = np.random.default_rng(0)
_VALUES = _RANDOM.normal(size=(2, 3, 4)).astype("f4")
KINDS = {
    "scores": ops.MatMul("", _tensors((2, 3, 4), (2, 5, 4)), 2, True, 0.5),
    "mixture": ops.MatMul("", _tensors((2, 3, 10), (2, 5, 4)), 2),
    "exponentials": ops.Exponentials("", _tensors((2, 3, 4)), 2),
    "inverse norm": ops.InverseNorm("", _tensors((2, 3, 4)), 2, abs(_VALUES[0, :2, :2]), 0.1, 3),
    "gather": ops.Gather("", _tensors((2, 3, 4)), np.array([[[0, 6], [6, 21]]]), 2),
    "transpose": ops.Transpose("", _tensors((2, 3, 4))),
    "add constant": ops.AddConstant("", _tensors((2, 3, 4)), _VALUES),
    "multiply constant": ops.MultiplyConstant("", _tensors((2, 3, 4)), _VALUES),
}


@pytest.mark.parametrize("kind", KINDS)
def test_a_gradient_predicts_what_a_small_change_does(kind):
    layer, rng = KINDS[kind], np.random.default_rng(1)
    x, changes = ([rng.normal(size=(2, *t.shape)).astype("f4") for t in layer.inputs] for _ in "xd")
    after = layer.evaluate([each + 1e-3 * change for each, change in zip(x, changes, strict=True)])
    direction = rng.normal(size=after.shape).astype("f4")
    predicted = sum(map(np.vdot, layer.gradients(direction, x), changes))
    found = np.vdot(direction, after - layer.evaluate(x)) / 1e-3
    assert predicted == pytest.approx(found, rel=0.02, abs=0.01)
