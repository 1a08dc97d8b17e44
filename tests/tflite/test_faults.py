"""Quantised TFLite files of the kinds that went wrong hold their limits, with samples or none."""

import numpy as np
import pytest

from digital_neuron import compile_network, run_network
from digital_neuron.pipeline import read_model
from dn_tools.data import MissingData, data_path
from tflite.builder import RELU, Builder, options
from tflite.storage import save

LIMITS = {"pruned_int8": 0.10, "keras_dilated_conv1d": 0.07, "mean_of_plain_pictures": 0.07}
"""On the worst channel's RMS difference from LiteRT, over its standard deviation."""


def worst_channel(path, compiled, x):
    [expected] = read_model(path).reference(x).values()
    actual = run_network(compiled, x, backend="model").outputs
    return np.max(np.sqrt(np.mean((actual - expected) ** 2, axis=0)) / expected.std(axis=0))


@pytest.mark.parametrize("has_samples", [True, False])
@pytest.mark.parametrize("name", LIMITS)
def test_a_shared_file_is_within_its_limit(litert_here, name, has_samples):
    try:
        folder = data_path(f"faults/{name}")
    except MissingData as missing:
        pytest.skip(str(missing))
    path, x = folder / "net.tflite", np.load(folder / "test.npy")
    compiled = compile_network(path, folder / "calibration.npy" if has_samples else None)
    assert worst_channel(path, compiled, x) < LIMITS[name]


@pytest.mark.parametrize("kind", ["MEAN", "AVERAGE"])
def test_with_no_samples_a_mean_holds_all_that_its_file_allows(tmp_path, litert_here, kind):
    """The mean of a plain picture is as large as its pixels, which no made-up sample shows."""
    b = Builder((1, 8, 8, 3))
    b.input.data[:] = 1, 0, 0
    redness = np.float32([[1, -1, 0], [1, 0, -1], [1, -0.5, -0.5]]).reshape(3, 1, 1, 3)
    table = options("Conv2D", strideH=1, strideW=1, fusedActivationFunction=RELU)
    y = b.CONV_2D(b.input, redness, np.zeros(3, np.float32), o=table)
    y = b.reduce(kind, y, [1, 2]) if kind == "MEAN" else b.pool(kind, y, (8, 8), stride=(8, 8))
    y = b.FULLY_CONNECTED(y, redness[:1, 0, 0] + 1, None, o=options("FullyConnected"))
    path, _ = save(b, y, tmp_path, "int8")
    x = np.full((32, 8, 8, 3), -128, np.float32)
    x[..., 0] += 8 * np.arange(32)[:, None, None]
    assert worst_channel(path, compile_network(path), x) < 0.03
