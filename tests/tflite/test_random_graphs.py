"""Random TFLite graphs, in every form, import as LiteRT runs them, and compile to the same.

DN_GRAPH_SEEDS=first:beyond chooses other seeds.
"""

import os

import numpy as np
import pytest

from digital_neuron import compile_network, run_network
from digital_neuron.ir.inputs import Inputs
from digital_neuron.pipeline import read_model
from tflite.builder import (
    NONE,
    RELU,
    RELU6,
    RELU_N1_TO_1,
    SAME,
    VALID,
    Builder,
    Tensor,
    options,
    pack,
)
from tflite.recurrent_layers import AFRESH, WITH_STATE
from tflite.storage import FLOAT_FORMS, INTEGER_FORMS, save
from tflite.test_operators import gate, index

SEEDS = range(*map(int, os.environ.get("DN_GRAPH_SEEDS", "0:42").split(":")))
FORMS = (*FLOAT_FORMS, *INTEGER_FORMS)
_COMPILED_EVERY = 3


def pair(b, most):
    return b.between(1, most), b.between(1, most)


def activation(b):
    return b.pick(NONE, NONE, RELU, RELU6, RELU_N1_TO_1)


def window(b, x, dilates=True):
    """A kernel and its settings."""
    kernel, stride = pair(b, 4), b.pick((1, 1), pair(b, 3))
    dilation = pair(b, 3) if dilates and stride == (1, 1) else (1, 1)
    fits = all((k - 1) * d < n for k, d, n in zip(kernel, dilation, x.shape[1:3], strict=True))
    padding = b.pick(SAME, VALID) if fits else SAME
    return kernel, {"stride": stride, "dilation": dilation, "padding": padding}


def conv(b, x):
    kernel, settings = window(b, x)
    return b.conv(x, b.between(1, 12), kernel, activation=activation(b), **settings)


def depthwise(b, x):
    kernel, settings = window(b, x)
    return b.depthwise(x, kernel, b.pick(1, 1, 2), activation=activation(b), **settings)


def pool(b, x):
    kernel, settings = window(b, x, dilates=False)
    return b.pool(b.pick("MAX", "AVERAGE"), x, kernel, **settings)


def transposed(b, x):
    kernel, stride, padding = pair(b, 4), pair(b, 2), b.pick(SAME, VALID)
    sides = zip(x.shape[1:3], kernel, stride, strict=True)
    sizes = [n * s + max(k - s, 0) * (padding == VALID) for n, k, s in sides]
    return b.transposed(x, b.between(1, 6), kernel, stride, sizes, padding, b.pick(True, False))


def resize(b, x):
    sizes = [b.pick(2 * n, b.between(1, 14)) for n in x.shape[1:3]]
    convention = b.pick({}, {"corners": True}, {"centres": True})
    return b.resize(b.pick("Bilinear", "NearestNeighbor"), x, sizes, **convention)


def residual(b, x):
    branch = b.conv(b.depthwise(x, activation=RELU), x.shape[3])
    return b.binary(b.pick("ADD", "SUB"), x, branch, activation(b))


def join(b, x):
    return b.join(x, b.conv(x, b.between(1, 5), (3, 3), activation=activation(b)))


def pad(b, x):
    return b.PAD(x, [[0, 0], *([b.between(0, 2), b.between(0, 2)] for _ in range(2)), [0, 0]])


def function(b, x):
    return b.add(b.pick("LOGISTIC", "TANH", "RELU6"), x)


def swish(b, x):
    return b.binary("MUL", x, b.LOGISTIC(x))


def hard_swish(b, x):
    return b.HARD_SWISH(x)


def prelu(b, x):
    return b.PRELU(x, b.normal(1, 1, x.shape[3], scale=0.4))


def head(b, x):
    match b.between(0, 3):
        case 0:
            return b.SOFTMAX(b.dense(x, b.between(2, 9)), o=options("Softmax", beta=1.0))
        case 1:
            return b.dense(b.reduce("MEAN", x, [1, 2]), b.between(2, 9))
        case 2:
            return b.LOGISTIC(b.RESHAPE(b.conv(x, 4), [1, -1, 2]))
    return b.conv(x, b.between(2, 5))


