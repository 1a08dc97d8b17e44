"""The shared TFLite files that are pruned or dilated hold their limits, with samples or none."""

import numpy as np
import pytest

from digital_neuron import compile_network, run_network
from digital_neuron.pipeline import read_model
from dn_tools.data import MissingData, data_path

LIMITS = {"pruned_int8": 0.10, "keras_dilated_conv1d": 0.07}
"""On the worst channel's RMS difference from LiteRT, over its standard deviation."""


@pytest.mark.parametrize("has_samples", [True, False])
@pytest.mark.parametrize("name", LIMITS)
def test_a_shared_file_is_within_its_limit(litert_here, name, has_samples):
    try:
        folder = data_path(f"faults/{name}")
    except MissingData as missing:
        pytest.skip(str(missing))
    path, x = folder / "net.tflite", np.load(folder / "test.npy")
    compiled = compile_network(path, folder / "calibration.npy" if has_samples else None)
    [expected] = read_model(path).reference(x).values()
    actual = run_network(compiled, x, backend="model").outputs
    errors = np.sqrt(np.mean((actual - expected) ** 2, axis=0)) / expected.std(axis=0)
    assert errors.max() < LIMITS[name]
