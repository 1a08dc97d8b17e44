"""TFLite files as users meet them: quantised, dynamic, unsupported, damaged or too large."""

import logging
import os
import struct
import subprocess
import sys

import numpy as np
import pytest
from ai_edge_litert import schema_py_generated as schema

from digital_neuron import compile_network, run_network
from digital_neuron.frontend.tflite import litert
from digital_neuron.frontend.tflite.flatbuffer import read_subgraph
from digital_neuron.ir import limits
from digital_neuron.messages.errors import CheckError, UserError
from digital_neuron.pipeline import read_model
from frontend.agreement import evaluate
from frontend.test_model_file import refused
from tflite.builder import RELU, Builder, options
from tflite.storage import FLOAT_FORMS, INTEGER_FORMS, save
from tflite.test_operators import detections, flattened_by_shape, gate, resized_by_shape

FUZZ_SEEDS = range(*map(int, os.environ.get("DN_FUZZ_SEEDS", "0:240").split(":")))


def classifier(shape=(1, 8, 6, 4)):
    b = Builder(shape)
    x = b.depthwise(b.conv(b.input, 6, (3, 3), stride=(2, 2), activation=RELU))
    return b, b.dense(b.reduce("MEAN", x, [1, 2]), 5)


def tensor_named(model, name):
    return next(tensor for tensor in model.subgraphs[0].tensors if tensor.name == name)


@pytest.mark.parametrize("form", INTEGER_FORMS)
def test_a_quantised_file_compiles_from_its_own_ranges(tmp_path, litert_here, form):
    b = Builder()
    path, x = save(b, b.conv(b.conv(b.input, 6, (3, 3), activation=RELU), 5), tmp_path, form)
    model, ends = read_model(path), np.iinfo(form.split()[0])
    made_up = model.synthetic_samples(8)
    assert (made_up.min(), made_up.max()) == model.input_range == (ends.min, ends.max)
    [expected] = model.reference(x).values()
    actual = run_network(compile_network(path), x, backend="model").outputs
    assert np.sqrt(np.mean((actual - expected) ** 2)) < 0.05 * expected.std()


@pytest.mark.parametrize("form", FLOAT_FORMS)
def test_a_file_with_float_activations_needs_samples(tmp_path, form):
    with pytest.raises(UserError, match="--calibration"):
        compile_network(save(*classifier(), tmp_path, form)[0])


def test_a_float_input_that_the_file_quantises(tmp_path, litert_here):
    b = Builder()
    x = b.QUANTIZE(b.input, types="b", shape=b.input.shape, run=False)
    x.scale, x.zero = 0.05, -28
    y = b.DEQUANTIZE(x, shape=x.shape, run=False)
    model = read_model(save(b, b.conv(y, 2), tmp_path)[0])
    np.testing.assert_allclose(model.input_range, (-5, 7.75), rtol=1e-6)
    model.check(model.synthetic_samples(3))


@pytest.mark.parametrize("scale", [None, 0.5])
def test_bytes_that_the_file_casts(tmp_path, litert_here, scale):
    b = Builder()
    b.input.data = b.rng.integers(0, 256, b.input.shape, np.uint8)
    b.input.scale, b.input.zero = scale, 100
    path, x = save(b, y := b.conv(b.CAST(b.input), 2), tmp_path)
    (model := read_model(path)).check(x)
    np.testing.assert_allclose(evaluate(model.graph, x), y.data, atol=1e-3)


def test_a_fixed_batch(tmp_path, litert_here):
    b = Builder((3, 8, 6, 4))
    path, x = save(b, y := b.dense(b.conv(b.input, 2), 5, 96), tmp_path)
    (model := read_model(path)).check(x[:2])
    np.testing.assert_allclose(model.reference(x[:2])[y.name], y.data[:2], atol=1e-5)


