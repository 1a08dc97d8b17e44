"""Ordinary mistakes with units, pictures and classes get a notice, and right use gets none."""

import json
from dataclasses import replace

import numpy as np
import onnx
import pytest
from onnx import helper, numpy_helper
from PIL import Image

import digital_neuron as dn
from digital_neuron import examples
from digital_neuron.artifact import dnn_file
from digital_neuron.pipeline import read_model
from digital_neuron.runtime import running
from frontend.builder import Builder

DIGITS, LABELS = examples.digits()
PIXELS = DIGITS.astype(np.float32)
MANY = np.tile(PIXELS, (5, 1, 1, 1))
WORDS = ("zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")
MODEL = ("--backend", "model")
LAST = "channels-last"


def scaled_from(start, factor, x=MANY):
    return np.concatenate([x[:start], x[start:] * factor])


WRONG = {
    "0 to 1": PIXELS / 255,
    "one sample of 0 to 1": PIXELS[:1] / 255,
    "standardised": (PIXELS / 255 - 0.13) / 0.31,
    "less 128": PIXELS - 128,
    "a few less 128": PIXELS[:3] - 128,
    "16 bits": PIXELS[:1] * 257,
    "the later ones 0 to 1": scaled_from(300, 1 / 255),
    "the last few 0 to 1": scaled_from(496, 1 / 255),
    "the later ones a quarter": scaled_from(450, 1 / 4),
    "the later ones doubled": scaled_from(450, 2),
    "every tenth 0 to 1": MANY / np.resize([1] * 9 + [255], (500, 1, 1, 1)),
}
RIGHT = {
    "all": PIXELS,
    "one": PIXELS[:1],
    "sorted by class": PIXELS[LABELS.argsort()],
    "the thinnest digit alone": np.tile(PIXELS[LABELS == 1], (4, 1, 1, 1)),
    "blank": PIXELS * 0,
    "one dark frame": scaled_from(499, 1 / 100),
    "a little noise": PIXELS + np.random.default_rng(0).normal(0, 5, PIXELS.shape),
}


@pytest.mark.parametrize("case", [*WRONG, *RIGHT])
def test_samples_in_other_units(lenet, caplog, monkeypatch, case):
    monkeypatch.setattr(running, "_BATCH_VALUES", 784 * 100)
    dn.run_network(lenet, (WRONG | RIGHT)[case], backend="model")
    assert ["same units" in message for message in caplog.messages] == [True] * (case in WRONG)


def test_the_notice_says_where_the_units_change(lenet, caplog):
    dn.run_network(lenet, WRONG["the later ones 0 to 1"], backend="model")
    assert "200 of the 500 samples, from sample 300 on" in caplog.text


@pytest.mark.parametrize("case", ["all", "0 to 1", "standardised", "less 128"])
def test_a_file_with_no_record_goes_by_its_input_range(lenet, caplog, case):
    network = replace(dnn_file.load(lenet), calibration=None)
    dn.run_network(network, (WRONG | RIGHT)[case], backend="model")
    assert ("same units" in caplog.text) == (case in WRONG)


COLOUR = np.random.default_rng(1).integers(0, 256, (120, 3, 6, 8)).astype(np.float32)
STANDARD = {"mean": (0.49, 0.46, 0.41), "std": (0.23, 0.22, 0.22)}
CALIBRATIONS = [
    (COLOUR, {"scale": 1 / 255}, None),
    (COLOUR, {"scale": 1 / 255, **STANDARD}, None),
    (COLOUR / 255, STANDARD, None),
    (COLOUR / 255, {"mean": 0.5, "std": 0.5}, None),
    (COLOUR, {"mean": 127.5, "std": 127.5}, None),
    (COLOUR / 255, {}, None),
    (COLOUR - 128, {"scale": 1 / 32768}, None),
    (COLOUR / 255, {"scale": 1 / 255}, "normalised already"),
    (COLOUR / 255, {"mean": 128}, "normalised already"),
    (COLOUR / 74 - 1.7, {"scale": 1 / 255, **STANDARD}, "normalised already"),
    (COLOUR / 74 - 1.7, STANDARD, "normalised already"),
    (COLOUR, STANDARD, "--scale 1/255 missing"),
    (scaled_from(90, 1 / 255, COLOUR), {}, "from about sample 90 on"),
    (COLOUR, {"bgr": True}, "an array must be BGR already"),
]


@pytest.mark.parametrize(("x", "flags", "notice"), CALIBRATIONS)
def test_calibration_data_in_other_units(colour_model, caplog, x, flags, notice):
    dn.compile_network(colour_model(), x, **flags)
    assert notice in caplog.text if notice else not caplog.text


