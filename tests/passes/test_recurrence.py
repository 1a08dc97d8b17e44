"""What the quantiser does for state and for unrolled cells, on graphs that are built by hand."""

from dataclasses import replace

import numpy as np
import pytest

from digital_neuron.artifact.preprocessing import Preprocessing
from digital_neuron.ir import ops
from digital_neuron.ir.components import components
from digital_neuron.ir.graph import Graph
from digital_neuron.ir.host import Host
from digital_neuron.ir.inputs import Inputs
from digital_neuron.ir.partitioned import PartitionedGraph
from digital_neuron.ir.tensor import Tensor
from digital_neuron.passes.fusing import fuse
from digital_neuron.passes.gate_roundings import round_gates
from digital_neuron.passes.magnitudes import take_magnitudes
from digital_neuron.passes.repeats import repeats
from digital_neuron.passes.ties import tie, ties
from digital_neuron.pipeline import attempts, quantise
from digital_neuron.quantise.tables import whole_table
from dn_models import inference, network
from dn_tools.bench.accuracy.spreads import plain_port
from quantise.builders import FUNCTIONS, Builder

TANH, SIGMOID = FUNCTIONS[:2]


class Cell(Builder):
    """Tensor 0 is the input, and tensor 1 is state, which starts from zero."""

    def __init__(self, units=8, seed=0):
        super().__init__((1, 1, units), seed)
        self.tensors.append(Tensor("h", (1, 1, units)))
        self.shapes.append((1, 1, units))
        self.following = -1

    def append(self, kind, inputs, *fields):
        return super().append(kind, inputs, *fields) + 1

    def graph(self):
        (x, state), head = self.tensors[:2], self.tensors[-1]
        outputs, initial = (head, self.tensors[self.following]), np.zeros(state.shape, "f4")
        graph = Graph((x, state), tuple(self.nodes), outputs, (initial,))
        return PartitionedGraph(Host.between([plain_port("x", x)], [plain_port("y", head)]), graph)


def product(build, a, b):
    return build.append(ops.Product, [a, b])


def integrator(bias):
    """A GRU's update, whose gate is further shut the larger `bias` is."""
    build = Cell()
    gate = build.dense(0, 8, gain=0.5)
    build.nodes[-1].bias[:] = bias
    gate, new = build.pointwise(SIGMOID, gate), build.pointwise(TANH, build.dense(0, 8, gain=2))
    opened = build.add(gate, gains=-1, bias=1)
    build.following = build.add(product(build, gate, 1), product(build, opened, new))
    build.dense(filters=2)
    return build


