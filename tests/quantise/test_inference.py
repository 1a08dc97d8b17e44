"""The fast integer model against the definitions, written as loops over Python integers."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from dn_models import inference, validate
from dn_models.network import (
    Add,
    AveragePool,
    Concat,
    Conv,
    DepthToSpace,
    Gate,
    MaxPool,
    Network,
    Requant,
    Resample,
)
from dn_models.window import Window


def taps(x, window, y, column):
    """(kernel y, kernel x, pixel or None outside the image) for one output position."""
    for i, j in np.ndindex(*window.kernel):
        row = y * window.stride[0] + i * window.dilation[0] - window.pads[0]
        col = column * window.stride[1] + j * window.dilation[1] - window.pads[1]
        yield i, j, x[row, col] if 0 <= row < x.shape[0] and 0 <= col < x.shape[1] else None


def by_definition(layer, inputs, y, x, c):
    inputs = [tensor.astype(object) for tensor in inputs]
    if isinstance(layer, Concat):
        return [value for tensor in inputs for value in tensor[y, x]][c]
    if isinstance(layer, DepthToSpace):
        (rows, columns), depth = layer.block, inputs[0].shape[2]
        phase = y % rows * columns + x % columns
        return inputs[0][y // rows, x // columns, phase * depth // (rows * columns) + c]
    if isinstance(layer, Add):
        total = sum(int(layer.gains[i, c]) * tensor[y, x, c] for i, tensor in enumerate(inputs))
    elif isinstance(layer, Gate):
        total = int(layer.levels[inputs[1][0, 0, c]]) * (inputs[0][y, x, c] - layer.zero_point)
    elif isinstance(layer, Resample):
        line, at = (inputs[0][:, x, c], y) if layer.axis == 0 else (inputs[0][y, :, c], x)
        total = sum(int(g) * line[t] for g, t in zip(layer.gains[at], layer.taps[at], strict=True))
    else:
        window = list(taps(inputs[0], layer.window, y, x))
        inside = [pixel for _, _, pixel in window if pixel is not None]
    if isinstance(layer, MaxPool):
        return max((pixel[c] for pixel in inside), default=0)
    if isinstance(layer, AveragePool):
        total = int(layer.gain[y, x]) * sum(pixel[c] - layer.zero_point for pixel in inside)
    if isinstance(layer, Conv):
        depth = layer.weights.shape[3]
        first = c // (len(layer.weights) // layer.groups) * depth
        total = sum(
            int(layer.weights[c, i, j, k])
            * (layer.pad_value if pixel is None else pixel[first + k])
            for i, j, pixel in window
            for k in range(depth)
        )
        if layer.residual_gain is not None:
            total += int(layer.residual_gain[c]) * inputs[1][y, x, c]
    total += int(layer.bias[c])
    if (requant := layer.requant) is None:
        return total
    code = total * int(requant.mantissa[c]) >> int(requant.shift[c])
    code = min(max(code, requant.low), requant.high)
    if requant.table_of is not None:
        return requant.table[requant.table_of[c], code]
    return code if requant.table is None else requant.table[code]


def random_layer(rng, kind):
    """A layer that reads (5, 6, 4) tensors, and the shapes of its inputs."""

    def pair(low, high):
        return tuple(rng.integers(low, high, 2).tolist())

    shape = (5, 6, 4)
    window = Window(pair(1, 4), pair(1, 3), pair(1, 3), pair(0, 3) + pair(0, 3))
    size = window.output_size(5, 6)
    filters = int(rng.choice([4, 8])) if kind is Conv else 4
    bits = int(rng.choice([4, 7, 15]))
    bias = rng.integers(-(2 ** (bits + 8)), 2 ** (bits + 8), filters)
    table = rng.integers(0, 256, 256, np.uint8) if rng.random() < 0.3 else None
    scaling = rng.integers(4, 8, filters), rng.integers(bits + 1, bits + 6, filters)
    requant = Requant(*scaling, *sorted(pair(0, 256)), table) if rng.random() < 0.7 else None
    if requant and rng.random() < 0.3:
        tables = rng.integers(0, 256, (3, 256), np.uint8)
        requant = replace(requant, table=tables, table_of=rng.integers(0, 3, filters, np.uint8))

    def factors(*shape):
        return rng.integers(1 - 2**bits, 2**bits, shape)

    if kind is Conv:
        groups = int(rng.choice([1, 2, 4]))
        weights = factors(filters, *window.kernel, 4 // groups)
        gain = factors(filters) if rng.random() < 0.5 else None
        inputs = (0,) if gain is None else (0, 1)
        layer = Conv("c", inputs, weights, bias, requant, window, groups, pair(0, 256)[0], gain)
        return layer, [shape, (*size, filters)][: len(inputs)]
    if kind is Add:
        return Add("a", (0, 1, 2), factors(3, 4), bias, requant), [shape] * 3
    if kind is AveragePool:
        return AveragePool("p", (0,), factors(*size), bias, requant, window, 77), [shape]
    if kind is MaxPool:
        return MaxPool("m", (0,), window), [shape]
    if kind is Gate:
        return Gate("g", (0, 1), factors(256), bias, requant, 77), [shape, (1, 1, 4)]
    if kind is Resample:
        axis, size = pair(0, 2)[0], pair(1, 9)
        places = rng.integers(0, shape[axis], size)
        return Resample("r", (0,), axis, places, factors(*size), bias, requant), [shape]
    if kind is DepthToSpace:
        return DepthToSpace("d", (0,), pair(1, 4)), [(2, 3, 72)]
    return Concat("j", (0, 1)), [shape, (5, 6, 3)]


@pytest.mark.parametrize(
    ("kind", "seeds"),
    [
        (Conv, 40),
        (Add, 8),
        (AveragePool, 12),
        (MaxPool, 12),
        (Concat, 1),
        (Gate, 8),
        (Resample, 12),
        (DepthToSpace, 6),
    ],
)
def test_each_layer_equals_its_definition(kind, seeds, monkeypatch):
    monkeypatch.setattr(inference, "_PATCH_ELEMENTS", 200)
    for seed in range(seeds):
        rng = np.random.default_rng(seed)
        layer, shapes = random_layer(rng, kind)
        inputs = [rng.integers(0, 256, (2, *shape), np.uint8) for shape in shapes]
        got = inference.run_layer(layer, inputs)
        for sample, *place in np.ndindex(got.shape):
            expected = by_definition(layer, [tensor[sample] for tensor in inputs], *place)
            assert got[(sample, *place)] == expected, f"seed {seed} at {place}"


def dense(weights, bias=0):
    weights = np.array(weights).reshape(1, 1, 1, -1)
    layer = Conv("dense", (0,), weights, np.array([bias]), None, Window())
    return Network(8, (1, 1, weights.size), (layer,))


@pytest.mark.parametrize("sign", [1, -1])
def test_a_sum_just_past_float32_is_exact(sign):
    network = dense(sign * np.array([32767, 32767, 261]))
    output = inference.run(network, np.full((1, 1, 1, 3), 255, np.uint8))
    assert output.dtype == np.int32
    assert output.item() == sign * 255 * 65795


def test_memory_does_not_grow_with_the_samples():
    conv = Conv("c", (0,), np.ones((8, 3, 3, 1), int), np.zeros(8, int), None, Window((3, 3)))
    requant = Requant(np.full(8, 4), np.full(8, 6))
    layers = (Conv(**vars(conv) | {"requant": requant}), MaxPool("m", (1,), Window((30, 30))))
    network, peaks = Network(8, (32, 32, 1), layers), []
    for samples in (100, 1000):
        x = np.zeros((samples, 32, 32, 1), np.uint8)
        tracemalloc.start()
        inference.run(network, x)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.1 * peaks[0]


def test_samples_of_another_type_or_shape_are_refused():
    for x in (np.zeros((1, 1, 1, 2), np.int8), np.zeros((1, 2), np.uint8)):
        with pytest.raises(ValueError, match=r"takes .*'uint8', \(1, 1, 1, 2\)"):
            inference.run(dense([1, 2]), x)


@pytest.mark.parametrize(("sign", "end"), [(1, 2**31 - 1), (-1, -(2**31))])
def test_the_overflow_proof_is_tight(sign, end):
    weights, worst = sign * np.array([100, -7, 3]), np.array([[[[255, 0, 255]]]], np.uint8)
    bias = end - sign * 255 * 103
    validate.check(dense(weights, bias))
    assert inference.run(dense(weights, bias), worst).item() == end
    with pytest.raises(ValueError, match=r"'dense'.*overflow"):
        validate.check(dense(weights, bias + sign))


@pytest.mark.parametrize("kind", [Conv, Add, AveragePool])
def test_accumulators_stay_within_their_bounds(kind):
    for seed in range(10):
        rng = np.random.default_rng(seed)
        layer, shapes = random_layer(rng, kind)
        wide = kind(**vars(layer) | {"requant": None})
        sums = inference.run_layer(
            wide, [255 * rng.integers(0, 2, (40, *s), np.uint8) for s in shapes]
        )
        low, high = validate.accumulator_bounds(wide)
        assert low <= sums.min() <= sums.max() <= high


ONE = np.ones(1, int)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"inputs": (1,)}, "later tensor"),
        ({"inputs": (0, 0)}, "2 inputs"),
        ({"weights": np.full((1, 1, 1, 2), 2**15)}, "weights must lie"),
        ({"weights": np.ones((1, 1, 1, 2))}, "must be integers"),
        ({"weights": np.ones((1, 1, 1, 3), int)}, "must have the shape"),
        ({"groups": 2}, "groups do not divide"),
        ({"pad_value": 256}, "pad_value"),
        ({"window": Window(stride=(0, 1))}, "illegal"),
        ({"window": Window((2, 2))}, "the output has the shape"),
        ({"window": Window(stride=(10**6, 10**6), pads=(10**5,) * 4)}, "padded input.*limit"),
        ({"inputs": (0, 0), "residual_gain": ONE}, "the residual is"),
        ({"requant": Requant(3 * ONE, ONE)}, "mantissa"),
        ({"requant": Requant(4 * ONE, 32 * ONE)}, "shift"),
        ({"requant": Requant(4 * ONE, ONE, 9, 8)}, "low and high"),
        ({"requant": Requant(4 * ONE, ONE, table=np.zeros(255, np.uint8))}, "table"),
    ],
)
def test_an_illegal_layer_is_named(change, cause):
    layer = Conv(**vars(dense([1, 2]).layers[0]) | change)
    with pytest.raises(ValueError, match=f"layer 'dense': .*{cause}"):
        validate.check(Network(8, (1, 1, 2), (layer,)))


def test_only_an_unread_output_may_be_wide():
    layers = (*dense([1]).layers, MaxPool("m", (1,), Window()))
    with pytest.raises(ValueError, match="only an unread output"):
        validate.check(Network(8, (1, 1, 1), layers))


def test_an_output_may_be_read_by_a_later_layer_and_outputs_keep_their_order():
    halve = Requant(np.array([4]), np.array([3]))
    layers = (
        Add("half", (0,), np.array([[1]]), np.array([0]), halve),
        Add("wide", (1,), np.array([[-1000]]), np.array([0]), None),
        Add("quarter", (1,), np.array([[1]]), np.array([0]), halve),
    )
    network = Network(8, (1, 1, 1), layers, outputs=(3, 1, 2))
    validate.check(network)
    outputs = inference.run_outputs(network, np.full((1, 1, 1, 1), 200, np.uint8))
    assert [output.item() for output in outputs] == [50, 100, -100_000]


ONE, BYTES = np.ones((1, 1), int), Requant(np.array([4]), np.array([2]))
TABLES = np.zeros((2, 256), np.uint8)


@pytest.mark.parametrize(
    ("layer", "outputs", "cause"),
    [
        (MaxPool("m", (0,), Window()), (0,), "no layer's result"),
        (MaxPool("m", (0,), Window()), (1, 1), "listed twice"),
        (Resample("r", (0,), 1, 3 * ONE, ONE, ONE[0], None), (), r"taps must lie in 0\.\.2"),
        (Resample("r", (0,), 0, ONE, ONE, ONE[0] * (2**31 - 255), None), (), "overflow"),
        (DepthToSpace("d", (0,), (2, 1)), (), "do not divide"),
        (Gate("g", (0, 0), np.arange(256), ONE[0], None), (), "a map and a gate"),
        (Add("a", (0,), ONE, ONE[0], replace(BYTES, table=TABLES)), (), r"shape \(256,\)"),
        (Add("a", (0,), ONE, ONE[0], replace(BYTES, table_of=ONE[0])), (), "needs tables"),
        (
            Add("a", (0,), ONE, ONE[0], replace(BYTES, table=TABLES, table_of=2 * ONE[0])),
            (),
            r"table_of must lie in 0\.\.1",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_illegal_layer_or_output_is_named(layer, outputs, cause):
    with pytest.raises(ValueError, match=cause):
        validate.check(Network(8, (2, 3, 1), (layer,), outputs))
