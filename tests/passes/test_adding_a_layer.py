"""The guide's new kind of layer goes from an ONNX file to the RTL."""

import re
from unittest.mock import patch

import numpy as np
import pytest

from digital_neuron import UserError, compile_network, run_network
from digital_neuron.frontend.operators import OPERATORS
from digital_neuron.pipeline import read_model
from dn_tools.checkout import ROOT
from frontend.builder import Builder


def test_the_guides_layer_is_imported_quantised_and_run(tmp_path):
    b = Builder([1, 3, 6, 6])
    x = b.CumSum(b.Conv(b.input, b.normal(5, 3, 3, 3, scale=0.3)), np.array(1))
    path, samples = b.save(b.Conv(b.Tanh(x), b.normal(4, 5, 1, 1)), tmp_path), b.samples(120)
    with pytest.raises(UserError, match="CumSum"):
        read_model(path)

    page = (ROOT / "docs/guide/adding-a-layer.md").read_text()
    with patch.dict(OPERATORS):
        exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), {"__name__": "re"})
        compiled = compile_network(path, samples[:100], tmp_path / "net.dnn")
        (expected,) = read_model(path).reference(samples[100:]).values()
    assert len(compiled.network.layers) == 3
    result = run_network(tmp_path / "net.dnn", samples[100:])
    assert result.mismatches == 0
    assert np.std(result.outputs - expected) < 0.05 * np.std(expected)
