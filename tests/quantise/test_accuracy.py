"""The accuracy benchmark, and the targets that are quick enough to hold here."""

import json
from dataclasses import replace

import numpy as np
import pytest

from digital_neuron import examples
from digital_neuron.pipeline import quantise
from digital_neuron.quantise.codebooks import codebook_of, finest
from digital_neuron.schedule.factors import split_factors
from digital_neuron.sim.run import RtlRun
from dn_models import inference, psi
from dn_models.network import Conv
from dn_tools.bench.accuracy import cases, compiling, parts, scoring, weight_formats
from dn_tools.bench.accuracy.__main__ import main
from dn_tools.data import MissingData
from frontend.agreement import import_onnx


@pytest.fixture(autouse=True, scope="module")
def _own_folder(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cases, "FOLDER", tmp_path_factory.mktemp("accuracy"))
        yield


def convolutions(network):
    return [layer for layer in network.layers if isinstance(layer, Conv)]


@pytest.mark.parametrize("bits", scoring.FORMATS)
def test_lenet_takes_one_pass_in_every_layer(bits):
    network, x = compiling.network_and_sample(cases.LENET, bits)
    assert x.shape == (1, *network.input_shape)
    assert [len(split_factors(layer.weights, bits)) for layer in convolutions(network)] == [1] * 5


@pytest.mark.parametrize("name", [cases.LENET, "mnist_tf2onnx_mlp", "kws_mlperf_dscnn_qdq_int8"])
def test_a_real_network_meets_its_target_on_the_whole_test_set(name):
    try:
        case = cases.load(name)
    except MissingData as missing:
        pytest.skip(str(missing))
    for row in scoring.score(case, rtl_samples=0):
        assert row["top1"] >= parts.target(row) > 85


def test_a_sample_on_which_the_rtl_differs_is_a_failure(monkeypatch):
    def one_bit_wrong(network, x):
        outputs = inference.run(network, x)
        outputs[2, 0, 0, 7] ^= 1
        return RtlRun((outputs,), {"clocks": 1}, {})

    monkeypatch.setattr(scoring, "schedule", lambda network: network)
    monkeypatch.setattr(scoring, "run_rtl", one_bit_wrong)
    row, _ = scoring.score(cases.lenet(*examples.digits()), rtl_samples=4)
    assert (row["rtl_samples"], row["mismatches"]) == (4, 1)
    good = row | {"mismatches": 0, "target": row["top1"]}
    assert parts.failures({"networks": [good]}) == []
    for change, complaint in (
        ({"mismatches": 1}, "the RTL differs on 1"),
        ({"target": row["top1"] + 0.01}, "below"),
        ({"compile_seconds": 61}, "over 60 seconds"),
    ):
        (line,) = parts.failures({"networks": [good | change]})
        assert complaint in line


@pytest.mark.parametrize("folder", [None, "empty"])
def test_without_data_each_part_is_skipped_with_a_reason(folder, tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("DN_DATA", str(tmp_path) if folder else "")
    needy = [part for part in parts.PARTS if part != "spreads"]
    assert main(["--parts", *needy, "--output", str(tmp_path / "out.json")]) == 0
    assert list(json.loads((tmp_path / "out.json").read_text())["skipped"]) == needy
    assert capsys.readouterr().out.count("is missing" if folder else "DN_DATA") == len(needy)


def test_a_kept_network_is_made_again_when_its_calibration_changes(monkeypatch):
    case, compiles = replace(cases.lenet(*examples.digits()), name="kept"), []
    monkeypatch.setattr(compiling, "quantise", lambda *a: compiles.append(a) or quantise(*a))
    for count in (20, 20, 21):
        compiling.compile_case(replace(case, calibration=case.calibration[:count]), 8)
    assert [len(arguments[1]) for arguments in compiles] == [20, 21]


def test_the_papers_recipe_multiplies_by_16_and_drops_4_bits():
    graph = import_onnx(examples.LENET)
    first = weight_formats.paper_recipe(graph.accelerator, 5, finest(5, 1), one=255).layers[0]
    assert np.array_equal(
        first.weights, psi.nearest(graph.accelerator.operations[0].weights * 16, 5)
    )
    x = examples.digits()[0][:3].transpose(0, 2, 3, 1)
    sums = inference.run_layer(replace(first, requant=None), [x])
    assert np.array_equal(inference.run_layer(first, [x]), np.clip(sums >> 4, 0, 255))


def test_the_rows_for_plain_integers_use_the_values_that_psi_lacks():
    calibration = examples.PREPROCESSING.apply(examples.calibration_digits()[:40])
    compiled = quantise(
        import_onnx(examples.LENET),
        calibration,
        5,
        examples.PREPROCESSING,
        weight_codebook=codebook_of(np.arange(-16, 16)),
    )
    used = np.concatenate([layer.weights.ravel() for layer in convolutions(compiled.network)])
    assert np.unique(used).tolist() == list(range(-16, 16))
