"""Several inputs and streams, from a user's files and flags to the outputs."""

import json
from dataclasses import replace

import numpy as np
import onnx
import pytest
from onnx import TensorProto, helper, numpy_helper

from cli.listener import MOTION, SOUND, heard, listener, part, recording
from digital_neuron import UserError, run_network
from digital_neuron.artifact import dnn_file
from digital_neuron.artifact.compiled import InputRecord
from digital_neuron.artifact.preprocessing import Preprocessing
from digital_neuron.cli.arguments import parse_arguments
from digital_neuron.quality import input_units
from digital_neuron.runtime import running
from digital_neuron.samples import Classes, SampleSpec, open_inputs
from digital_neuron.samples.streams import Streams
from dn_tools.bench.streams.cases import Case
from dn_tools.bench.streams.measures import worst

X = recording(30)
MODEL = ("--backend", "model")


@pytest.fixture
def net(tmp_path):
    dnn_file.save(listener(), tmp_path / "listener.dnn")
    return tmp_path / "listener.dnn"


def saved(path, x):
    path.parent.mkdir(exist_ok=True)
    np.savez(path, **x)
    return path


@pytest.mark.parametrize(
    ("backend", "in_memory"), [("model", False), ("rtl", False), ("rtl", True)]
)
@pytest.mark.parametrize("period", [None, 1, 7])
def test_streams_go_on_from_batch_to_batch(net, tmp_path, monkeypatch, backend, in_memory, period):
    monkeypatch.setattr(running, "_BATCH_VALUES", 23 * 2)
    monkeypatch.setenv("DN_JOBS", "3")
    files = {"2": slice(1), "9": slice(1, 20), "10": slice(20, 30)}
    for name, steps in files.items():
        saved(tmp_path / "set" / f"{name}.npz", part(X, steps))
    options = {"backend": backend, "state_in_memory": in_memory}
    result = run_network(net, tmp_path / "set", reset_every=period, **options)
    streams, step = [part(X, steps) for steps in files.values()], period or 30
    cut = [part(x, slice(at, at + step)) for x in streams for at in range(0, len(x[SOUND]), step)]
    np.testing.assert_array_equal(result.outputs, heard(*cut))
    predicted = run_network(net, X, backend="model", state_in_memory=in_memory)
    assert (result.mismatches, result.clocks_per_inference) == (0, predicted.clocks_per_inference)


def test_a_mismatch_in_a_stream_is_replayed_from_its_start(net, monkeypatch):
    def faulty(*arguments, run=running.Simulators.run):
        (scores,) = run(*arguments)
        scores[13] ^= 1
        return (scores,)

    replayed = []
    monkeypatch.setattr(running.Simulators, "run", faulty)
    monkeypatch.setattr(running, "diagnose", lambda *given: replayed.extend(given[2]) or "")
    assert run_network(net, X, reset_every=10).mismatches == 1
    np.testing.assert_array_equal(replayed[0].reshape(4, 20), np.rint(X[SOUND][10:14] / 2) + 32768)


def test_arrays_go_by_name_in_any_order_case_and_with_a_batch(command, net, tmp_path):
    x = {"motion": X[MOTION][:, None], SOUND: X[SOUND], "y": np.zeros(30, int), "h0": np.zeros(3)}
    out = tmp_path / "out.npz"
    status, text, err = command("run", net, saved(tmp_path / "x.npz", x), *MODEL, "--output", out)
    np.testing.assert_array_equal(np.load(out)["scores"], heard(X))
    assert status == 0 and "Accuracy" in text and "passing over 'h0'" in err


