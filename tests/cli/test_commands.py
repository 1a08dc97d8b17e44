"""The commands' contract: results, streams, exit status, and what they leave on disk."""

import json
import os
import pty
import resource
import shutil
import signal
import subprocess
import sys
import termios
import tracemalloc
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import onnxruntime
import pytest
from PIL import Image

import digital_neuron
from digital_neuron import examples
from digital_neuron.cli import commands
from digital_neuron.report.table import LayerReport
from digital_neuron.runtime import running

DIGITS, LABELS = examples.digits()
HOSTILE = '<script>alert("x")</script>\x1b[2J\n'
MODEL = ("--backend", "model")


def start(*words, **options):
    """The command as a process of its own."""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    words = [sys.executable, *map(str, words)]
    return subprocess.Popen(words, env=environment, **options)


def test_compile_gives_the_same_bytes_as_the_api(command, lenet, tmp_path):
    np.save(tmp_path / "c.npy", examples.calibration_digits())
    status, out, err = command(
        *("compile", examples.LENET, "--calibration", tmp_path / "c.npy"),
        *("--scale", "1/255", "-o", tmp_path / "new" / "net.dnn"),
    )
    assert (status, err) == (0, "")
    assert "agrees with the float model" in out
    assert (tmp_path / "new" / "net.dnn").read_bytes() == lenet.read_bytes()


@pytest.mark.parametrize("channels_last", [False, True])
def test_outputs_are_those_of_the_onnx_model(command, colour_model, pictures, channels_last):
    model = colour_model(channels_last=channels_last)
    net, out = model.with_suffix(".dnn"), model.with_name("out")
    flags = "--scale 0.01 --mean -0.5,0,2 --std 1,2,0.5 --weights 8"
    assert command("compile", model, "--calibration", pictures, "-o", net, *flags.split())[0] == 0
    assert command("run", net, pictures, *MODEL, "--output", out, "--limit", 7)[0] == 0
    real = (np.load(pictures)[:7].transpose(0, 2, 3, 1) * 0.01 - [-0.5, 0, 2]) / [1, 2, 0.5]
    real = (real if channels_last else real.transpose(0, 3, 1, 2)).astype(np.float32)
    (expected,) = onnxruntime.InferenceSession(model).run(None, {"t0": real})
    np.testing.assert_allclose(np.load(out), expected, atol=0.06 * expected.std())


@pytest.mark.parametrize("schedule", ["fast", "paper"])
def test_the_rtl_and_the_model_give_one_json_object(command, lenet, schedule):
    results = []
    for backend in ((), MODEL):
        flags = ("--limit", 12, "--json", "--schedule", schedule, *backend)
        status, out, _ = command("run", lenet, examples.DIGITS, *flags)
        assert status == 0
        results.append(json.loads(out))
    rtl, model = results
    clocks = rtl["clocks_per_inference"]
    assert rtl == {
        "samples": 12,
        "predictions": model["predictions"],
        "accuracy": np.mean(LABELS[:12] == model["predictions"]),
        "clocks_per_inference": model["clocks_per_inference"],
        "utilisation": pytest.approx(416_520 / 800 / clocks),
        "mismatches": 0,
    }
    assert rtl["accuracy"] > 0.9
    assert rtl.keys() == model.keys()


def test_one_wrong_bit_from_the_rtl_is_exit_status_1(command, lenet, monkeypatch):
    def faulty(*arguments, run=running.Simulators.run):
        outputs = run(*arguments)
        outputs[0][2, 0, 0, 5] ^= 1
        return outputs

    monkeypatch.setattr(running.Simulators, "run", faulty)
    status, out, err = command("run", lenet, examples.DIGITS, "--limit", 4, "--json")
    assert (status, json.loads(out)["mismatches"]) == (1, 1)
    assert "sample 2, output (y, x, channel) = (0, 0, 5)" in err


