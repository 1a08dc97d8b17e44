"""The exported C gives the model's own outputs, and compares a head's values in integers."""

import os
import subprocess
from dataclasses import replace

import numpy as np
import onnx
import pytest
from onnx import TensorProto, helper, numpy_helper

from cli.test_export import AWKWARD
from digital_neuron import compile_network
from digital_neuron.artifact import dnn_file
from digital_neuron.export import export_files
from digital_neuron.export.tail_code import NoCode, tail_code
from digital_neuron.ir.host import Host
from digital_neuron.ir.inputs import Inputs
from digital_neuron.ir.onnx.tail_vetting import TAIL_OPERATORS
from digital_neuron.messages.errors import UserError
from digital_neuron.pipeline import read_model
from digital_neuron.schedule import schedule
from dn_models import inference
from dn_tools.bench.edge.cases import all_cases, samples_for
from dn_tools.bench.streams import cases as stream_cases
from dn_tools.data import MissingData
from frontend.test_backend import after_a_layer, cases
from tflite.builder import Builder
from tflite.storage import save
from tflite.test_operators import detections

EVERY_TAIL = bool(os.environ.get("DN_EVERY_TAIL"))
"""The nightly run sets it."""
USUAL = ("ArgMax", "Concat", "Exp", "GatherND", "Softmax", "Split", "TopK")
FLAGS = "-std=c99 -O1 -Wall -Werror -fsanitize=address,undefined -fno-sanitize-recover=all"


def run_c(folder, source, given=b""):
    """What the program writes, under the sanitizers. It may use neither a heap nor a file."""
    (folder / "main.c").write_text(source)
    subprocess.run(["gcc", *FLAGS.split(), "-c", "main.c"], cwd=folder, check=True)
    used = subprocess.check_output(["nm", "-u", "main.o"], cwd=folder, text=True).split()
    assert not {"malloc", "calloc", "realloc", "fopen"} & {*used}
    subprocess.run(["gcc", *FLAGS.split(), "main.o", "-lm"], cwd=folder, check=True)
    options = {"input": given, "cwd": folder, "env": {"ASAN_OPTIONS": "detect_leaks=0"}}
    return subprocess.check_output(["./a.out"], **options)


def finished(folder, compiled, program, buffer):
    """The outputs of net_finish. A second network stands in the same file."""
    for stem in ("net", "twin"):
        (folder / f"{stem}.h").write_bytes(
            export_files(stem, compiled, program, False)[f"{stem}.h"]
        )
    tensors = compiled.host.after.outputs
    writes = "".join(
        f"fwrite(results.result{i}, sizeof results.result{i}, 1, stdout);"
        for i in range(len(tensors))
    )
    source = f"""
        #include <stdio.h>
        #define NET_WITH_RESULTS
        #define TWIN_WITH_RESULTS
        #include "net.h"
        #include "twin.h"
        int main(void) {{
            static uint8_t buffer[NET_OUTPUT_BYTES];
            static struct net_results results;
            if (fread(buffer, sizeof buffer, 1, stdin) != 1) return 1;
            net_finish(buffer, &results);
            {writes}
        }}
    """
    return parted(run_c(folder, source, buffer.tobytes()), tensors)


def parted(data, tensors):
    found = []
    for tensor in tensors:
        found.append(np.frombuffer(data, tensor.dtype, int(np.prod(tensor.shape))))
        data = data[found[-1].nbytes :]
    assert not data
    return found


