"""The .dnn file: what it keeps, and what it refuses."""

import hashlib
import json
import struct
from dataclasses import replace
from functools import cache
from itertools import permutations
from pathlib import Path
from typing import get_args

import numpy as np
import pytest

from digital_neuron import run_network
from digital_neuron.artifact import dnn_file, schema
from digital_neuron.artifact.description import Reader, Writer
from digital_neuron.artifact.preprocessing import Preprocessing
from digital_neuron.ir.inputs import Inputs
from digital_neuron.messages.errors import UserError
from dn_models import inference
from dn_models.network import Layer
from quantise.builders import Builder

# Each was written by a release, and is never to be written again: users have files like it.
VERSION_1 = Path(__file__).with_name("version1.dnn")
VERSION_2 = Path(__file__).with_name("version2.dnn")
VERSION_3 = Path(__file__).with_name("version3.dnn")
WITH_ATTENTION = Path(__file__).with_name("version3_attention.dnn")


@cache
def every_feature():
    build = Builder((4, 4, 2))
    build.add(0, build.conv(filters=2, groups=2))
    build.clip()
    build.concat(build.max_pool(3), build.average_pool(3))
    build.pointwise(np.tanh)
    build.dense(filters=3)
    preprocessing = Preprocessing(0.02, (2.0, 3.0), (1.5, 1.25), axis=2)
    raw = build.rng.integers(0, 256, (30, 4, 4, 2))
    compiled = build.compile(5, preprocessing.apply(raw), preprocessing)
    return replace(
        compiled,
        host=compiled.host.with_ports(heads=[replace(compiled.heads[0], softmax=((2,), False))]),
    )


def outputs(compiled, raw):
    x = compiled.quantise_input(compiled.preprocessing.apply(raw))
    integers = inference.run_outputs(compiled.network, x)
    return integers[0], next(iter(compiled.dequantise_outputs(integers).values()))


def test_a_saved_network_comes_back_the_same(tmp_path):
    compiled, raw = every_feature(), np.arange(64).reshape(2, 4, 4, 2) * 4
    dnn_file.save(compiled, tmp_path / "net.dnn")
    loaded = dnn_file.load(tmp_path / "net.dnn")
    assert all(map(np.array_equal, outputs(loaded, raw), outputs(compiled, raw)))
    assert loaded.quality == compiled.quality
    assert dnn_file.to_bytes(loaded) == (tmp_path / "net.dnn").read_bytes()


def test_a_version_1_file_still_gives_its_outputs():
    expected = json.loads(VERSION_1.with_suffix(".json").read_text())
    integers, real = outputs(dnn_file.load(VERSION_1), np.reshape(expected["x"], (-1, 4, 4, 2)))
    assert integers.ravel().tolist() == expected["integers"]
    assert real.ravel() == pytest.approx(expected["real"], rel=1e-5)


def test_the_version_1_file_has_every_kind_of_layer_of_its_release():
    kinds = {type(layer).__name__ for layer in dnn_file.load(VERSION_1).network.layers}
    assert kinds == {"Conv", "Add", "AveragePool", "MaxPool", "Concat"}


def test_a_version_1_file_gives_the_same_outputs_on_the_rtl():
    expected, compiled = (
        json.loads(VERSION_1.with_suffix(".json").read_text()),
        dnn_file.load(VERSION_1),
    )
    result = run_network(VERSION_1, np.reshape(expected["x"], (-1, *compiled.input.shape)))
    assert result.mismatches == 0
    assert result.outputs.ravel() == pytest.approx(expected["real"], rel=1e-5)


def test_a_version_2_file_still_gives_its_outputs():
    expected, compiled = (
        json.loads(VERSION_2.with_suffix(".json").read_text()),
        dnn_file.load(VERSION_2),
    )
    assert compiled.network.layers[0].requant.table_of is not None
    x = np.reshape(expected["x"], (-1, *compiled.input.shape))
    codes = compiled.quantise_input(compiled.preprocessing.apply(x))
    integers = inference.run_outputs(compiled.network, codes)
    assert [each.ravel().tolist() for each in integers] == expected["integers"]
    result = run_network(VERSION_2, x)
    assert (result.mismatches, list(result.classes)) == (0, ["ash", "elm", "oak"])
    assert list(result.named_outputs) == list(expected["real"])
    for name, values in result.named_outputs.items():
        assert values.ravel() == pytest.approx(expected["real"][name], rel=1e-5)


