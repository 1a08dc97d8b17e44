"""Several outputs, gates, resampling and interleaving."""

import numpy as np
import pytest

from digital_neuron.artifact import dnn_file
from digital_neuron.ir import ops
from digital_neuron.messages.errors import UserError
from digital_neuron.schedule.factors import split_factors
from dn_models import inference
from dn_models.network import is_wide
from dn_models.window import Window
from quantise.builders import FUNCTIONS, Builder, random_graph
from quantise.test_quantise import CLOSE, kinds

SIZES = np.array([0.01, 0.3, 1, 30], np.float32)


def test_each_head_has_its_own_scales_and_is_wide_if_nothing_reads_it(tmp_path):
    build = Builder()
    read = build.conv()
    build.outputs += [read, build.conv(read, gain=1000), build.clip(build.conv(read, gain=0.01))]
    build.conv(build.clip(read))
    compiled = build.compile()
    made = [compiled.network.layers[tensor - 1] for tensor in compiled.network.outputs]
    assert list(map(is_wide, made)) == [False, True, False, True]
    assert [head.tensor.dtype for head in compiled.heads] == ["uint8", "int32"] * 2
    dnn_file.save(compiled, tmp_path / "heads.dnn")
    assert build.worst(dnn_file.load(tmp_path / "heads.dnn")) < 0.05


def test_a_head_is_not_fused_away():
    build = Builder()
    build.outputs.append(build.add(0, gains=2, bias=1))
    build.outputs.append(build.conv())
    build.add(-1, 1)
    compiled = build.compile()
    assert kinds(compiled) == ["Add", "Conv", "Add"]
    assert build.worst(compiled) < CLOSE[8]


@pytest.mark.parametrize("bits", [8, 5])
@pytest.mark.parametrize("function", [FUNCTIONS[1], np.tanh], ids=["sigmoid", "signed"])
@pytest.mark.parametrize("last", [True, False])
def test_a_gate(bits, function, last):
    build = Builder()
    build.conv(gain=SIZES, bias=0)
    build.gate(function=function)
    build.nodes[2].weights[:] /= SIZES
    if not last:
        build.conv(groups=4)
    compiled = build.compile(bits)
    assert build.worst(compiled) < CLOSE[bits] * 1.5
    if bits == 8:
        assert len(split_factors(compiled.network.layers[3].levels, bits)) == 1


@pytest.mark.parametrize("bits", [8, 5])
@pytest.mark.parametrize("kind", ["nearest", "linear", "cubic"])
@pytest.mark.parametrize("factor", [2, 3, 0.7, 16 / 3])
def test_resampling(bits, kind, factor):
    build = Builder()
    build.clip(build.conv(gain=SIZES, bias=0))
    build.resample(build.resample(factor=factor, kind=kind), 1, factor, kind)
    compiled = build.compile(bits, build.samples(40))
    assert kinds(compiled) == ["Conv", "Resample", "Resample"]
    assert build.worst(compiled, build.samples(40)) < CLOSE[bits] * 1.5
    if kind != "cubic" and (bits == 8 or factor == 2):
        assert len(split_factors(compiled.network.layers[1].gains, bits)) == 1


def test_the_nearest_pixel_is_copied_exactly():
    build = Builder()
    build.resample(kind="nearest")
    (layer,) = build.compile().network.layers
    x = build.rng.integers(0, 256, (9, 6, 6, 4), np.uint8)
    assert np.array_equal(inference.run_layer(layer, [x]), x.repeat(2, axis=1))


def test_resampling_that_blanks_some_outputs_is_refused():
    build = Builder()
    build.resample()
    build.nodes[0].gains[0] = 0
    with pytest.raises(UserError, match="layer 'n0' does not weigh"):
        build.compile()


@pytest.mark.parametrize(
    ("source", "layers"),
    [("input", []), ("conv", ["Conv"]), ("table", ["Conv"]), ("pool", ["Conv", "MaxPool", "Add"])],
)
def test_interleaved_channels_agree_on_their_bytes(source, layers):
    build = Builder((6, 6, 8))
    if source != "input":
        build.conv(filters=8, gain=[1, 0.02, 2, 0.01, 3, 0.03, 1, 0.01], bias=0)
    if source == "pool":
        build.max_pool()
    build.depth_to_space()
    if source == "table":
        build.pointwise(FUNCTIONS[3])
    build.conv(filters=2, groups=2)
    compiled = build.compile()
    assert kinds(compiled) == [*layers, "DepthToSpace", "Conv"]
    assert build.worst(compiled) < 0.05


def test_the_host_normalises_each_pixel_and_no_activation_joins_that():
    build = Builder((6, 4, 1))
    sizes = np.broadcast_to(SIZES[:, None] * 100, (6, 4, 1))
    build.append(ops.Add, [0], 1 / sizes[None], np.full((6, 4, 1), -5, np.float32))
    build.conv(build.pointwise(np.tanh))
    x = (build.samples(300) + 5) * sizes
    compiled = build.compile(8, x[:100])
    assert compiled.input.encoding.scale.shape == (6, 4, 1)
    assert build.worst(compiled, x[100:]) < CLOSE[8]


@pytest.mark.parametrize("seed", range(30))
def test_the_new_nodes_may_follow_any_other(seed):
    build, bits = random_graph(seed), (8, 5)[seed % 2]
    for _ in range(3):
        build.outputs += [len(build.nodes)] * (build.rng.random() < 0.3)
        match build.rng.integers(5):
            case 0:
                build.gate()
            case 1:
                kind = build.rng.choice(["nearest", "linear", "cubic"])
                build.resample(-1, int(build.rng.integers(2)), 1.5, kind)
            case 2 if build.shapes[-1][2] % 2 == 0:
                build.depth_to_space(block=(2, 1))
            case 3:
                build.clip()
            case _:
                build.conv(window=Window())
    compiled = build.compile(bits, build.samples(60))
    assert build.error(compiled) < CLOSE[bits] * 1.5