def dynamic(folder):
    def stored_as_ones(model):
        for tensor in model.subgraphs[0].tensors:
            if len(tensor.shape) == 4 and not tensor.buffer:
                tensor.shapeSignature = [-1, -1, -1, tensor.shape[3]]
                tensor.shape = [1, 1, 1, tensor.shape[3]]

    b = Builder()
    y = b.conv(resized_by_shape(b, b.conv(b.input, 4, (3, 3), stride=(2, 2))), 2)
    return *save(b, y, folder, edit=stored_as_ones), y


@pytest.mark.parametrize("shape", [(8, 6, 4), (1, 8, 6, 4)])
def test_a_dynamic_height_and_width(tmp_path, litert_here, shape):
    path, x, y = dynamic(tmp_path)
    model = read_model(path, shape)
    model.front_end.check_conversion([{"x": x}])
    np.testing.assert_allclose(evaluate(model.graph, x), y.data, atol=1e-5)


@pytest.mark.parametrize(
    ("shape", "cause"),
    [
        (None, r"give every length with --input-shape \?,\?,4"),
        ((4, 8, 6), "--input-shape 4,8,6 does not fit"),
        ((8, 6), "--input-shape 8,6 does not fit"),
        ((8, 0, 4), "--input-shape takes lengths of 1 to"),
        ((60_000, 60_000, 4), "over the limit"),
    ],
)
def test_a_dynamic_input_without_its_shape(tmp_path, shape, cause):
    with pytest.raises(UserError, match=cause):
        read_model(dynamic(tmp_path)[0], shape)


def test_every_obstacle_is_listed_with_a_cut_that_runs(tmp_path, litert_here):
    b = Builder()
    features = b.conv(b.conv(b.input, 4, activation=RELU), 4)
    x = b.LOCAL_RESPONSE_NORMALIZATION(features, o=options("LocalResponseNormalization", bias=1))
    x = b.Mystery(b.conv(x, 4), custom=b"", shape=x.shape, run=False)
    y = b.CONV_2D(x, x, None, o=options("Conv2D"), shape=(1, 8, 6, 1), run=False)
    path, sample = save(b, y, tmp_path)
    with pytest.raises(UserError) as caught:
        read_model(path)
    _, first, second, third, advice = str(caught.value).splitlines()
    assert "LOCAL_RESPONSE_NORMALIZATION" in first and "Mystery" in second
    assert third.endswith("its weights must be constant")
    assert advice.endswith(f"--cut-at {features.name}")
    # LiteRT knows no Mystery either, and still runs what comes before it.
    [results] = read_model(path, cut_at=[features.name]).front_end.run([{"x": sample}])
    np.testing.assert_allclose(results[features.name], features.data, atol=1e-5)


def test_a_cut_is_checked_and_run_by_litert(tmp_path, litert_here):
    b, y = classifier()
    inner = b.operators[1].outputs[0]
    path, x = save(b, y, tmp_path, "int8")
    model = read_model(path, cut_at=[inner.name])
    model.check(x)
    np.testing.assert_allclose(model.reference(x)[inner.name], inner.data, atol=0.1)
    with pytest.raises(UserError, match=f"no tensor 'depthwise_conv2d' .* '{inner.name}'"):
        read_model(path, cut_at=["depthwise_conv2d"])


def test_names_that_are_missing_shared_or_not_text(tmp_path, litert_here):
    def renamed(model):
        for number, tensor in enumerate(model.subgraphs[0].tensors):
            tensor.name = [b"\xff;x", None, b"\xff;x"][number % 3]

    b, y = classifier()
    path, x = save(b, y, tmp_path, edit=renamed)
    (model := read_model(path)).check(x)
    np.testing.assert_allclose(evaluate(model.graph, x), y.data, atol=1e-5)


