"""Published networks import as they are, with no more work than their layers define."""

import json

import numpy as np
import pytest

from dn_tools.data import MissingData, data_path
from frontend.agreement import check_against_onnxruntime, import_onnx


def published():
    try:
        entries = json.loads(data_path("onnx/models.json").read_text())
    except MissingData as missing:
        return [pytest.param("", 0, marks=pytest.mark.skip(reason=str(missing)))]
    return [(entry["name"], entry["macs"]) for entry in entries]


@pytest.mark.parametrize(("name", "macs"), published())
def test_a_published_network(name, macs):
    graph = import_onnx(path := data_path(f"onnx/{name}.onnx"))
    x = np.random.default_rng(0).uniform(-3, 3, (4, *graph.input.shape))
    check_against_onnxruntime(path, graph, x)
    assert graph.macs == macs
