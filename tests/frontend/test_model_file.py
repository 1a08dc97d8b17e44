"""Bad model files get a message that names the file and the cause."""

import os
import re
import tracemalloc

import numpy as np
import onnx
import pytest
from onnx import TensorProto, helper

from digital_neuron.messages.errors import UserError
from digital_neuron.pipeline import read_model
from frontend.agreement import check_against_onnxruntime, evaluate, import_onnx
from frontend.builder import Builder, declare, make_model

LFS_POINTER = b"version https://git-lfs.github.com/spec/v1\noid sha256:" + b"0" * 64 + b"\nsize 9\n"


@pytest.fixture
def dense():
    b = Builder([1, 6])
    y = b.Relu(b.Gemm(b.input, b.normal(6, 4), b.normal(4)))
    return b, y


def refused(path, cause):
    """Refused with the cause, and without taking the memory that the file asks for."""
    tracemalloc.start()
    try:
        with pytest.raises(UserError, match=f"(?s)^{re.escape(str(path))}: .*{cause}"):
            import_onnx(path)
        assert tracemalloc.get_traced_memory()[1] < 32e6
    finally:
        tracemalloc.stop()


def with_external_data(dense, folder, **fields):
    """A model whose weights are in weights.bin, with `fields` written over the first's record."""
    b, y = dense
    folder.mkdir(exist_ok=True)
    path = folder / "model.onnx"
    onnx.save(
        b.model(y), path, save_as_external_data=True, location="weights.bin", size_threshold=0
    )
    model = onnx.load(path, load_external_data=False)
    for entry in model.graph.initializer[0].external_data:
        entry.value = str(fields.get(entry.key, entry.value))
    path.write_bytes(model.SerializeToString())
    return path


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (LFS_POINTER, "Git LFS pointer"),
        (LFS_POINTER.replace(b"\n", b"\r\n"), "Git LFS pointer"),
        (b"PK\x03\x04archive/data.pkl", "zip archive"),
        (b"\x80\x02\x8a\nl\xfc\x9cF\xf9 j\xa8P\x19.", "pickle"),
        (b"\x89HDF\r\n\x1a\n", "HDF5"),
        (b"\x1c\0\0\0TFL3", "is truncated or corrupt"),
        (b"\x14\0\0\0ORTM", "onnxruntime's own format"),
        (b"\0\0PK\x03\x04", "MediaPipe task bundle"),
        (b"\x1f\x8b\x08\0", "gzip"),
        (b"\n\n<!DOCTYPE html>\n<html>", "web page"),
        (b"0,1,2\n3,4,5\n", "not an ONNX model"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_that_is_something_else(tmp_path, content, cause):
    (path := tmp_path / "model.onnx").write_bytes(content)
    refused(path, cause)


def test_a_path_that_is_no_file(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    refused(tmp_path / "absent.onnx", "does not exist")
    refused(tmp_path, "is not a file")
    refused(tmp_path / "pipe", "is not a file")


def test_every_truncation_is_refused(dense, tmp_path):
    b, y = dense
    content, path = b.model(y).SerializeToString(), tmp_path / "model.onnx"
    for length in range(1, len(content)):
        path.write_bytes(content[:length])
        with pytest.raises(UserError, match=r"truncated|opset 0"):
            import_onnx(path)


def test_a_damaged_byte_is_refused_or_imported_correctly(tmp_path):
    b = Builder([1, 2, 4, 4])
    y = b.MaxPool(b.Conv(b.input, b.normal(1, 2, 2, 1), pads=[1, 0, 0, 1]), kernel_shape=[2, 2])
    content = b.model(b.Softmax(b.Reshape(y, [0, -1]))).SerializeToString()
    path, refusals = tmp_path / "model.onnx", 0
    for at, byte in enumerate(content):
        damaged = b.pick(0, 255, byte ^ 1, byte ^ 2, b.between(0, 255))
        path.write_bytes(content[:at] + bytes([damaged]) + content[at + 1 :])
        try:
            graph = import_onnx(path)
            check_against_onnxruntime(path, graph, b.normal(1, *graph.input.shape))
        except UserError:
            refusals += 1
    assert 0 < refusals < len(content)


@pytest.mark.parametrize("opset", [6, onnx.defs.onnx_opset_version() + 1])
def test_an_opset_out_of_range(dense, tmp_path, opset):
    model = dense[0].model(dense[1])
    model.opset_import[0].version = opset
    onnx.save(model, path := tmp_path / "model.onnx")
    refused(path, f"uses opset {opset}")


@pytest.mark.parametrize(
    ("links", "cause"),
    [([("y", "a"), ("a", "y")], "cycle"), ([("x", "y"), ("x", "y")], "two nodes write 'y'")],
)
def test_nodes_that_cannot_be_ordered(tmp_path, links, cause):
    nodes = [helper.make_node("Relu", [source], [target]) for source, target in links]
    model = make_model(nodes, [declare("x", "f4", [1, 2])], [declare("y", "f4", [1, 2])])
    onnx.save(model, path := tmp_path / "model.onnx")
    refused(path, cause)


def test_weights_shorter_than_their_shape(dense, tmp_path):
    model = dense[0].model(dense[1])
    model.graph.initializer[0].raw_data = bytes(8)
    onnx.save(model, path := tmp_path / "model.onnx")
    refused(path, "corrupt: the data of 'c0'")


def test_external_data_is_found_from_any_working_folder(dense, tmp_path, monkeypatch):
    b, y = dense
    with_external_data(dense, tmp_path / "net")
    monkeypatch.chdir(tmp_path)
    graph = import_onnx("net/model.onnx")
    np.testing.assert_allclose(evaluate(graph, b.input.data), y.data, rtol=1e-5)
    check_against_onnxruntime("net/model.onnx", graph, b.samples(2))
    assert [str(path) for path in read_model("net/model.onnx").files[1:]] == ["net/weights.bin"]


def test_a_download_cache_links_both_files_into_another_folder(dense, tmp_path):
    with_external_data(dense, tmp_path / "blobs")
    (snapshot := tmp_path / "snapshot").mkdir()
    for name in ("model.onnx", "weights.bin"):
        (snapshot / name).symlink_to(tmp_path / "blobs" / name)
    assert import_onnx(snapshot / "model.onnx").host.heads[0].shape == (4,)


@pytest.mark.parametrize("way", ["relative", "absolute", "link", "name prefix"])
def test_external_data_outside_the_folder(dense, tmp_path, way):
    outside = with_external_data(dense, tmp_path / "net2").with_name("weights.bin")
    location = {
        "relative": "../net2/weights.bin",
        "absolute": outside,
        "link": "link.bin",
        "name prefix": f"{tmp_path / 'net'}2/../net2/weights.bin",
    }[way]
    path = with_external_data(dense, tmp_path / "net", location=location)
    path.with_name("link.bin").symlink_to(outside)
    refused(path, "outside the model's folder")


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"location": "absent.bin"}, "'absent.bin' does not exist"),
        ({"location": "."}, "is not a file"),
        ({"location": "pointer"}, "Git LFS pointer"),
        ({"length": 2**40}, "truncated"),
        ({"offset": 100}, "truncated"),
        ({"offset": -4}, "not a number"),
        ({"length": 8}, "corrupt"),
        ({"location": "huge", "length": 2**31}, "over the limit"),
    ],
)
def test_bad_external_data(dense, tmp_path, fields, cause):
    (tmp_path / "pointer").write_bytes(LFS_POINTER)
    (tmp_path / "huge").touch()
    os.truncate(tmp_path / "huge", 2**31)
    refused(with_external_data(dense, tmp_path, **fields), cause)