def test_a_version_3_file_still_gives_its_outputs():
    expected, compiled = (
        json.loads(VERSION_3.with_suffix(".json").read_text()),
        dnn_file.load(VERSION_3),
    )
    x = Inputs(tuple(map(np.array, expected["x"].values())))
    assert 16 in compiled.network.bits and len(compiled.network.state) == 2
    assert (
        inference.run(compiled.network, *compiled.send(x)).ravel().tolist() == expected["integers"]
    )
    result = run_network(VERSION_3, expected["x"])
    assert result.mismatches == 0
    assert result.outputs.ravel() == pytest.approx(expected["real"], rel=1e-5)


def test_a_version_3_file_with_attention_still_gives_its_outputs():
    expected = json.loads(WITH_ATTENTION.with_suffix(".json").read_text())
    result = run_network(WITH_ATTENTION, np.array(expected["x"]))
    assert result.mismatches == 0
    assert result.outputs.ravel() == pytest.approx(expected["real"], rel=1e-5)


def test_every_kind_of_layer_is_in_a_file_that_is_kept():
    files = (VERSION_2, VERSION_3, WITH_ATTENTION)
    layers = (layer for path in files for layer in dnn_file.load(path).network.layers)
    assert set(map(type, layers)) == set(get_args(Layer))


def parts(content):
    length = struct.unpack_from("<I", content, 12)[0]
    return json.loads(content[24 : 24 + length]), content[24 + length : -32]


def sealed(content, tree, arrays):
    text = json.dumps(tree).encode()
    body = content[:12] + struct.pack("<IQ", len(text), len(arrays)) + text + arrays
    return body + hashlib.sha256(body).digest()


def test_a_file_may_leave_out_a_key_that_has_a_default_but_no_other():
    content = dnn_file.to_bytes(every_feature())
    tree, arrays = parts(content)
    del tree["classes"], tree["network"]["layers"][-1]["groups"]
    assert dnn_file.to_bytes(dnn_file.from_bytes(sealed(content, tree, arrays))) == content
    del tree["network"]["layers"][-1]["window"]
    with pytest.raises(ValueError, match="corrupt"):
        dnn_file.from_bytes(sealed(content, tree, arrays))


@pytest.mark.parametrize("change", [{"kind": "attention"}, {"sparsity": 2}])
def test_what_a_later_release_added_asks_for_an_upgrade(change):
    content = dnn_file.to_bytes(every_feature())
    tree, arrays = parts(content)
    tree["network"]["layers"][0] |= change
    with pytest.raises(ValueError, match=r"'(attention|sparsity)'.* newer .* upgrade"):
        dnn_file.from_bytes(sealed(content, tree, arrays))