def random_graph(seed, form):
    rng = np.random.default_rng(seed)
    b = Builder((1, *rng.integers(4, 14, 2), rng.integers(1, 5)), seed)
    layers = [conv, conv, depthwise, pool, transposed, resize, residual, join, pad, gate]
    layers += [function, swish, *(() if form == "int16" else (hard_swish, prelu))]
    tensors = [conv(b, b.input)]
    for _ in range(b.between(2, 7)):
        x = tensors[-1]
        tensors.append((pool if x.data.size > 4000 else b.pick(*layers))(b, x))
    outputs = [head(b, tensors[-1]), *(head(b, b.pick(*tensors)) for _ in range(b.between(0, 2)))]
    if form != "int16" and b.between(0, 4) == 0:
        outputs.append(index(b, "ARG_MAX", outputs[0], -1))
    return b, outputs


def distance(actual, expected):
    return np.linalg.norm(actual.ravel() - expected.ravel()) / np.linalg.norm(expected)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_random_graph(tmp_path, litert_here, request, seed):
    print(f"replay: DN_GRAPH_SEEDS={seed}:{seed + 1} pytest {request.path}")
    form = FORMS[seed % len(FORMS)]
    b, outputs = random_graph(seed, form)
    path, sample = save(b, outputs, tmp_path, form)
    model = read_model(path)
    x = np.stack([b.rng.permutation(sample.ravel()).reshape(sample.shape[1:]) for _ in range(48)])
    model.front_end.check_conversion(model.signature.batches_of(sample))
    model.check(x[:4])
    expected = {name: y for name, y in model.reference(x[:8]).items() if y.dtype.kind == "f"}
    ours = model.graph.run(x[:8])
    for name, y in expected.items():
        assert distance(ours[name], y) < (1e-4 if form.startswith("float") else 0.1)
    if seed % _COMPILED_EVERY == 0:
        ours = run_network(compile_network(path, x[8:]), x[:8], backend="model").named_outputs
        for name, y in expected.items():
            assert distance(ours[name], y) < 0.15


def random_sequence_graph(seed):
    """The builder, its inputs and its outputs, and the state that is to be fed back."""
    rng, layers = np.random.default_rng(seed), [*AFRESH.values(), *WITH_STATE.values()]
    b = Builder((1, rng.integers(2, 5), rng.integers(2, 7)), seed)
    inputs, state, x = [b.input], {}, b.input
    for layer in [layers[seed % len(layers)], *(b.pick(*layers) for _ in range(b.between(0, 1)))]:
        x = layer(b, x)
        if b.between(0, 2) == 0:
            inputs.append(other := Tensor(f"in{len(b.operators)}", b.normal(*x.shape)))
            x = b.pick(b.ADD, b.MUL)(x, b.LOGISTIC(other))
            state |= {x: other} if b.pick(False, True) else {}
    outputs = [b.dense(x, 4), *state]
    return b, inputs, outputs, {output.name: each.name for output, each in state.items()}


@pytest.mark.parametrize("seed", SEEDS)
def test_a_random_graph_of_sequences(tmp_path, litert_here, request, seed):
    print(f"replay: DN_GRAPH_SEEDS={seed}:{seed + 1} pytest {request.path}")
    b, inputs, outputs, state = random_sequence_graph(seed)
    (path := tmp_path / "model.tflite").write_bytes(pack(b.operators, inputs[::-1], outputs))
    model = read_model(path, state=state, keep_state=seed % 5 == 0)
    ports = model.graph.host.inputs
    x = Inputs(tuple(b.normal(10, *port.shape) for port in ports), np.arange(10) == 6)
    model.front_end.check_conversion(model.signature.batches_of(x), [0, 6])
    model.check(x)
    assert distance(*(run(x)[outputs[0].name] for run in (model.graph.run, model.reference))) < 1e-4