def slow_stream(build, steps=600):
    return np.repeat(build.samples(steps // 100), 100, axis=0) + 0.5 * build.samples(steps)


def unrolled(steps, clips=False):
    """An LSTM's cell and its forget gate, over the rows of the input."""
    build = Builder((steps, 1, 6))
    weights, window = build.normal(6, 1, 1, 6) / 2, ops.sliding.Window()
    cell = h = build.pointwise(TANH, build.append(ops.Slice, [0], (0, 0, 0), (1, 1, 6)))
    for step in range(1, steps):
        x = build.append(ops.Slice, [0], (step, 0, 0), (1, 1, 6))
        sums = build.append(ops.Conv, [h], window, weights, np.zeros(6, "f4"))
        sums = build.clip(sums, -0.5, 0.5 + step / 50) if clips else sums
        gate = build.pointwise(SIGMOID, build.add(sums, x))
        cell = build.add(product(build, gate, cell), x)
        h = product(build, gate, build.pointwise(TANH, cell))
    build.dense(filters=3)
    return build


def test_components_are_joined_through_any_chain():
    assert components("abcdef", ["fd", "ab", "db", "e"]) == [list("abdf"), ["c"], ["e"]]


def test_state_is_tied_to_its_next_value_through_slices_and_joins():
    build = Cell(4)
    joined = build.concat(1, build.dense(0, 2))
    build.following = build.append(ops.Slice, [joined], (0, 0, 2), (1, 1, 4))
    build.dense(joined)
    (found,) = ties(fuse(build.graph().accelerator))
    assert [own.tolist() for own in found.members.values()] == [[0, 1, 0, 1], [0, 1]]


def test_only_a_layer_without_gains_needs_a_copy_to_meet_its_state():
    def layers(make):
        build = Cell()
        build.following = make(build)
        build.dense()
        return [type(each) for each in tie(fuse(build.graph().accelerator)).operations]

    assert layers(lambda build: build.add(0, 1)) == [ops.Add, ops.Conv]
    assert layers(lambda build: product(build, 0, 1)) == [ops.Product, ops.Add, ops.Conv]


@pytest.mark.parametrize("bits", [8, 5])
@pytest.mark.parametrize("clips", [False, True], ids=["alike", "each clipped in its own way"])
def test_the_steps_of_a_cell_get_the_same_integer_weights(bits, clips):
    build = unrolled(12, clips)
    compiled = build.compile(bits)
    convs = [each for each in compiled.network.layers if isinstance(each, network.Conv)]
    assert len(convs) == 12
    assert len({each.weights.tobytes() for each in convs}) == 2
    assert build.worst(compiled) < (0.06 if bits == 8 else 0.15)


def test_only_layers_among_shared_weights_are_calibrated_together():
    assert max(map(len, repeats(tie(fuse(unrolled(12).graph().accelerator))))) >= 10
    build = Builder()
    for _ in range(8):
        build.pointwise(TANH, build.add(-1, gains=2))
    assert repeats(fuse(build.graph().accelerator)) == []


@pytest.mark.parametrize("bits", [8, 5])
def test_an_integrator_gets_sixteen_bits_and_is_judged_in_closed_loop(bits, monkeypatch):
    build = integrator(bias=6)
    x, fresh = slow_stream(build), slow_stream(build)
    compiled = build.compile(bits, x)
    assert compiled.network.bits[1] == 16
    assert "16 bits, since bytes are too coarse" in compiled.quality.summary[-1]
    assert "fed its own state" in compiled.quality.summary[0]
    assert build.worst(compiled, fresh) < 0.08
    monkeypatch.setattr(attempts, "_LEAST_HARM", np.inf)
    of_bytes = build.compile(bits, x)
    assert set(of_bytes.network.bits) == {8, 32}
    assert max(of_bytes.quality.layer_errors[-2:]) < 0.05 < 0.2 < of_bytes.quality.error
    assert of_bytes.quality.error == pytest.approx(build.worst(of_bytes, x), rel=0.01)


def test_state_that_is_soon_forgotten_keeps_its_bytes():
    build = integrator(bias=-2)
    assert build.compile(8, build.samples(600)).network.bits[1] == 8


def test_each_stream_starts_from_the_initial_state():
    graph = (build := integrator(bias=3)).graph()
    x, starts = build.samples(50), np.isin(np.arange(50), [7, 30])
    apart = np.concatenate([graph.run(part)["y"] for part in np.split(x, [7, 30])])
    np.testing.assert_allclose(graph.run(Inputs((x,), starts))["y"], apart, atol=1e-6)
    assert not np.allclose(graph.run(x)["y"], apart, atol=1e-3)
    assert quantise(graph, Inputs((x,), starts), 8, Preprocessing()).quality.error < 0.05


@pytest.mark.parametrize("bits", [8, 16])
def test_sigmoid_and_tanh_have_one_table_whose_ends_are_their_limits(bits):
    sigmoid, tanh = (whole_table(function, bits) for function in (SIGMOID, TANH))
    entries = sigmoid.entries(0, bits)[0]
    assert np.array_equal(entries, tanh.entries(128, bits)[0])
    assert (entries[0], entries[-1]) == (0, 2**bits - 1)
    assert [whole_table(each, bits) for each in (*FUNCTIONS[2:], np.sign)] == [None] * 4


def test_a_residual_of_sixteen_bits_reaches_a_layer_that_reads_bytes():
    build = Cell()
    build.following = build.add(build.dense(0, 8, gain=0.002), 1, gains=[[1], [0.999]])
    build.dense(filters=2)
    x = np.sign(slow_stream(build))
    compiled = build.compile(8, x)
    assert compiled.network.bits[:2] == (8, 16)
    assert build.worst(compiled, x) < 0.05


def magnitude():
    build = Builder((1, 1, 16))
    squares = [build.pointwise(np.square, build.dense(0, 4, bias=0)) for _ in range(2)]
    build.pointwise(np.sqrt, build.add(*squares))
    return build


def test_a_magnitude_is_within_two_percent_at_any_level():
    graph = (build := magnitude()).graph()
    folded, x = graph.after(take_magnitudes), build.samples(500)
    assert not any(isinstance(each, ops.Pointwise) for each in folded.accelerator.operations)
    for level in (1e-3, 1e3):
        np.testing.assert_allclose(
            folded.run(x * level)["y"], graph.run(x * level)["y"], rtol=0.0205
        )
    build.nodes[-1] = replace(build.nodes[-1], function=np.cbrt)
    assert take_magnitudes(other := build.graph().accelerator) is other


def twice(product, ratio):
    """TFLite's MultiplyByQuantizedMultiplier, from its specification."""
    share, exponent = np.frexp(ratio)
    first = np.floor(product * share + 0.5)
    return np.sign(first) * np.floor(np.abs(first) * 2.0**exponent + 0.5)


def test_a_sum_of_products_rounds_as_litert_does():
    build = Builder((1, 2, 3))
    steps, lows = (1 / 256, 1 / 128, 1 / 100), (0, -128, -100)
    gate, a, b = (
        build.clip(
            build.append(ops.Slice, [0], (0, 0, at), (1, 2, 1)), low * step, (low + 255) * step
        )
        for at, (step, low) in enumerate(zip(steps, lows, strict=True))
    )
    ends = -127 / 127.4, 128 / 127.4
    terms = [build.clip(product(build, gate, other), *ends) for other in (a, b)]
    build.clip(build.add(*terms), *ends)
    codes = np.random.default_rng(0).integers(0, 256, (4000, 3)) + lows
    codes[:256, 0], codes[:256, 1] = 1, np.arange(-128, 128)  # The gate is nearly shut.
    parts = [twice(codes[:, 0] * codes[:, i], steps[0] * steps[i] * 127.4) for i in (1, 2)]
    expected = sum(np.clip(parts, -127, 128)).clip(-127, 128)

    def share_that_differ(rounds_twice):
        graph = build.graph().after(lambda each: round_gates(each, rounds_twice))
        x = (codes * steps).astype("f4").reshape(-1, 1, 2, 3)
        compiled = quantise(graph, x, 8, Preprocessing())
        (y,) = inference.run_outputs(compiled.network, compiled.quantise_input(x))
        return np.mean(y.ravel().astype(int) - 127 != expected)

    assert share_that_differ(True) < 0.002 < 0.004 < share_that_differ(False)
