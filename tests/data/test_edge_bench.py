"""The edge benchmark, on a small model of our own."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from dn_tools.bench import reporting
from dn_tools.bench.edge import __main__ as edge
from dn_tools.bench.edge import measuring, vela
from tflite.builder import RELU, Builder, options
from tflite.storage import save


@pytest.fixture
def data(tmp_path, monkeypatch):
    b = Builder((1, 6, 6, 3))
    x = b.conv(b.input, 8, (3, 3), activation=RELU)
    outputs = [b.SOFTMAX(b.dense(x, 4), o=options("Softmax", beta=1.0)), b.conv(x, 2)]
    for name in ("edge", "cifar10"):
        (tmp_path / name).mkdir()
    save(b, outputs, tmp_path / "edge", "int8")
    pictures = b.rng.integers(64, 192, (120, 6, 6, 3), np.uint8)
    for part, x in (("train", pictures[:100]), ("test", pictures[100:])):
        np.savez(tmp_path / f"cifar10/{part}_first1000.npz", x=x, y=np.arange(len(x)) % 4)
    settings = {"dataset": "cifar10", "scale": "2/2", "mean": 128, "std": 1}
    entries = [{"file": name, **settings} for name in ("model.tflite", "absent.tflite")]
    (tmp_path / "edge/models.json").write_text(json.dumps(entries))
    monkeypatch.setenv("DN_DATA", str(tmp_path))
    return tmp_path


def run(folder, *flags):
    status = edge.main(["--keep", str(folder), "--json", str(folder / "edge.json"), *flags])
    return status, json.loads((folder / "edge.json").read_text())


def test_a_model_is_measured_and_a_missing_one_skipped(data, capsys, monkeypatch):
    status, results = run(data)
    [row] = results["models"]
    skipped = [name for name in results["skipped"] if not name.startswith("Vela")]
    assert (status, skipped, row["mismatches"]) == (0, ["absent"], 0)
    assert len(row["errors"]) == 2 and max(row["errors"].values()) < 0.1
    assert row["bytes"] >= 6 * 6 * 3 and row["cold_clocks"] > row["clocks"] > 0
    assert ("Ethos-U85 estimate" in capsys.readouterr().out) == (vela.version() is not None)

    run_outputs = measuring.inference.run_outputs
    monkeypatch.setattr(
        measuring.inference, "run_outputs", lambda *given: [y ^ 1 for y in run_outputs(*given)]
    )
    status, results = run(data, "model", "--only", "rtl")
    assert status == 1 and "compile_seconds" not in results["models"][0]


def test_a_published_model_joins_the_manuals_tables(data, monkeypatch):
    page = Path(shutil.copy(reporting.PAGES / "edge-models.md", data))
    monkeypatch.setattr(reporting, "PAGES", data)
    before = page.read_text()
    assert run(data, "model", "--publish")[0] == 0
    rows = before.count("<!-- table: ") - (vela.version() is None)
    assert page.read_text().count("\n| model ") == rows
    assert page.read_text().count("\n| ResNet-8") == before.count("\n| ResNet-8") > 0


def test_a_model_that_is_refused_fails_the_benchmark(data):
    (data / "edge/model.tflite").write_bytes(b"\x1c\0\0\0TFL3")
    status, results = run(data)
    assert status == 1 and "truncated" in results["failed"]["model"]


def test_an_error_is_over_its_own_outputs_spread():
    theirs = {"large": np.array([[-100.0], [100.0]]), "small": np.array([[4.0], [6.0]])}
    ours = {name: values + 1 for name, values in theirs.items()}
    assert measuring.output_errors(ours, theirs) == pytest.approx({"large": 0.01, "small": 1.0})


def test_vela_gives_no_estimate_for_what_it_leaves_to_the_processor(tmp_path):
    if vela.version() is None:
        pytest.skip("Vela is not installed")
    b = Builder()
    with pytest.raises(vela.NoEstimate, match="to the processor"):
        vela.estimate(save(b, b.conv(b.input, 2), tmp_path)[0], vela.LIKE_OURS)