@pytest.mark.parametrize(
    ("x", "words"),
    [
        ({SOUND: X[SOUND], "moton": X[MOTION]}, ["no array for the input 'Motion'", "'moton'"]),
        ({"x": X[SOUND]}, [repr(SOUND), "'Motion'"]),
        (X | {MOTION: np.zeros((30, 4))}, ["'Motion'", "(30, 4)", "(N, 3)"]),
        (X | {MOTION: X[MOTION][:29]}, [f"30 for {SOUND!r}", "29 for 'Motion'"]),
        (X | {MOTION: np.full((30, 3), np.nan)}, ["'Motion'", "NaN"]),
    ],
)
def test_a_wrong_name_shape_or_length_is_named(command, net, tmp_path, x, words):
    path = saved(tmp_path / "set" / "x.npz", x)
    with pytest.raises(UserError) as refusal:
        run_network(net, x, backend="model")
    assert [word for word in words if word not in str(refusal.value)] == []
    for source in (path, path.parent):
        status, _, err = command("run", net, source, *MODEL)
        assert status == 2 and [word for word in [*words, str(path)] if word not in err] == []


def test_one_array_cannot_serve_two_inputs(command, net, tmp_path):
    np.save(tmp_path / "x.npy", X[SOUND])
    status, _, err = command("run", net, tmp_path / "x.npy", *MODEL)
    assert status == 2 and "'Motion'; give an .npz file" in err


def test_an_only_input_is_found_by_its_name_and_tables_are_streams(tmp_path, write):
    spec, x = SampleSpec((3,), None, Classes(2), name="in:0"), X[MOTION]
    samples = open_inputs(saved(tmp_path / "x.npz", {"rate": [1], "in:0": x[:, None]}), [spec])
    np.testing.assert_array_equal(samples.read(range(30)).arrays[0], x)
    write("a,b,c\n1,2,3\n4,5,6\n", "set/1.csv")
    second = write("a;b;c\n7;8;9\n", "set/2.CSV")
    read = open_inputs(tmp_path / "set", [spec], has_state=True).read(range(3))
    assert (read.arrays[0][:, 0].tolist(), read.starts.tolist()) == ([1, 4, 7], [1, 0, 1])
    write("b,a,c\n8,7,9\n", "set/2.CSV")
    with pytest.raises(UserError, match=f"{second.name}: has its columns in another order"):
        open_inputs(tmp_path / "set", [spec], has_state=True)


def test_an_output_never_replaces_a_recording(command, net, tmp_path):
    path = saved(tmp_path / "set" / "x.npz", X)
    assert command("run", net, path.parent, *MODEL, "--output", path)[0] == 2
    assert SOUND in np.load(path)


def test_steps_with_one_prediction_share_a_line(command, net, tmp_path, write):
    flags = (saved(tmp_path / "x.npz", X), *MODEL, "--classes", write("no\nyes\n"))
    found = []
    for line in command("run", net, *flags)[1].split("\n\n")[0].splitlines():
        words = line.replace(":", "").split()
        found += [int(words[-2])] * (int(words[-3]) - len(found) + 1)
        assert len(found) == 1 or int(words[1]) == 0 or found[int(words[1]) - 1] != found[-1]
    assert found == json.loads(command("run", net, *flags, "--json")[1])["predictions"]


@pytest.mark.parametrize(
    ("lengths", "period", "most", "expected"),
    [
        ([30, 20], 100, 1000, [30, 20]),
        ([5000], 5000, 1000, [1000]),
        ([100, 5000, 5000], 9999, 1000, [100, 450, 450]),
        ([5000], 100, 1000, [100] * 10),
        ([400] * 9, 9999, 1000, [250] * 4),
        ([400] * 9, 9999, 8, [8]),
    ],
)
def test_calibration_takes_the_leading_steps_of_streams(lengths, period, most, expected):
    streams = Streams(sum(lengths), np.cumsum([0, *lengths[:-1]]), period)
    chosen = streams.choose(most)
    starts, counts = np.unique(streams.start_of(chosen), return_counts=True)
    assert counts.tolist() == expected
    assert chosen.tolist() == [
        at + i for at, n in zip(starts, counts, strict=True) for i in range(n)
    ]