def test_the_report_repeats_a_doubt(colour_model, tmp_path):
    dn.compile_network(colour_model(), COLOUR / 255, tmp_path / "a.dnn", scale=1 / 255)
    assert "normalised already" in str(dn.report_network(tmp_path / "a.dnn"))


def test_the_file_remembers_how_pictures_are_read(command, colour_model, write, tmp_path):
    for index, picture in enumerate(COLOUR.astype(np.uint8).transpose(0, 2, 3, 1)):
        Image.fromarray(picture).resize((32, 6)).save(write(b"", f"wide/{index}.png"))
    wide, net = tmp_path / "wide", tmp_path / "a.dnn"
    flags = ("--resize", "stretch", "--bgr", "-o", net)
    assert command("compile", colour_model(), "--calibration", wide, *flags)[::2] == (0, "")
    picture = Image.open(wide / "0.png").resize((8, 6), Image.Resampling.BILINEAR)
    wanted = dn.run_network(net, np.asarray(picture)[..., ::-1], backend="model").outputs
    for resize, is_same in ((None, True), ("crop", False)):
        got = dn.run_network(net, wide / "0.png", backend="model", resize=resize).outputs
        assert np.array_equal(got, wanted) == is_same


def test_class_names_are_remembered_for_labels_and_predictions(command, write, tmp_path):
    for index in range(3):
        Image.fromarray(DIGITS[index, 0]).save(write(b"", f"in/{WORDS[LABELS[index]]}/{index}.png"))
    net, folder = tmp_path / "a.dnn", tmp_path / "in"
    dn.compile_network(examples.LENET, DIGITS[:30], net, scale=1 / 255, classes=WORDS)
    result = json.loads(command("run", net, folder, "--json", *MODEL)[1])
    assert (result["accuracy"], result["classes"]) == (1, list(WORDS))
    assert [name.split("/")[0] for name in result["names"]] == [
        WORDS[n] for n in result["predictions"]
    ]
    others = write("\n".join(word.upper() for word in WORDS))
    line = f"/0.png: {LABELS[0]} {WORDS[LABELS[0]].upper()}\n"
    assert line in command("run", net, folder, "--classes", others, *MODEL)[1]


def test_a_keras_archive_calibrates_on_one_half_and_scores_the_other(command, tmp_path):
    data, net = tmp_path / "mnist.npz", tmp_path / "a.dnn"
    np.savez(data, x_train=DIGITS[7:], y_train=LABELS[7:], x_test=DIGITS[:7], y_test=LABELS[:7])
    quality = dn.compile_network(examples.LENET, data, net, scale=1 / 255).quality
    assert "on 93 labelled calibration samples" in quality.summary[1]
    result = json.loads(command("run", net, data, "--json", *MODEL)[1])
    assert (result["samples"], result["accuracy"]) == (7, 1)


@pytest.mark.parametrize("mean", [0, 128])
def test_pixels_for_an_int8_file_need_their_mean(command, tmp_path, mean):
    model, net = int8_model(tmp_path / "a.onnx"), tmp_path / "a.dnn"
    np.save(tmp_path / "x.npy", COLOUR)
    compiling = ("compile", model, "--mean", mean, "-o", net)
    results = (
        command(*compiling),
        command("run", net, tmp_path / "x.npy", *MODEL),
        command(*compiling, "--calibration", tmp_path / "x.npy"),
    )
    assert [(status, "--mean 128" in err) for status, _, err in results] == [(0, not mean)] * 3


def int8_model(path):
    weights = np.random.default_rng(0).normal(0, 0.2, (4, 3, 3, 3)).astype(np.float32)
    constants = {
        "w": weights,
        "step": np.float32(1 / 128),
        "out": np.float32(0.02),
        "zero": np.int8(0),
    }
    nodes = [
        helper.make_node("DequantizeLinear", ["x", "step", "zero"], ["real"]),
        helper.make_node("Conv", ["real", "w"], ["sums"]),
        helper.make_node("QuantizeLinear", ["sums", "out", "zero"], ["y"]),
    ]
    graph = helper.make_graph(
        nodes,
        "int8",
        [helper.make_tensor_value_info("x", onnx.TensorProto.INT8, [1, 3, 6, 8])],
        [helper.make_tensor_value_info("y", onnx.TensorProto.INT8, None)],
        [numpy_helper.from_array(np.asarray(value), name) for name, value in constants.items()],
    )
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 13)], ir_version=8)
    onnx.save(model, path)
    return path


def test_a_needless_scale_is_seen_in_the_float_model(command, tmp_path):
    flags = ("--calibration", examples.DIGITS, "--scale", "1/65025", "-o", tmp_path / "a.dnn")
    _, out, err = command("compile", examples.LENET, *flags)
    assert "collapsed" in err
    assert "agrees with" not in out
    assert "the float model's is" in out