def test_a_mismatch_names_its_cause(command, lenet, monkeypatch):
    def for_other_biases(network, *arguments, schedule=commands.api.options.schedule, **more):
        *layers, last = network.layers
        wrong = replace(network, layers=(*layers, replace(last, bias=last.bias + 1)))
        return replace(schedule(wrong, *arguments, **more), network=network)

    monkeypatch.setattr(commands.api.options, "schedule", for_other_biases)
    status, _, err = command("run", lenet, examples.DIGITS, "--limit", 2)
    assert status == 1
    assert err.count("the scheduler is at fault") == 1
    assert "/dense3/Gemm" in err
    assert "replay with a waveform" in err


def test_a_folder_with_labels_by_name(command, lenet, write, tmp_path):
    for name, digit in zip("ab", DIGITS, strict=False):
        Image.fromarray(digit[0]).resize((56, 56)).save(write(b"", f"in/{name}.png"))
    labels = write(f"file;label\nb.png;{(LABELS[1] + 1) % 10}\na.png;{LABELS[0]}".encode("utf-16"))
    status, out, err = command("run", lenet, tmp_path / "in", "--labels", labels, *MODEL)
    assert status == 0
    assert out.startswith(f"a.png: {LABELS[0]}\nb.png: {LABELS[1]} (label ")
    assert "50.00%" in out
    assert err.startswith("notice: ")
    assert "resizing 2 of 2" in err
    status, out, _ = command("run", lenet, tmp_path / "in", "--json", *MODEL)
    assert json.loads(out)["accuracy"] is None


def test_predictions_are_listed_unless_the_accuracy_is_the_result(command, lenet, tmp_path):
    np.save(tmp_path / "x.npy", DIGITS)
    assert "\nsample 99: " in command("run", lenet, tmp_path / "x.npy", *MODEL)[1]
    assert command("run", lenet, examples.DIGITS, *MODEL)[1].startswith("Samples ")


def test_blank_calibration_data_gets_a_notice(colour_model, caplog):
    digital_neuron.compile_network(colour_model(), np.zeros((50, 3, 6, 8)))
    assert "all alike" in caplog.text


def test_batches_join_up_and_memory_stays_level(lenet, monkeypatch):
    whole = digital_neuron.run_network(lenet, DIGITS, backend="model")
    monkeypatch.setattr(running, "_BATCH_VALUES", 784 * 32)
    monkeypatch.setenv("DN_JOBS", "1")
    peaks = []
    for repeats in (1, 20):
        digits = np.tile(DIGITS, (repeats, 1, 1, 1))
        tracemalloc.start()
        result = digital_neuron.run_network(lenet, digits, backend="model")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        np.testing.assert_array_equal(result.outputs, np.tile(whole.outputs, (repeats, 1)))
    assert peaks[1] - peaks[0] < digits.nbytes / 4


def test_saved_outputs_are_not_held_in_memory(colour_model, pictures, tmp_path, monkeypatch):
    network = digital_neuron.compile_network(colour_model(), pictures)
    once = digital_neuron.run_network(network, pictures, backend="model").outputs
    x, path = np.tile(np.load(pictures), (50, 1, 1, 1)), tmp_path / "out.npy"
    monkeypatch.setattr(running, "_BATCH_VALUES", once[0].size * 50)
    tracemalloc.start()
    digital_neuron.run_network(network, x, backend="model", output=path, keep_outputs=False)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_array_equal(np.load(path), np.tile(once, (50, 1, 1, 1)))
    assert peak < path.stat().st_size / 2


def test_a_write_that_fails_half_way_keeps_the_old_file(lenet, write, tmp_path):
    old = write("old", "out.npy")
    process = start(
        *("-B", "-m", "digital_neuron", "run", lenet, examples.DIGITS, *MODEL, "--output", old),
        stderr=subprocess.PIPE,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000)),
    )
    assert b"out.npy: cannot be written" in process.communicate()[1]
    assert process.returncode == 2
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