def test_every_truncation_and_every_flipped_byte_is_refused():
    content = VERSION_1.read_bytes()
    for place in range(1, len(content)):
        with pytest.raises(ValueError, match="truncated"):
            dnn_file.from_bytes(content[:place])
        flipped = bytearray(content)
        flipped[place] ^= 0x10
        with pytest.raises(ValueError, match=r"corrupt|truncated|newer|not a \.dnn|too large"):
            dnn_file.from_bytes(bytes(flipped))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"version https://git-lfs.github.com/spec/v1\n", "Git LFS pointer"),
        (b"\x08\x07\x12\x07pytorch", r"not a \.dnn file"),
        (dnn_file.MAGIC + struct.pack("<IIQ", 4, 0, 0), "version 4 is newer"),
        (dnn_file.MAGIC + struct.pack("<IIQ", 1, 0, 2**60), "too large"),
        (VERSION_1.read_bytes() + b"\n", "data after"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_refusal_names_the_file_and_the_cause(tmp_path, content, cause):
    (tmp_path / "net.dnn").write_bytes(content)
    with pytest.raises(UserError, match=rf"net\.dnn: .*{cause}"):
        dnn_file.load(tmp_path / "net.dnn")


def test_a_missing_file_and_a_folder_are_refused(tmp_path):
    for path in (tmp_path / "none.dnn", tmp_path):
        with pytest.raises(UserError, match="cannot be read"):
            dnn_file.load(path)


def places(tree):
    for key, value in tree.items() if isinstance(tree, dict) else enumerate(tree):
        yield tree, key
        if isinstance(value, dict | list):
            yield from places(value)


@pytest.mark.parametrize("version", [1, 2, 3, "streams"])
def test_a_wrong_description_under_a_right_checksum_is_refused_or_runs(version):
    content = (
        VERSION_3 if version == "streams" else VERSION_1 if version == 1 else VERSION_2
    ).read_bytes()
    content = dnn_file.to_bytes(dnn_file.from_bytes(content)) if version == 3 else content
    tree, arrays = parts(content)
    refused = tried = 0
    for holder, key in list(places(tree))[:: 1 if version == 1 else 3]:
        right = holder[key]
        for holder[key] in (None, -1, 10**30, "x", []):
            tried += 1
            try:
                compiled = dnn_file.from_bytes(sealed(content, tree, arrays))
            except ValueError:
                refused += 1
            else:
                blank = Inputs(tuple(np.zeros((2, *port.shape)) for port in compiled.host.inputs))
                integers = inference.run_outputs(compiled.network, *compiled.send(blank))
                assert {len(y) for y in compiled.dequantise_outputs(integers).values()} == {2}
                assert len(compiled.quality.layer_errors) == len(compiled.network.layers)
        holder[key] = right
    assert refused > 0.9 * tried


def test_the_reader_in_the_manual_reads_a_file():
    page = (Path(__file__).parents[2] / "docs/reference/dnn-format.md").read_text()
    names, loaded = {}, dnn_file.load(VERSION_2)
    exec(page.split("```python")[1].split("```")[0], names)
    tree = names["read_dnn"](dnn_file.to_bytes(loaded))
    weights = tree["network"]["layers"][-1]["weights"]
    assert np.array_equal(weights, loaded.network.layers[-1].weights)
    encoding = tree["host"]["before"]["operations"][-1]["encoding"]
    assert np.array_equal(encoding["offset"], loaded.input.encoding.offset)


def test_the_manual_has_every_key_and_kind_of_the_schema():
    page = (Path(__file__).parents[2] / "docs/reference/dnn-format.md").read_text()
    records = [each for each in vars(schema).values() if isinstance(each, type(schema.Record))]
    words = {key for record in records for key in record.__struct_fields__}
    words |= {record.__struct_config__.tag for record in records if record is not schema.Node}
    assert [word for word in words - {None} if f"`{word}`" not in page] == []


def with_order(order):
    compiled = every_feature()
    return replace(compiled, host=compiled.host.with_ports([replace(compiled.input, order=order)]))


@pytest.mark.parametrize("axes", permutations(range(4)))
def test_an_order_is_stored_as_a_permutation_of_axes_where_it_is_one(axes):
    order = np.arange(32).reshape(2, 4, 2, 2).transpose(axes).ravel()
    content = dnn_file.to_bytes(with_order(order))
    assert parts(content)[0]["host"]["before"]["operations"][0]["order"]["indices"] is None
    assert np.array_equal(dnn_file.from_bytes(content).input.order, order)


@pytest.mark.parametrize("order", [np.arange(32)[::-1], np.roll(np.arange(32), 3)])
def test_any_other_order_is_stored_whole(order):
    assert np.array_equal(
        dnn_file.from_bytes(dnn_file.to_bytes(with_order(order))).input.order, order
    )


def test_equal_arrays_are_stored_once_and_take_memory_once():
    compiled = every_feature()
    last = compiled.network.layers[-1]
    weights = np.random.default_rng(0).integers(-4, 5, (300, *last.weights.shape[1:]))
    large = replace(last, weights=weights, bias=np.zeros(300, int), requant=None)
    copies = [replace(large, weights=weights.copy()) for _ in range(50)]
    writer = Writer()
    records = writer.record(tuple(copies))
    assert len(writer.arrays) == weights.size + 300
    read = Reader(memoryview(writer.arrays)).value(records)
    assert len({id(layer.weights) for layer in read}) == 1
    assert np.array_equal(read[-1].weights, weights)


def test_a_small_file_cannot_ask_for_much_memory():
    content = dnn_file.to_bytes(every_feature())
    tree, arrays = parts(content)
    last, whole = tree["network"]["layers"][-1], {"dtype": "uint8", "offset": 0}
    overlapping = [last | {"weights": whole | {"shape": [n]}} for n in range(1, len(arrays))]
    repeated = [last | {"weights": whole | {"shape": [2**18]}}] * 2000
    for layers, more in ((overlapping, b""), (repeated, bytes(2**18))):
        tree["network"]["layers"] = layers
        with pytest.raises(ValueError, match="arrays are larger than the file"):
            dnn_file.from_bytes(sealed(content, tree, arrays + more))
    tree, arrays = parts(content)
    tree["host"]["before"]["operations"][0]["order"] = {"shape": [2**30], "axes": [0]}
    with pytest.raises(ValueError, match="orders are too long"):
        dnn_file.from_bytes(sealed(content, tree, arrays))