@pytest.mark.parametrize(
    ("calibrated", "given", "warns"),
    [
        (None, "wind,rain,sun", True),
        (None, "a,b,c", False),
        (None, "x1,x2,x3", False),
        ("sun,wind,rain", "wind,rain,sun", False),
    ],
)
def test_headings_that_are_new_to_the_network(write, tmp_path, caplog, calibrated, given, warns):
    b, x = Builder([2, 3]), np.random.default_rng(0).uniform(size=(100, 3))
    onnx.save(b.model(b.MatMul(b.input, b.normal(3, 2))), tmp_path / "net.onnx")
    rows = "".join(f"\n{a},{b},{c}" for a, b, c in x)
    calibration = write(calibrated + rows, "calibration.csv") if calibrated else x
    network = dn.compile_network(tmp_path / "net.onnx", calibration)
    dn.run_network(network, write(given + rows), backend="model")
    assert ["left to right" in message for message in caplog.messages] == [True] * warns


@pytest.mark.parametrize(("calibration", "warns"), [("noise", True), ("digits", False)])
def test_a_network_that_was_calibrated_on_noise_says_so_on_pictures(caplog, calibration, warns):
    noise = np.random.default_rng(0).integers(0, 256, DIGITS.shape)
    x = noise if calibration == "noise" else DIGITS
    network = dn.compile_network(examples.LENET, x, scale=1 / 255)
    caplog.clear()
    dn.run_network(network, DIGITS, backend="model")
    assert ("random noise" in caplog.text) == warns
    dn.run_network(network, x, backend="model")
    assert len(caplog.messages) == warns


def test_sixteen_bits_are_kept_or_said_to_become_eight(tmp_path, caplog):
    b = Builder([100, 2, 4, 4], opset=21)

    def rounded(x):
        return b.DequantizeLinear(b.QuantizeLinear(x, 2e-3, np.int16(0)), 2e-3, np.int16(0))

    def saved(x):
        return b.save(rounded(b.Conv(x, b.normal(3, 2, 1, 1))), tmp_path)

    path = saved(rounded(b.input))
    ours = dn.run_network(dn.compile_network(path), b.input.data, backend="model").outputs
    exact = read_model(path).reference(b.input.data).popitem()[1]
    assert np.std(ours - exact) < 0.01 * np.std(exact)
    assert "16-bit values become 8" in dn.compile_network(path, b.input.data).quality.summary[-1]
    assert not caplog.messages
    path = saved(b.MaxPool(rounded(b.input), kernel_shape=[2, 2]))  # A pool works on bytes.
    dn.run_network(dn.compile_network(path), b.input.data, backend="model")
    assert ["16 bits became 8" in message for message in caplog.messages] == [True, True]
    assert "units" not in caplog.text


def flat_model(folder, order):
    """A flat input of 3 x 6 x 8 values, which is a picture to the model unless `order` is None."""
    b = Builder([1, 144])
    x = b.input
    if order == "channels-first":
        x = b.Reshape(x, [-1, 3, 6, 8])
    elif order == "channels-last":
        x = b.Transpose(b.Reshape(x, [-1, 6, 8, 3]), perm=[0, 3, 1, 2])
    y = b.Conv(x, b.normal(4, 3, 3, 3)) if order else b.MatMul(x, b.normal(144, 4))
    return b.save(y, folder)


@pytest.mark.parametrize("told", [True, False], ids=["by the model", "by --layout"])
@pytest.mark.parametrize("order", ["channels-first", "channels-last"])
def test_pictures_reach_a_flat_input_in_its_own_order(write, tmp_path, caplog, order, told):
    pixels = COLOUR.transpose(0, 2, 3, 1)
    for index, picture in enumerate(pixels[:4].astype(np.uint8)):
        Image.fromarray(picture).save(write(b"", f"in/{index}.png"))
    flat = (COLOUR if order == "channels-first" else pixels).reshape(-1, 144)
    flags = {"scale": 1 / 255, **(STANDARD if told else {})}
    network = dn.compile_network(flat_model(tmp_path, order if told else None), flat, **flags)

    def outputs(samples, layout=None):
        return dn.run_network(network, samples, backend="model", layout=layout).outputs

    assert np.array_equal(outputs(tmp_path / "in", None if told else order), outputs(flat[:4]))
    assert not caplog.messages
    if told:
        for same in (outputs(COLOUR), outputs(pixels), outputs(pixels.reshape(-1, 144), LAST)):
            assert np.array_equal(same, outputs(flat))
        real = network.preprocessing.apply(np.zeros((1, 144)))[0, network.input.order[:3]]
        assert real == pytest.approx(-np.divide(STANDARD["mean"], STANDARD["std"]))
    else:
        outputs(tmp_path / "in")
        assert "--layout channels-first" in caplog.text