def test_a_name_in_a_flag_may_hold_anything():
    flags = (
        f"--constant {SOUND}=16000 --constant on=true --scale 2 --scale {SOUND}=1/4 --mean m=-1,2"
    )
    more = f"--input-shape {SOUND}=1 576 --input-shape h=2x1x8 --state a=b=c --state d=e"
    found = parse_arguments(["compile", "m.onnx", "-o", "n.dnn", *flags.split(), *more.split()])
    assert found.constant == {SOUND: 16000, "on": True}
    assert (found.scale, found.mean) == ({None: 2, SOUND: 0.25}, {"m": (-1, 2)})
    assert found.input_shape == {SOUND: (1, 576), "h": (2, 1, 8)}
    assert found.state == ["a=b=c", "d=e"]


@pytest.mark.parametrize(
    "flags", ["--state h", "--constant 3", "--constant a=b", "--std a=1 --std a=2"]
)
def test_a_flag_of_the_wrong_form_is_refused(command, flags):
    status, _, err = command("compile", "m.onnx", "-o", "n.dnn", *flags.split())
    assert status == 2 and f"argument {flags.split()[0]}" in err


def speech(seed, gain=1.0):
    """Long silences, and words of any loudness."""
    rng = np.random.default_rng(seed)
    loudness = np.repeat(rng.choice([0, 1e-3, 1e-2, 0.1, 1], 20), 25)[:, None]
    sound = gain * 3000 * loudness * rng.normal(size=(500, 20))
    return {SOUND: sound, MOTION: rng.normal(size=(500, 3))}


def calibrated():
    compiled, records = listener(), []
    for raw, port, each in zip(
        speech(0).values(), compiled.host.inputs, compiled.records, strict=True
    ):
        real, spreads = each.preprocessing.apply(raw), input_units.spreads_of(raw)
        records.append(
            InputRecord(each.preprocessing, input_units.record_samples(real, spreads, port))
        )
    return replace(compiled, calibration=records[0].calibration, further_inputs=(records[1],))


def test_silences_and_bursts_are_no_mistake_but_other_units_are(caplog):
    def notices(x):
        caplog.clear()
        run_network(calibrated(), x, backend="model")
        return [record.getMessage().split(":")[0] for record in caplog.records]

    burst = speech(1)
    burst[SOUND][100:110] = 32767 * (-1) ** np.arange(20)
    for x in (burst, speech(2, 0.1), speech(3, 0)):
        assert notices(x) == []
    for gain in (32768, 1 / 32768):
        assert notices(speech(1, gain)) == ["the array 'sound"]
    assert notices(speech(1) | {MOTION: 57.3 * speech(1)[MOTION]}) == ["the array 'Motion'"]


def test_only_an_input_that_lost_its_sixteen_bits_is_said_to_have(caplog):
    compiled, quiet = listener(), part(X, slice(None)) | {SOUND: X[SOUND] / 2000}
    ranges = [input_units.record_range(-2, 2, compiled.preprocessing, 16)]
    run_network(replace(compiled, calibration=ranges[0]), quiet, backend="model")
    assert not caplog.text
    narrow = compiled.records[1].preprocessing
    record = InputRecord(narrow, input_units.record_range(-64, 64, narrow, 16))
    faint = X | {MOTION: X[MOTION] / 1000}
    run_network(replace(compiled, further_inputs=(record,)), faint, backend="model")
    assert "'Motion'" in caplog.text and "16 bits became 8" in caplog.text


@pytest.mark.parametrize("kind", [input_units.UnitWatch, input_units.StreamWatch])
@pytest.mark.parametrize("is_whole", [True, False])
def test_faint_whole_numbers_suit_an_int8_input_and_fractions_do_not(kind, is_whole):
    record = input_units.record_range(-128, 127, Preprocessing(), 8)
    x = np.random.default_rng(0).random((30, 3))
    watch, x = kind(record, listener().host.inputs[1], 30), np.rint(x) - 128 if is_whole else x
    watch.see(range(30), x, x)
    assert (watch.doubt() is None) == is_whole