def assert_finishes(folder, compiled, x):
    program = schedule(compiled.network)
    raws = inference.Stream(compiled.network).run(*compiled.send(x))
    buffer = np.zeros(program.output_bytes, np.uint8)
    for raw, layout, at in zip(raws, program.output_layouts, program.output_offsets, strict=True):
        size = layout.element_bytes
        buffer[at:].view(f"<u{size}")[layout.offsets() // size] = raw[-1]
    wanted = compiled.dequantise_outputs([raw[-1:] for raw in raws]).values()
    for found, right in zip(finished(folder, compiled, program, buffer), wanted, strict=True):
        np.testing.assert_allclose(found, right.ravel(), rtol=2e-5, atol=1e-6)


@pytest.mark.parametrize(
    "tail",
    [
        [],
        [("Softmax", {"axis": 1})],
        [("LogSoftmax", {"axis": 2})],
        [("Softmax", {"axis": 1}), ("Sinh", {"name": AWKWARD}), ("ArgMax", {"axis": 3})],
    ],
)
def test_finish_gives_what_run_does(tmp_path, colour_model, pictures, tail):
    compiled = compile_network(colour_model(tail=tail), pictures, scale=1 / 1000)
    assert_finishes(tmp_path, compiled, np.load(pictures)[:1])


@pytest.mark.parametrize("by_class", [False, True])
@pytest.mark.parametrize("least_score", [0.3, 0.8])
def test_a_detectors_suppression_is_in_the_c(tmp_path, by_class, least_score):
    b = Builder()
    settings = {"use_regular_nms": by_class, "nms_score_threshold": least_score}
    path, sample = save(b, detections(b, b.conv(b.input, 4), **settings), tmp_path, "float32")
    assert_finishes(tmp_path, compile_network(path, sample), sample)


def with_tail(compiled, node, batch, kind=TensorProto.FLOAT):
    head = compiled.heads[0]
    ends = [
        [helper.make_tensor_value_info(name, each, [batch, *head.shape])]
        for name, each in ((head.name, TensorProto.FLOAT), (AWKWARD, kind))
    ]
    node.input[:], node.output[:] = [head.name], [AWKWARD]
    graph = helper.make_graph([node], AWKWARD, *ends)
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 13)], ir_version=8)
    host = Host.between([compiled.input], [head], model.SerializeToString())
    return replace(compiled, host=host)


@pytest.mark.parametrize("kind", [TensorProto.DOUBLE, TensorProto.INT32, TensorProto.BOOL])
def test_a_tail_may_have_a_fixed_batch_and_any_type(tmp_path, lenet, kind):
    compiled = with_tail(dnn_file.load(lenet), helper.make_node("Cast", [], [], to=kind), 3, kind)
    x = np.random.default_rng(0).integers(0, 256, (1, *compiled.input.shape))
    assert_finishes(tmp_path, compiled, x)


def test_a_tail_with_no_c_is_exported_without_it(tmp_path, lenet, monkeypatch, caplog):
    def refuse(*_):
        raise NoCode("no such operator")

    monkeypatch.setattr("digital_neuron.export.tail_code.tail_code", refuse)
    compiled = with_tail(dnn_file.load(lenet), helper.make_node("Exp", [], []), 1)
    header = export_files("net", compiled, schedule(compiled.network), False)["net.h"]
    assert b'#error "the tail cannot be written as C: no such operator"' in header
    assert "net_finish is left out" in caplog.text


def on_the_host(model):
    """A sum of one element changes nothing, but only the host runs it, and so all that follows."""
    nodes = model.graph.node
    at = [node.output[0] for node in nodes].index("same")
    nodes[at].output[0] = "not summed"
    nodes.insert(at + 1, helper.make_node("CumSum", ["not summed", "last axis"], ["same"]))
    model.graph.initializer.append(numpy_helper.from_array(np.array(2), "last axis"))
    return model


def tails_of(operator, path):
    """ONNX's backend cases of an operator, as the tails that the compiler makes of them."""
    for name, model, inputs, _ in cases().get(operator, []):
        if inputs[0].dtype != object and 0 < inputs[0].size <= 4096:
            onnx.save(on_the_host(after_a_layer(model, inputs)), path)
            try:
                graph = read_model(path).graph
            except UserError:
                continue
            if tail := graph.host.tail:
                x = inputs[0].astype("f4").reshape(1, *graph.host.input.shape)
                heads = graph.accelerator.run(graph.host.send(x))
                yield name, tail, Host.between(graph.host.inputs, graph.host.heads).after.run(heads)


