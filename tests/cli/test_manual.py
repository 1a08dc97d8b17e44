"""The manual's pages on the commands say what the code does."""

import re
from pathlib import Path

import pytest

from digital_neuron import report_network
from digital_neuron.artifact import dnn_file
from digital_neuron.cli.arguments import parse_arguments
from digital_neuron.cli.commands import JSON_IF_KNOWN, JSON_KEYS
from digital_neuron.frontend.tflite.flatbuffer import MAX_RANK, MAX_TENSORS
from digital_neuron.frontend.tflite.operators.detection import MAX_DETECTIONS
from digital_neuron.ir import limits as model_limits
from digital_neuron.passes.calibration import MOST_SAMPLES
from digital_neuron.samples import limits

DOCS = Path(__file__).parents[2] / "docs"
COMMANDS = (DOCS / "reference/commands.md").read_text(encoding="utf-8")


def flags(text):
    return set(re.findall(r"(?<![\w-])--[a-z][a-z-]*", text)) - {"--help"}


def test_the_manual_has_every_flag_and_no_other(command):
    helps = (command(name, "--help")[1] for name in ("compile", "run", "report", "export"))
    assert flags(COMMANDS) == flags("".join(helps))


@pytest.mark.parametrize("page", ["reference/commands.md", "public-interface.md"])
def test_the_json_keys_are_listed(page):
    text = (DOCS / page).read_text(encoding="utf-8")
    assert [key for key in JSON_KEYS if f"`{key}`" not in text] == []


def test_the_other_json_keys_are_listed(lenet):
    report = report_network(lenet).as_dict()
    keys = [*JSON_IF_KNOWN, *report, *report["total"]]
    assert [key for key in keys if f"`{key}`" not in COMMANDS] == []


def test_the_limits_are_those_of_the_code():
    text = (DOCS / "reference/limits.md").read_text(encoding="utf-8")
    expected = [f"{value:,}" for name, value in vars(model_limits).items() if name[:4] == "MAX_"]
    expected += [f"{value:,}" for value in (MAX_RANK, MAX_TENSORS, MAX_DETECTIONS)]
    values = [(name, value) for name, value in vars(limits).items() if name.startswith("MAX_")]
    expected += [
        limits.describe_bytes(value) if name.endswith("_BYTES") else f"{value:,}"
        for name, value in [*values, ("DNN_BYTES", dnn_file.MAX_FILE_BYTES)]
    ]
    assert sorted(re.findall(r"\| (\d.*) \|$", text, re.MULTILINE)) == sorted(expected)
    assert f"at most {MOST_SAMPLES:,} samples" in text


def test_the_walk_through_uses_real_commands():
    text = (DOCS / "guide/your-network.md").read_text(encoding="utf-8").replace("\\\n", "")
    lines = re.findall(r"^\$ digital-neuron (.*)", text, re.MULTILINE)
    used = {parse_arguments(line.split()).command for line in lines}
    assert used == {"compile", "run", "report", "export"}
    assert flags(text) <= flags(COMMANDS)


def test_the_python_example_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (example,) = re.findall(r"```python\n(.*?)```", COMMANDS, re.DOTALL)
    exec(example, {})
    assert (tmp_path / "firmware" / "lenet5.bin").is_file()
