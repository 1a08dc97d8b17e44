"""The stream benchmark's measures, its cheap rows, and the shared models with faults in streams."""

import json
import re
import shlex
import shutil
import subprocess
import sys

import numpy as np
import pytest

from digital_neuron import compile_network, run_network
from digital_neuron.cli import main
from dn_tools.bench.streams import __main__ as bench
from dn_tools.bench.streams.cases import Case
from dn_tools.bench.streams.measures import worst
from dn_tools.bench.streams.tables import shortfalls
from dn_tools.checkout import ROOT
from dn_tools.data import MissingData, data_path

FAULTS = {
    "keras_lstm_as_a_loop": 0.06,
    "gru_reset_after_the_product": 0.05,
    "cell_state_grows_without_end": 0.07,
    "stream_starts_at_the_zero_point": 0.07,
    "two_inputs_out_of_order": 0.05,
    "attention_with_a_causal_mask": 0.07,
    "segmenter_with_guided_aggregation": 0.08,
}
"""Limits on the worst channel's RMS difference from the interpreter, over its deviation."""
QUANTISED = (
    "stream_starts_at_the_zero_point",
    "two_inputs_out_of_order",
    "segmenter_with_guided_aggregation",
)


def shared(name):
    try:
        return data_path(name)
    except MissingData as missing:
        pytest.skip(str(missing))


def test_each_measure_is_in_its_own_terms():
    def measured(measure, ours, theirs):
        return worst(measure, {"y": np.array(ours)}, {"y": np.array(theirs)})

    assert measured("error", [[5], [7]], [[4], [6]]) == 1
    assert measured("decisions", [[0.4], [0.6], [0.9], [0]], [[0.6], [0.9], [0.6], [0.4]]) == 0.25
    assert measured("top1", [[1, 2], [3, 2]], [[0, 9], [0, 9]]) == 0.5
    cosine, sine = np.cos(np.radians(5)), np.sin(np.radians(5))
    assert measured("tilt", [[-2 * cosine, 2 * sine, 0, 0]], [[1, 0, 0, 0]]) == pytest.approx(10)
    assert measured("tilt", [[cosine, 0, 0, sine]], [[1, 0, 0, 0]]) == pytest.approx(0)


def test_a_row_beyond_a_limit_fails():
    row = {"measure": "tilt", "limit": 2, "most_clocks": 900, "score": 2, "clocks": 900}
    assert shortfalls(row) == []
    for change in ({"score": 2.1}, {"score": np.nan}, {"clocks": 901}, {"mismatches": 1}):
        assert len(shortfalls(row | change)) == 1


@pytest.mark.parametrize("name", ["mww_okay_nabu", "arm_rnnoise_int8"])
def test_a_cheap_row_is_within_its_limits(tmp_path, name):
    shared(f"streams/{name}.test.npz")
    flags = ["--keep", tmp_path, "--json", tmp_path / "row.json", "--only=accuracy", "--only=rtl"]
    assert bench.main([name, *map(str, flags)]) == 0
    [row] = json.loads((tmp_path / "row.json").read_text())["models"]
    assert row["mismatches"] == 0 < row["score"] <= row["limit"]


@pytest.mark.parametrize(
    ("name", "has_samples"), [*((n, True) for n in FAULTS), *((n, False) for n in QUANTISED)]
)
def test_a_shared_fault_is_within_its_limit(name, has_samples):
    folder = shared(f"faults/{name}")
    model, calibration, test = (next(folder.glob(f"{n}.*")) for n in ("net", "calibration", "test"))
    compiled = compile_network(model, calibration if has_samples else None)
    ports, loaded = compiled.host.inputs, np.load(test)
    x = {p.name: loaded if len(ports) == 1 else loaded[p.name] for p in ports}
    x = {p.name: x[p.name].reshape(-1, 1, *p.shape) for p in ports}
    [expected] = Case(model, "error", 0, 0).reference(x).values()
    ours = run_network(compiled, test, backend="model").outputs.reshape(expected.shape)
    ours, expected = (each.reshape(-1, each.shape[-1]) for each in (ours, expected))
    errors = np.sqrt(np.mean((ours - expected) ** 2, axis=0)) / expected.std(axis=0)
    assert errors.max() < FAULTS[name]
    assert run_network(compiled, test, limit=4).mismatches == 0


def test_the_walk_through_hears_the_wake_word(tmp_path, monkeypatch, capsys):
    model = shutil.copy(shared("streams/mww_okay_nabu.tflite"), tmp_path)
    shutil.copytree(ROOT / "examples/wake_word", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    page, printed = (ROOT / "docs/guide/wake-word.md").read_text(), {}
    for line in re.findall(r"^\$ (.*)", page, re.MULTILINE):
        program, *words = shlex.split(line)
        if program == "python":
            subprocess.run([sys.executable, *words], check=True)
        else:
            assert main(words) == 0
            printed[words[0]], notices = capsys.readouterr()
            assert words[0] == "compile" or "notice" not in notices
    steps = {"serving_default_input_audio:0": np.load("steps.npy")}
    [right] = Case(tmp_path / model, "error", 0, 0).reference(steps).values()
    heard = np.flatnonzero(right > 0.5)[[0, -1]]
    for text in (printed["run"], page):
        [found] = re.findall(r"^step (\d+) to step (\d+): 1$", text, re.MULTILINE)
        assert np.abs(np.array(found, int) - heard).max() <= 1
    assert "#define NABU_STATE_BYTES 0u" not in (tmp_path / "firmware/nabu.h").read_text()
