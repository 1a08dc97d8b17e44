"""The passes that measure, encode and lower, each alone. tests/quantise has them together."""

import numpy as np
import pytest

from digital_neuron.artifact.preprocessing import Preprocessing
from digital_neuron.passes.calibration import choose
from digital_neuron.passes.encodings import choose_encodings
from digital_neuron.passes.fusing import fuse
from digital_neuron.passes.lowering import lower
from digital_neuron.passes.measuring import measure
from dn_models import inference
from dn_models.window import Window
from quantise.builders import Builder


def measured(build):
    graph = build.graph()
    return measure(graph.after(fuse), choose(graph, build.samples()), [Preprocessing()])


def test_measure_sees_the_fitted_samples_and_weighs_a_channel_by_its_readers():
    build = Builder()
    build.conv(build.conv(), window=Window())
    build.nodes[1].weights[:] = [1, 10, 1, 0.1]
    found = measured(build)
    values = dict(found.graph.accelerator.values([found.x[0][:80]]))
    for tensor, seen in found.statistics.items():
        np.testing.assert_allclose(seen.high, values[tensor].max(axis=(0, 1, 2)), rtol=1e-6)
    importance = found.statistics[build.tensors[1]].importance
    assert importance / importance[0] == pytest.approx([1, 100, 1, 0.01])


def test_encode_gives_padded_tensors_one_zero_point_and_a_wide_output_none():
    build = Builder()
    first, second = build.clip(build.conv(0)), build.conv(0, bias=3)
    build.conv(build.concat(first, second))
    targets = choose_encodings(measured(build)).targets
    assert set(targets) == {build.tensors[number] for number in (0, first, second)}
    a, b = (targets[build.tensors[number]].encoding for number in (first, second))
    assert a.zero == b.zero > 0
    assert not (a.offset.any() or b.offset.any())


def test_lower_gives_a_network_and_a_host_that_reproduce_its_own_outputs():
    build = Builder()
    build.dense(build.clip(build.conv()))
    found = measured(build)
    integer = lower(choose_encodings(found), 8)
    (output,) = integer.outputs
    raw = inference.run(integer.network, *integer.host.send(found.samples.samples))
    np.testing.assert_array_equal(raw, output.integers)
    misses = (integer.host.receive([raw])["y"] - output.real)[80:] / output.real[:80].std(axis=0)
    error = np.sqrt(np.mean(misses**2))
    assert 0 < error < 0.04
    assert integer.errors[-1] == pytest.approx(error, rel=0.01)