@pytest.mark.parametrize("operator", sorted(TAIL_OPERATORS) if EVERY_TAIL else USUAL)
def test_an_operator_is_right_in_c_or_is_refused(tmp_path, operator):
    functions, calls, wanted = [], [], {}
    for number, (name, tail, heads) in enumerate(tails_of(operator, tmp_path / "case.onnx")):
        try:
            code = tail_code(tail.model, f"case{number}")
        except NoCode:
            assert operator not in USUAL
            continue
        wanted[name] = tail.run(heads)
        arrays = [np.resize(x, code.batch * x.size).astype("f4") for x in heads]
        arrays += [np.zeros(code.batch * y.size, t) for y, t in zip(wanted[name], code.dtypes)]  # noqa: B905
        names = [f"array{number}_{i}" for i in range(len(arrays))]
        functions.append(code.source)
        for array, values in zip(names, arrays, strict=True):
            listed = ", ".join(map(str, values.tobytes()))
            functions.append(f"__attribute__((aligned(8))) unsigned char {array}[] = {{{listed}}};")
        calls.append(f"case{number}({', '.join(f'(void *){array}' for array in names)});")
        calls += [f"fwrite({it}, sizeof {it}, 1, stdout);" for it in names[len(heads) :]]
        wanted[name] = list(zip(wanted[name], arrays[len(heads) :], strict=True))
    source = "\n".join(["#include <stdio.h>", *functions, "int main(void) {", *calls, "}"])
    data = run_c(tmp_path, source)
    assert wanted or operator not in USUAL
    for name, outputs in wanted.items():
        for right, room in outputs:
            found, data = np.frombuffer(data, room.dtype, right.size), data[room.nbytes :]
            margins = (2e-3, 1e-3) if room.dtype == np.float16 else (2e-5, 1e-6)
            np.testing.assert_allclose(found, right.ravel(), *margins, err_msg=name)


@pytest.mark.parametrize("tail", [[], [("Relu", {}), ("Sigmoid", {})]], ids=["sums", "bytes"])
def test_a_head_is_compared_with_a_threshold_in_integers(tmp_path, colour_model, pictures, tail):
    compiled = compile_network(colour_model(tail=tail), pictures, scale=1 / 1000)
    program = schedule(compiled.network)
    (tmp_path / "net.h").write_bytes(export_files("net", compiled, program, False)["net.h"])
    buffer = np.random.default_rng(0).integers(0, 256, (1, program.output_bytes), np.uint8)
    (real,) = (
        x.ravel() for x in compiled.dequantise_outputs(program.unpack_outputs(buffer)).values()
    )
    levels = np.unique(real)
    threshold = float(levels[len(levels) // 2 :][:2].mean())
    source = f"""
        #include <stdio.h>
        #include "net.h"
        int main(void) {{
            static uint8_t buffer[NET_OUTPUT_BYTES];
            const struct net_head *head = &net_heads[0];
            const int64_t least = net_to_fixed(head, {threshold}f);
            if (fread(buffer, sizeof buffer, 1, stdin) != 1) return 1;
            for (uint32_t y = 0; y < head->height; ++y)
                for (uint32_t x = 0; x < head->width; ++x)
                    for (uint32_t c = 0; c < head->channels; ++c) {{
                        const int64_t value = net_fixed(head, buffer, y, x, c);
                        if (value >= net_to_fixed(head, 1e38f) || value <= net_to_fixed(head, -1e38f)) return 1;
                        if (value > least) printf("%u %.9g\\n", head->index(y, x, c), net_to_real(head, value));
                    }}
        }}
    """  # noqa: E501
    found = dict(np.loadtxt(run_c(tmp_path, source, buffer.tobytes()).splitlines()))
    (above,) = np.nonzero(real > threshold)
    assert found == pytest.approx(dict(zip(above, real[above], strict=True)), rel=1e-6)


@pytest.mark.skipif(not EVERY_TAIL, reason="takes minutes: set DN_EVERY_TAIL=1")
def test_every_shared_model_with_a_tail(tmp_path):
    try:
        edge, streams = all_cases(), stream_cases.all_cases()
    except MissingData as missing:
        pytest.skip(str(missing))
    tried = []
    for case in edge:
        if (graph := read_model(case.model, case.input_shape).graph).host.tail:
            samples = samples_for(case, graph.input.shape, 1)
            assert_finishes(tmp_path, case.compile(samples.calibration[:10]), samples.fresh)
            tried.append(case.name)
    for case in streams:
        if (compiled := case.compiled(limit=100)).host.tail:
            x = np.load(case.samples("test"))
            arrays = (x[port.name][:20].reshape(-1, *port.shape) for port in compiled.host.inputs)
            assert_finishes(tmp_path, compiled, Inputs(tuple(arrays)))
            tried.append(case.name)
    print("Tried", *tried)
    assert tried
