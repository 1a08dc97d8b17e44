"""Which layers get two passes on 5-bit hardware, and the gradients that decide it."""

import numpy as np
import pytest

from digital_neuron.passes import second_pass
from digital_neuron.passes.fusing import fuse
from digital_neuron.passes.sensitivity import sensitivities
from digital_neuron.schedule.factors import split_factors
from dn_models.window import Window
from frontend.agreement import edited, evaluate
from quantise.builders import Builder

ODD = Window((3, 2), stride=(2, 1), dilation=(1, 2), pads=(2, 0, 1, 1))
LAYERS = {
    "convolution": lambda build: build.conv(filters=6, window=ODD, groups=2),
    "dense": lambda build: build.dense(),
    "residual": lambda build: build.add(0, build.conv(), gains=[[0.5], [-2]]),
    "add": lambda build: build.add(0, 0, 0, gains=build.normal(3, 4)),
    "max pool": lambda build: build.max_pool(window=ODD),
    "average pool": lambda build: build.average_pool(window=ODD),
    "concat": lambda build: build.concat(0, 0),
    "rows": lambda build: build.resample(factor=1.5, kind="cubic"),
    "columns": lambda build: build.resample(axis=1),
    "depth to space": lambda build: build.depth_to_space(block=(1, 2)),
}


@pytest.mark.parametrize("kind", LAYERS)
def test_a_gradient_predicts_what_a_small_change_does(kind):
    build = Builder((7, 6, 4))
    LAYERS[kind](build)
    (step,) = fuse(build.graph().accelerator).operations
    changes = [build.samples(1) for _ in step.inputs]
    # Values far enough apart that the change gives no window another maximum.
    inputs = [build.rng.permutation(168).reshape(1, 7, 6, 4).astype("f4") / 50 for _ in changes]
    before = step.evaluate(inputs)
    after = step.evaluate([x + 1e-3 * change for x, change in zip(inputs, changes, strict=True)])
    direction = build.normal(*before.shape)
    predicted = sum(map(np.vdot, step.gradients(direction, inputs), changes))
    assert predicted == pytest.approx(np.vdot(direction, after - before) / 1e-3, rel=0.02, abs=0.1)


def test_a_gates_gradient_reaches_both_of_its_inputs():
    build = Builder()
    build.gate()
    step = fuse(build.graph().accelerator).operations[-1]
    x, gate, direction = build.samples(1), build.normal(1, 1, 1, 4), build.samples(1)
    whole = np.vdot(direction, step.evaluate([x, gate]))
    parts = map(np.vdot, step.gradients(direction, [x, gate]), [x, gate])
    assert list(parts) == pytest.approx([whole, whole], rel=1e-4)


@pytest.mark.parametrize("constant", [None, 0.1])
def test_sensitivity_predicts_the_error_that_noisy_weights_cause(constant):
    build = Builder((6, 6, 8))
    build.conv(filters=16)
    build.clip()
    build.max_pool(window=Window((2, 2), (2, 2)))
    build.conv(filters=16)
    build.pointwise(np.tanh)
    build.dense(filters=20)
    if constant is not None:
        build.nodes[0].weights[3], build.nodes[0].bias[3] = 1e-9, constant
    graph, x = build.graph(), build.samples(64)
    weights, fused = build.nodes[0].weights, fuse(graph.accelerator)
    exact, noise = evaluate(graph, x), 0.01 * build.normal(*weights.shape)
    error = evaluate(edited(graph, 0, weights=weights + noise), x) - exact
    found = sensitivities(fused, [x], {fused.outputs[0]: np.full(20, exact.std())})
    predicted = found[fused.operations[0]] @ np.square(noise).sum(axis=(1, 2, 3))
    assert 0.6 < predicted / (np.mean(error**2) / exact.var()) < 1.6


def cheap_first_layer():
    """Independent inputs leave no weight a way to make up for another."""
    build = Builder((4, 4, 48))
    build.conv(filters=48, window=Window())
    build.conv(filters=160)
    return build, build.samples(100)


def passes(compiled):
    network = compiled.network
    return [len(split_factors(layer.weights, network.weight_bits)) for layer in network.layers]


def test_a_cheap_harmful_layer_gets_two_passes_if_the_budget_allows(monkeypatch):
    build, x = cheap_first_layer()
    compiled = build.compile(5, x)
    assert compiled.quality.two_pass_layers == (0,)
    assert passes(compiled) == [2, 1]
    assert "'n0'" in compiled.quality.summary[1]
    monkeypatch.setattr(second_pass, "BUDGET", 0.01)
    plain = build.compile(5, x)
    assert passes(plain) == [1, 1]
    assert compiled.quality.layer_errors[0] < plain.quality.layer_errors[0] / 2
    assert build.error(compiled) < build.error(plain)


def test_8_bit_weights_always_take_one_pass():
    build, x = cheap_first_layer()
    assert passes(build.compile(8, x)) == [1, 1]


def test_a_cheap_harmless_layer_keeps_one_pass(monkeypatch):
    build = Builder((1, 1, 256))
    build.dense(filters=256)
    build.dense(filters=2)
    x = build.normal(100, 1, 1, 4) @ build.normal(4, 256)
    assert passes(build.compile(5, x)) == [1, 1]
    monkeypatch.setattr(second_pass, "PRICE", 0)
    assert passes(build.compile(5, x)) == [1, 1]
    monkeypatch.setattr(second_pass, "LEAST_HARM", 0)
    assert passes(build.compile(5, x)) == [1, 2]