def test_recordings_in_two_units_are_noticed_and_silent_ones_are_not():
    counts, fractions = np.rint(speech(0)[SOUND]), speech(1)[SOUND] / 32768

    def doubt(*streams):
        return input_units.mixed_units([input_units.kinds_of(each) for each in streams])

    assert "same units" in doubt(counts, fractions)
    assert doubt(counts, 0 * counts, np.sign(counts)) is doubt(fractions, fractions / 1000) is None


@pytest.fixture
def cell(tmp_path):
    """The path of a model of one step: h = tanh(gain * (x A + u B) + h / 2), with awkward names."""
    rng = np.random.default_rng(0)
    weights = {name: rng.normal(size=(size, 4)) / 2 for name, size in (("A", 20), ("B", 3))}
    steps = [
        *(("MatMul", [SOUND, "A"], "a"), ("MatMul", [MOTION, "B"], "b"), ("Add", ["a", "b"], "c")),
        *(("Mul", ["c", "gain=g"], "d"), ("Mul", ["h=in", "half"], "e"), ("Add", ["d", "e"], "f")),
        *(("Tanh", ["f"], "h=out"), ("MatMul", ["h=out", "C"], "y")),
    ]
    weights |= {"half": 0.5, "C": rng.normal(size=(4, 2))}
    inputs = {SOUND: ["n", "m"], MOTION: [1, 3], "gain=g": [], "h=in": [1, 4]}
    ends = (
        [
            helper.make_tensor_value_info(name, TensorProto.FLOAT, shape)
            for name, shape in end.items()
        ]
        for end in (inputs, {"y": [1, 2], "h=out": [1, 4]})
    )
    constants = [numpy_helper.from_array(np.float32(v), name) for name, v in weights.items()]
    nodes = [helper.make_node(kind, reads, [output]) for kind, reads, output in steps]
    graph = helper.make_graph(nodes, "cell", *ends, constants)
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 13)], ir_version=8)
    onnx.save(model, tmp_path / "cell.onnx")
    return tmp_path / "cell.onnx"


ENDS = ("--input-shape", f"{SOUND}=1,20", "--constant", "gain=g=0.5", "--state", "h=out=h=in")


def test_a_model_with_state_goes_from_flags_to_the_rtl(command, cell, tmp_path):
    for seed in range(3):
        saved(tmp_path / "set" / f"{seed}.npz", recording(60, seed + 1))
    flags = ("--scale", f"{SOUND}=1/32768", "--scale", "1/100", "--mean", f"{MOTION}=0.1,0,-0.1")
    net = tmp_path / "cell.dnn"
    status, _, err = command(
        "compile", cell, *ENDS, *flags, "--calibration", tmp_path / "set", "-o", net
    )
    assert (status, err) == (0, "")
    real = {SOUND: X[SOUND] / 32768, MOTION: X[MOTION] / 100 - [0.1, 0, -0.1]}
    case = Case(cell, "error", 0, 0, {"h=out": "h=in"}, {"gain=g": 0.5})
    right = case.reference({name: np.float32(x)[:, None] for name, x in real.items()})
    result = run_network(net, X)
    assert result.mismatches == 0 and worst("error", result.named_outputs, right) < 0.05
    forgetful = run_network(net, X, backend="model", reset_every=1)
    assert worst("error", forgetful.named_outputs, right) > 0.15


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ((*ENDS, "--std", "h=in=2"), ["--std names 'h=in'", "'Motion'"]),
        ((*ENDS, "--mean", "Motion=1,2"), ["2 values", "'Motion'"]),
        ((*ENDS, "--input-shape", "1,3"), ["--input-shape names its input"]),
        (ENDS[:4], ["no array for the input 'h=in'", "--state"]),
    ],
)
def test_a_mistake_in_compiles_flags_is_named(command, cell, tmp_path, flags, words):
    data = ("--calibration", saved(tmp_path / "x.npz", X), "-o", tmp_path / "cell.dnn")
    status, _, err = command("compile", cell, *flags, *data)
    assert status == 2 and [word for word in words if word not in err] == []