MISTAKES = {
    "run absent.dnn x.npy": "absent.dnn",
    "run cut.dnn x.npy": "cut.dnn",
    "run net.dnn absent.npy": "absent.npy: cannot be read",
    "run net.dnn net.dnn": "net.dnn: is not .npy",
    "run net.dnn small.npy": "small.npy: has shape (3, 1, 27, 28)",
    "run net.dnn x.npy --labels y.txt": "y.txt: has 2 labels for the 3 samples",
    "run net.dnn x.npy --limit 0": "--limit",
    "run net.dnn x.npy --output x.npy": "x.npy: is also an input",
    "run net.dnn x.npy --output link": "link: is also an input",
    "run net.dnn images --output images/a.png": "is also an input",
    "run net.dnn x.npy --output images": "is a folder",
    "run net.dnn x.npy --output pipe": "is not a regular file",
    "run net.dnn x.npy --output x.npy/out.npy": "not a writable folder",
    "report net.dnn --html net.dnn": "is also an input",
    "report model.onnx": "model.onnx",
    "report net.dnn --parameters ROWS=4": "W_ROWS",
    "report net.dnn --parameters FMAP_BYTES=1000": "FMAP_BYTES must be a power of two",
    "report net.dnn --parameters WEIGHT_BITS=5": "--weights",
    "export net.bin": "net.bin: is also an input",
    "compile lfs.onnx --calibration x.npy -o net.dnn": "LFS",
    "compile model.onnx --calibration x.npy -o model.onnx": "is also an input",
    "compile model.onnx --calibration nan.npy -o net.dnn": "nan.npy: sample 0 has NaN",
    "compile model.onnx --calibration x.npy -o net.dnn --mean 1,2,3": "has 1 channel",
    "compile model.onnx --calibration x.npy -o net.dnn --std 0": "cannot be 0",
    "compile model.onnx --calibration x.npy -o net.dnn --scale 1e300": "overflows",
    "compile model.onnx --calibration x.npy -o net.dnn --scale 1/0": "--scale",
    "compile model.onnx --calibration x.npy -o net.dnn --weights 4": "--weights",
    "": "COMMAND",
}


@pytest.mark.parametrize("line", MISTAKES)
def test_a_mistake_is_exit_status_2_and_changes_no_file(
    command, lenet, write, tmp_path, monkeypatch, line
):
    monkeypatch.chdir(tmp_path)
    for name in ("net.dnn", "net.bin"):
        shutil.copy(lenet, name)
    shutil.copy(examples.LENET, "model.onnx")
    write(lenet.read_bytes()[:-100], "cut.dnn")
    write("version https://git-lfs.github.com/spec/v1\noid sha256:00\nsize 9\n", "lfs.onnx")
    write("1\n2\n", "y.txt")
    Image.fromarray(DIGITS[0, 0]).save(write(b"", "images/a.png"))
    for name, x in {"x": DIGITS[:3], "small": DIGITS[:3, :, 1:], "nan": DIGITS * np.nan}.items():
        np.save(name, x)
    (tmp_path / "link").symlink_to("net.dnn")
    os.mkfifo("pipe")

    def files():
        return {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}

    before = files()
    status, out, err = command(*line.split())
    assert (status, out) == (2, "")
    assert MISTAKES[line] in err
    assert files() == before


def test_external_data_is_an_input_too(command, colour_model, pictures):
    model = colour_model(save_as_external_data=True, location="weights", size_threshold=0)
    output = model.with_name("weights")
    status, _, err = command("compile", model, "--calibration", pictures, "-o", output)
    assert status == 2
    assert "is also an input" in err


def test_a_bug_of_ours_gives_no_traceback(command, lenet, monkeypatch):
    monkeypatch.setattr(commands.api.report, "make_report", lambda *_: 1 / 0)
    status, _, err = command("report", lenet)
    assert status == 1
    assert "internal error: ZeroDivisionError" in err
    monkeypatch.setenv("DN_DEBUG", "1")
    with pytest.raises(ZeroDivisionError):
        command("report", lenet)


