"""Products of computed matrices, and the layers that lay them out."""

from dataclasses import replace

import numpy as np
import pytest

from digital_neuron.schedule import Hardware, predict
from digital_neuron.schedule.graph.lowering import lower
from dn_models import inference, validate
from dn_models.network import ChannelMax, Constant, Gather, MatMul, Network, Transpose
from schedule.graphs import POINTWISE, Graph, passes, random_matrices, verified

HARDWARE = [Hardware(8), Hardware(5), Hardware.small(8), Hardware(8, nts=1), Hardware.small(5, 2)]


@pytest.mark.parametrize("seed", range(30))
def test_random_networks_of_them(seed):
    hardware = HARDWARE[seed % len(HARDWARE)]
    verified(random_matrices(np.random.default_rng(seed), hardware.weight_bits), hardware)


@pytest.mark.parametrize("transposed", [False, True])
def test_the_model_is_the_definition(transposed):
    net = Graph.of((2, 3, 8))
    other = net.input((2, 5, 8) if transposed else (2, 4, 10))
    network = net.network(net.matmul(0, other, 2, transposed, wide=True, zero_point=77))
    layer, rng = network.layers[-1], np.random.default_rng(0)
    a, b = (rng.integers(256, size=(1, *shape), dtype=np.uint8) for shape in network.shapes[:2])
    found = inference.run(network, a, b)[0]
    for y, m, group, n in np.ndindex(2, 3, 2, 5):
        weights = b[0, y, n, 4 * group :][:4] if transposed else b[0, y, :, 5 * group + n]
        terms = (a[0, y, m, 4 * group :][:4].astype(int) - 77) * layer.levels[weights]
        assert found[y, m, 5 * group + n] == layer.bias[5 * group + n] + terms.sum()


def test_the_models_of_the_layers_that_move_bytes():
    x = np.arange(12, dtype=np.uint8).reshape(1, 1, 2, 6)[..., ::-1]

    def of(layer):
        return inference.run_layer(layer, [x])[0].tolist()

    assert of(ChannelMax("", (0,), 2)) == [[[5, 2], [11, 8]]]
    assert of(Gather("", (0,), np.array([[[10, 1]], [[6, 6]]]), 2)) == [
        [[7, 6, 4, 3]],
        [[11, 10] * 2],
    ]
    assert of(Transpose("", (0,))) == [[[n, n + 6] for n in range(5, -1, -1)]]


@pytest.mark.parametrize(
    ("layer", "cause"),
    [
        (Gather("", (0,), np.array([[[5]]]), 2), "leaves its pixel"),
        (Gather("", (0,), np.array([[[12]]]), 1), "starts must lie in"),
        (ChannelMax("", (0,), 4), "do not divide"),
        (Constant("", (), np.zeros((1, 1, 1), int)), "cannot be an output"),
        (MatMul("", (0, 0), np.zeros(256, int), np.zeros(6, int), None), "cannot be multiplied"),
        (MatMul("", (0, 0), np.arange(256), np.zeros(2, int), None, 1, True), "levels must lie"),
        (
            MatMul("", (0, 0), np.ones(256, int), np.full(2, 2**31 - 1500), None, 1, True),
            "overflow",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_illegal_layer_is_refused(layer, cause):
    with pytest.raises(ValueError, match=cause):
        validate.check(Network(8, (1, 2, 6), (layer,)))


def test_swapping_rows_and_columns_takes_a_job_a_row_and_not_one_a_pixel():
    net = Graph.of((30, 40, 8))
    net.gather(0, np.arange(0, 9600, 8).reshape(30, 40, 1).swapaxes(0, 1), 8)
    assert sum(len(it.parts) for it in lower(net.network(), Hardware()).operations) == 70
    verified(net.network())


def test_scores_that_are_too_large_for_the_chip_never_leave_it():
    net = Graph.of((1, 400, 32))
    q, k, v = (net.conv(0, 32, POINTWISE) for _ in range(3))
    net.matmul(net.matmul(q, k), v, transposed=False, zero_point=0)
    network = net.network()
    one_pass = {"levels": np.arange(256) % 32 - 16}
    layers = (replace(it, **one_pass) if isinstance(it, MatMul) else it for it in network.layers)
    prediction = predict(passes(replace(network, layers=tuple(layers)))["program"])
    assert prediction.written_bytes < 400 * 400
    assert prediction.macs / 800 / prediction.clocks > 0.45