def test_a_file_over_the_limit_is_not_read(tmp_path):
    (path := tmp_path / "model.onnx").touch()
    os.truncate(path, 2**31)
    refused(path, "over the limit of 2,147,483,647 bytes")


def _integers(*values):
    return helper.make_tensor("c", TensorProto.INT64, [len(values)], values)


def _node(operator, *inputs, output="y", **attributes):
    return helper.make_node(operator, inputs, [output], **attributes)


_ONE = helper.make_tensor("c", TensorProto.FLOAT, [1, 1, 1, 1], [1.0])
_IMAGE = [1, 1, 4, 4]

TOO_LARGE = {
    "input": ([1, 3, 100_000, 100_000], [_node("Relu", "x")], _ONE),
    "batch": ([10**9, 4], [_node("Relu", "x")], _ONE),
    "side": ([1, 1, 5000, 1], [_node("Conv", "x", "c")], _ONE),
    "declared weights": (
        _IMAGE,
        [_node("Conv", "x", "c")],
        TensorProto(name="c", data_type=TensorProto.FLOAT, dims=[2**20, 2**20]),
    ),
    "computed weights": (
        _IMAGE,
        [_node("ConstantOfShape", "c", output="w"), _node("Conv", "x", "w")],
        _integers(2**20, 1, 2**10, 2**10),
    ),
    "pad": (_IMAGE, [_node("Pad", "x", "c")], _integers(0, 0, *[10**6] * 2, 0, 0, 0, 0)),
    "tile": (_IMAGE, [_node("Tile", "x", "c")], _integers(1, 10**4, 10**4, 10**4)),
    "expand": (_IMAGE, [_node("Expand", "x", "c")], _integers(1, 10**9, 4, 4)),
    "output": (_IMAGE, [_node("Conv", "x", "c", pads=[4000] * 4)], _ONE),
    "padded input": (_IMAGE, [_node("Conv", "x", "c", pads=[4096] * 4, strides=[4096] * 2)], _ONE),
    "operations": (
        [1, 1, 1, 1],
        [_node("MaxPool", "x", kernel_shape=[600, 600], pads=[599] * 4)],
        _ONE,
    ),
    "nodes": (_IMAGE, [_node("Relu", "x")] * 100_001, _ONE),
}