def test_the_report_adds_up(command, lenet):
    report = digital_neuron.report_network(lenet)
    assert sum(layer.macs for layer in report.layers) == report.total.macs == 416_520
    assert sum(layer.clocks for layer in report.layers) == report.total.clocks
    paper = digital_neuron.report_network(lenet, schedule="paper")
    assert paper.total.clocks > report.total.clocks
    assert command("report", lenet) == (0, f"{report}\n", "")


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.text, self.bars = set(), "", []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        attributes = dict(attributes)
        assert not {"src", "href"} & attributes.keys()
        if attributes.get("class") == "bar error":
            self.bars.append(float(attributes["style"].split()[1].rstrip("%")))

    def handle_data(self, data):
        self.text += data


def test_the_page_draws_each_layer(lenet, tmp_path):
    report = digital_neuron.report_network(lenet, html=tmp_path / "page.html")
    bars = np.array(Page((tmp_path / "page.html").read_text()).bars)
    errors = np.array([layer.error for layer in report.layers])
    np.testing.assert_allclose(bars / bars.max(), errors / errors.max(), atol=1e-3)


def test_long_names_stay_apart():
    names = [f"model/batch_normalization_{i}/FusedBatchNormV3;model/conv2d/Conv2D" for i in (1, 2)]
    names += [f"/features/encoder/stages/blocks/branches/{i}/Conv" for i in (1, 2)]
    rows = [LayerReport(name, "", (1, 1, 1), 0, 0, 0, 0, 0, 0, 0, "") for name in names]
    shown = {row.cells()[0] for row in rows}
    assert len(shown) == 4
    assert max(map(len, shown)) <= 40


def test_a_name_stays_text(command, colour_model, pictures, tmp_path):
    net = tmp_path / "<i>.dnn"
    digital_neuron.compile_network(colour_model(HOSTILE), pictures, net)
    status, out, _ = command("report", "--html", net)
    assert status == 0
    assert "\x1b" not in out
    page = Page(net.with_suffix(".html").read_text())
    assert not {"script", "i"} & page.tags
    assert '<script>alert("x")</script>' in page.text


def test_help_loads_nothing_heavy():
    process = start("-X", "importtime", "-m", "digital_neuron", "--help", stderr=-1, stdout=-1)
    out, imports = process.communicate()
    assert b"compile" in out
    assert b"argparse" in imports
    assert b"numpy" not in imports


def test_a_closed_pipe_is_quiet(lenet):
    reading, writing = os.pipe()
    os.close(reading)
    process = start("-m", "digital_neuron", "report", lenet, stdout=writing, stderr=-1)
    os.close(writing)
    assert process.communicate()[1] == b""
    assert process.returncode == 128 + signal.SIGPIPE


@pytest.mark.parametrize(
    ("backend", "stop"),
    [("rtl", signal.SIGINT), ("model", signal.SIGTERM), ("model", signal.SIGHUP)],
)
def test_a_terminal_gets_a_bar_and_a_signal_stops_cleanly(lenet, tmp_path, backend, stop):
    np.save(tmp_path / "x.npy", np.tile(DIGITS, (500, 1, 1, 1)))
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 80))
    process = start(
        *("-m", "digital_neuron", "run", lenet, tmp_path / "x.npy", "--backend", backend),
        *("--output", tmp_path / "out.npy"),
        stdout=subprocess.PIPE,
        stderr=theirs,
        preexec_fn=lambda: signal.signal(stop, signal.SIG_DFL),
    )
    os.close(theirs)
    with os.fdopen(ours, "rb", buffering=0) as terminal:
        screen = b""
        while b"/50000" not in screen:
            screen += terminal.read(1000)
        process.send_signal(stop)
        while b"interrupted" not in screen:
            screen += terminal.read(1000)
        assert process.communicate()[0] == b""
    assert process.returncode == 128 + stop
    assert b"Traceback" not in screen
    assert [path.name for path in tmp_path.iterdir()] == ["x.npy"]