def test_weights_after_the_flatbuffer_and_an_archive_after_them(tmp_path, litert_here):
    start, moved = 8192, bytearray()

    def outside(model):
        for buffer in model.buffers[1:]:
            buffer.offset, buffer.size = start + len(moved), len(buffer.data)
            moved.extend(buffer.data.tobytes().ljust(-(-buffer.size // 16) * 16, b"\0"))
            buffer.data = None

    b, y = classifier()
    path, x = save(b, y, tmp_path, edit=outside)
    path.write_bytes(path.read_bytes().ljust(start, b"\0") + moved + b"PK\x03\x04labels.txt")
    (model := read_model(path.rename(tmp_path / "model.bin"))).front_end.check_conversion(
        [{"x": x}]
    )
    np.testing.assert_allclose(evaluate(model.graph, x), y.data, atol=1e-5)


def test_a_file_that_only_tflite_micro_runs_has_a_notice(tmp_path, caplog):
    def axis_beyond_rank(model):
        bias = model.subgraphs[0].operators[1].inputs[2]
        model.subgraphs[0].tensors[bias].quantization.quantizedDimension = 3

    b, y = classifier()
    path, x = save(b, y, tmp_path, "int8")
    with caplog.at_level(logging.WARNING):
        (model := read_model(path)).check(x)
        assert not caplog.text
        save(b, y, tmp_path, "int8", axis_beyond_rank)
        (micro := read_model(path)).check(x)
    assert "could not be checked, since LiteRT refuses the file: quantized_dim" in caplog.text
    np.testing.assert_array_equal(micro.reference(x)[y.name], evaluate(model.graph, x))


def test_a_crash_of_litert_is_a_notice(tmp_path, monkeypatch, caplog):
    (script := tmp_path / "crash.py").write_text("import os; os.kill(os.getpid(), 9)")
    monkeypatch.setattr(litert, "__file__", str(script))
    path, x = save(*classifier(), tmp_path)
    read_model(path).check(x)
    assert "LiteRT refuses the file: it ended with status -9" in caplog.text


def test_neither_interpreter_leaves_anything_in_the_users_home(tmp_path):
    (home := tmp_path / "home").mkdir()
    path, _ = save(*classifier(), tmp_path, "int8")
    settings = {k: v for k, v in os.environ.items() if not k.startswith(("ORT_", "XDG_"))}
    settings |= {"HOME": str(home), "PYTHONPATH": os.pathsep.join(sys.path)}
    script = "import sys, digital_neuron.pipeline as i; m = i.read_model(sys.argv[1]); "
    command = [sys.executable, "-c", script + "m.check(m.synthetic_samples(1))", path]
    subprocess.run(command, env=settings, check=True)
    assert not list(home.iterdir())


def _set(name, **fields):
    return lambda model: vars(tensor_named(model, name)).update(fields)


def _set_quantisation(name, **fields):
    return lambda model: vars(tensor_named(model, name).quantization).update(fields)


def _set_operator(number, **fields):
    return lambda model: vars(model.subgraphs[0].operators[number]).update(fields)


DAMAGE = {
    "its schema is version 2": lambda model: setattr(model, "version", 2),
    "it has no graph": lambda model: setattr(model, "subgraphs", []),
    "no input or no output": lambda model: setattr(model.subgraphs[0], "outputs", []),
    "a tensor that does not exist": _set_operator(0, inputs=[0, 99]),
    "an operator code that does not exist": _set_operator(0, opcodeIndex=9),
    "'x' is written twice": _set_operator(1, outputs=[0]),
    "nothing in the model gives its input": lambda model: model.subgraphs[0].operators.reverse(),
    "its stride is": _set_operator(0, builtinOptions=options("Conv2D")),
    "a buffer that does not exist": _set("c1", buffer=77),
    "has 216 of its 432 values": _set("c1", shape=[6, 3, 3, 8], quantization=None),
    "a negative size": _set("c1", shape=[6, -3, 3, 4]),
    "limit of 268,435,456 weights": _set("c1", shape=[6, 2**14, 2**14, 4]),
    "over the limit": _set("x", shape=[1, 2**15, 2**15, 4]),
    "'x' has the type STRING": _set("x", type=schema.TensorType.STRING),
    "has 5 scales": _set_quantisation("c1", scale=[1.0] * 5),
    "negative or not a number": _set_quantisation("x", scale=[np.nan]),
    "zero point of 'x' is outside its type": _set_quantisation("x", zeroPoint=[200]),
    "in blocks": _set_quantisation("c1", detailsType=2, details=schema.BlockwiseQuantizationT()),
}


@pytest.mark.parametrize("cause", DAMAGE)
def test_a_file_that_contradicts_itself(tmp_path, cause):
    refused(save(*classifier(), tmp_path, "int8", DAMAGE[cause])[0], cause)


def test_something_else_under_the_name(tmp_path):
    (path := tmp_path / "model.tflite").write_bytes(b"404: Not Found")
    refused(path, "is not a TFLite model")


def test_a_file_over_the_limits(tmp_path, monkeypatch):
    path, _ = save(*classifier(), tmp_path)
    monkeypatch.setattr(limits, "MAX_NODES", 3)
    refused(path, "limit of 3 operators")
    os.truncate(path, limits.MAX_FILE_BYTES + 1)
    refused(path, "over the limit of 2,147,483,647 bytes")


def test_tensors_that_all_share_one_long_name(tmp_path):
    """A megabyte that would unpack to a gigabyte."""

    def many(model):
        model.subgraphs[0].tensors[0].name = "n" * 10**6
        model.subgraphs[0].tensors += [schema.TensorT()] * 1000

    path, _ = save(*classifier(), tmp_path, edit=many)
    content = bytearray(path.read_bytes())
    table = schema.Model.GetRootAs(content).Subgraphs(0)._tab
    first = table.Vector(table.Offset(4))
    for place in range(first, first + 4000, 4):
        struct.pack_into("<I", content, place, table.Indirect(first) - place)
    path.write_bytes(content)
    refused(path, "its tables overlap")


def test_every_truncation_is_refused(tmp_path):
    b = Builder((1, 3))
    path, _ = save(b, b.dense(b.input, 2), tmp_path, "int8")
    content = path.read_bytes().rstrip(b"\0")
    for length in range(1, len(content)):
        path.write_bytes(content[:length])
        with pytest.raises(UserError, match=r"truncated|lacks the mark"):
            read_model(path)


def _outside_weights(content):
    """The places whose damage changes more than a weight."""
    places = np.ones(len(content), bool)
    start = np.frombuffer(content, np.uint8).ctypes.data
    for tensor in read_subgraph(content).tensors:
        if tensor.data is not None and tensor.data.size > 16:
            places[tensor.data.ctypes.data - start :][: tensor.data.nbytes] = False
    return np.flatnonzero(places)


def test_a_damaged_file_is_refused_or_imported(tmp_path, monkeypatch):
    """LiteRT trusts its file, so it is kept out: this is a test of our own reading."""

    def refuse(*_, **__):
        raise litert.Refused("it is not asked")

    monkeypatch.setattr(litert, "run", refuse)
    files = []
    for form, end in (("int8", flattened_by_shape), ("float16", detections), ("uint8", None)):
        b = Builder()
        x = gate(b, b.depthwise(b.conv(b.input, 4, activation=RELU)))
        y = end(b, x) if end else b.transposed(resized_by_shape(b, x), 2, (2, 2), (1, 1), (16, 12))
        content = save(b, y, tmp_path, form)[0].read_bytes()
        files.append((content, _outside_weights(content)))
    refusals, path = 0, tmp_path / "model.tflite"
    for seed in FUZZ_SEEDS:
        rng, (content, places) = np.random.default_rng(seed), files[seed % len(files)]
        damaged = bytearray(content)
        for place in rng.choice(places, rng.integers(1, 4)):
            flipped = damaged[place] ^ 1 << rng.integers(8)
            damaged[place] = rng.choice([0, 1, 127, 255, flipped, rng.integers(256)])
        path.write_bytes(damaged)
        try:
            model = read_model(path)
            model.check(rng.normal(size=(1, *model.graph.input.shape)).astype(np.float32))
        except (UserError, CheckError) as error:
            assert str(error).startswith(f"{path}: ")
            refusals += 1
        except Exception as error:
            error.add_note(f"replay: DN_FUZZ_SEEDS={seed}:{seed + 1} pytest {__file__} -k damaged")
            raise
    assert len(FUZZ_SEEDS) < 100 or 0.2 < refusals / len(FUZZ_SEEDS) < 0.9