@pytest.mark.parametrize("case", TOO_LARGE)
def test_a_small_file_that_asks_for_too_much(tmp_path, case):
    shape, nodes, constant = TOO_LARGE[case]
    model = make_model(nodes, [declare("x", "f4", shape)], [declare("y", "f4", None)], [constant])
    onnx.save(model, path := tmp_path / "model.onnx")
    refused(path, "over the limit")


def of_any_size(folder):
    b = Builder([1, 3, 6, 5])
    features = b.Relu(b.Conv(b.input, b.normal(4, 3, 3, 3)))
    model = b.model(b.GlobalAveragePool(features))
    height, width = model.graph.input[0].type.tensor_type.shape.dim[2:]
    height.dim_param, width.dim_value = "height", -1
    onnx.save(model, path := folder / "model.onnx")
    return path, b, features


@pytest.mark.parametrize("shape", [(3, 6, 5), (1, 3, 6, 5), (8, 3, 6, 5)])
def test_an_input_shape_and_a_cut(tmp_path, shape):
    path, b, features = of_any_size(tmp_path)
    model = read_model(path, shape, [features.name])
    model.check(b.input.data)
    both = read_model(path, shape, [f"{features.name},conv0_0"]).reference(b.input.data)
    assert list(both) == [features.name, "conv0_0"]
    for y in (evaluate(model.graph, b.input.data), model.reference(b.input.data)[features.name]):
        np.testing.assert_allclose(y, features.data, atol=1e-5)


@pytest.mark.parametrize(
    ("shape", "cut_at", "cause"),
    [
        (None, (), "--input-shape"),
        ((6, 5, 3), (), r"\?,3,\?,\?, which --input-shape 6,5,3 does not fit"),
        ((3, 6, 5), ("relu1",), "did you mean 'relu1_0'"),
        ((3, 6, 5), ("x",), "computes no tensor 'x'"),
    ],
)
def test_a_wrong_input_shape_or_cut(tmp_path, shape, cut_at, cause):
    with pytest.raises(UserError, match=cause):
        read_model(of_any_size(tmp_path)[0], shape, cut_at)
