"""Small models in the manner of faults with state and cells hold their limits, end to end."""

import numpy as np
import pytest

from digital_neuron import compile_network, run_network
from digital_neuron.ir.inputs import Inputs
from digital_neuron.pipeline import read_model
from dn_tools.data import MissingData, data_path

CASES = [
    ("keras_lstm_as_a_loop", 0.06, True),
    ("gru_reset_after_the_product", 0.05, True),
    ("cell_state_grows_without_end", 0.07, True),
    ("segmenter_with_guided_aggregation", 0.08, True),
    *(("stream_starts_at_the_zero_point", 0.07, has_samples) for has_samples in (True, False)),
    *(("two_inputs_out_of_order", 0.05, has_samples) for has_samples in (True, False)),
]
"""Each limit is on the worst channel's RMS difference, over its standard deviation."""


@pytest.mark.parametrize(("name", "limit", "has_samples"), CASES)
def test_a_shared_file_is_within_its_limit(name, limit, has_samples):
    try:
        folder = data_path(f"faults/{name}")
    except MissingData as missing:
        pytest.skip(str(missing))
    path, calibration, test = (next(folder.glob(f"{s}.*")) for s in ("net", "calibration", "test"))
    model, x = read_model(path), np.load(test)
    ports = model.graph.host.inputs
    arrays = ((x[p.name] if len(ports) > 1 else x).reshape(-1, *p.shape) for p in ports)
    [expected] = model.reference(Inputs(tuple(arrays))).values()
    compiled = compile_network(path, calibration if has_samples else None)
    actual = run_network(compiled, test, backend="model").outputs
    errors, values = (y.reshape(-1, y.shape[-1]) for y in (actual - expected, expected))
    assert np.max(np.sqrt(np.mean(errors**2, axis=0)) / values.std(axis=0)) < limit
