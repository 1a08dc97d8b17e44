"""The exported header packs inputs and reads outputs exactly as Python does."""

import ctypes
import os
import subprocess
import zlib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from onnx import TensorProto, helper, numpy_helper

from digital_neuron import compile_network, export_network
from digital_neuron.artifact import dnn_file
from digital_neuron.export import DRIVER_FILES, c_name, export_files, objection
from digital_neuron.ir.host import Host
from digital_neuron.schedule import schedule
from dn_models import inference

RELEASE = Path(__file__).parent / "release"
AWKWARD = 'a*/ /*b\\\n#error "??/\u202e\u7f51 %s {{ 1 }}\\'
SHIM = """
#include "network.h"
void pack(const float *sample, uint8_t *buffer) { network_pack_input(sample, buffer); }
void unpack(const uint8_t *buffer, float *values) { network_unpack_output(buffer, values); }
uint32_t crc(void) { return NETWORK_IMAGE_CRC32; }
"""


def shuffled(port):
    return replace(port, order=np.random.default_rng(0).permutation(port.order))


@pytest.mark.parametrize("form", ["channels first", "channels last", "bytes out", "shuffled"])
def test_the_header_agrees_with_python(tmp_path, colour_model, pictures, c_library, form):
    tail = [("Sigmoid", {})] * (form == "bytes out")
    model = colour_model(channels_last=form == "channels last", tail=tail)
    compiled = compile_network(model, pictures, scale=1 / 255, mean=(0.4, 0.5, -0.1), std=(1, 2, 3))
    if form == "shuffled":
        host = compiled.host.with_ports([shuffled(compiled.input)], [shuffled(compiled.heads[0])])
        compiled = replace(compiled, host=host)
    export_network(compiled, tmp_path)
    (tmp_path / "shim.c").write_text(SHIM)
    library, program = c_library(tmp_path, "shim.c"), schedule(compiled.network)
    assert (tmp_path / "network.bin").read_bytes() == program.image
    assert library.crc() % 2**32 == zlib.crc32(program.image)

    rng = np.random.default_rng(2)
    sample = rng.uniform(-900, 900, (1, *compiled.input.shape)).astype(np.float32)
    x = compiled.quantise_input(compiled.preprocessing.apply(sample))
    assert {0, 255} < set(x.flat)
    buffer = np.zeros(program.input_bytes, np.uint8)
    library.pack(sample.ctypes, buffer.ctypes)
    np.testing.assert_array_equal(buffer, program.pack_input(x)[0])

    buffer = rng.integers(0, 256, (1, program.output_bytes), np.uint8)
    (raw,) = program.unpack_outputs(buffer)
    assert raw.dtype == inference.run_outputs(compiled.network, x)[0].dtype
    values = np.zeros((1, *compiled.heads[0].shape), np.float32)
    library.unpack(buffer.ctypes, values.ctypes)
    (expected,) = compiled.dequantise_outputs([raw]).values()
    np.testing.assert_array_equal(values, expected)


@pytest.fixture(scope="module")
def digits(lenet):
    compiled = dnn_file.load(lenet)
    return compiled, schedule(compiled.network)


def put(folder, files):
    for name, content in files.items():
        (folder / name).write_bytes(content)


def test_each_output_has_its_name_layout_and_scales(tmp_path, digits, c_library):
    compiled, program = digits
    head, encoding = compiled.heads[0], compiled.heads[0].encoding
    layout = program.output_layouts[0]
    tensor = replace(head.tensor, encoding=replace(encoding, scale=encoding.scale[::-1], zero=9))
    other = replace(shuffled(head), name=AWKWARD, tensor=tensor)
    compiled = replace(
        compiled,
        host=compiled.host.with_ports(heads=[head, other]),
        classes=("zero", AWKWARD),
    )
    layouts = (layout, replace(layout, element_bytes=1))
    program = replace(program, output_layouts=layouts, output_offsets=(0, 96))
    put(tmp_path, export_files("network", compiled, program, driver=False))
    (tmp_path / "shim.c").write_text("""
        #include "network.h"
        const char *names[NETWORK_OUTPUTS + NETWORK_CLASSES] = {
            NETWORK_OUTPUT0_NAME, NETWORK_OUTPUT1_NAME};
        void unpack(const uint8_t *buffer, float *values) {
            network_unpack_output0(buffer, values);
            network_unpack_output1(buffer, values + NETWORK_OUTPUT0_VALUES);
            names[2] = network_class_names[0], names[3] = network_class_names[1];
        }
    """)
    library = c_library(tmp_path, "shim.c")
    buffer = np.random.default_rng(0).integers(0, 256, (1, program.output_bytes), np.uint8)
    values = np.zeros((2, 1, 10), np.float32)
    library.unpack(buffer.ctypes, values.ctypes)
    expected = compiled.dequantise_outputs(program.unpack_outputs(buffer))
    np.testing.assert_array_equal(values, list(expected.values()))
    names = [name.decode() for name in (ctypes.c_char_p * 4).in_dll(library, "names")]
    assert names == [*expected, "zero", AWKWARD]


def test_the_tail_is_listed_with_its_constants(tmp_path, digits, c_library):
    compiled, program = digits
    anchors = np.linspace(-1, 1, 10, dtype=np.float32)
    graph = helper.make_graph(
        [
            helper.make_node("Add", [compiled.heads[0].name, AWKWARD], ["sum"], name=AWKWARD),
            helper.make_node("ArgMax", ["sum"], [f"{AWKWARD}!"], axis=1),
        ],
        "tail",
        [helper.make_tensor_value_info(compiled.heads[0].name, TensorProto.FLOAT, [1, 10])],
        [helper.make_tensor_value_info(f"{AWKWARD}!", TensorProto.INT64, [1, 1])],
        [numpy_helper.from_array(anchors, AWKWARD)],
    )
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 13)], ir_version=8)
    host = Host.between([compiled.input], compiled.heads, model.SerializeToString())
    compiled = replace(compiled, host=host)
    put(tmp_path, export_files("network", compiled, program, driver=False))
    header = (tmp_path / "network.h").read_text()
    assert "t0 = Add(output0, network_tail_constant0)" in header
    assert "t1 = ArgMax(t0, axis=1)" in header
    (tmp_path / "shim.c").write_text("""
        #include "network.h"
        const double *anchors = NETWORK_HAS_TAIL ? network_tail_constant0 : 0;
    """)
    found = ctypes.POINTER(ctypes.c_double).in_dll(c_library(tmp_path, "shim.c"), "anchors")
    np.testing.assert_array_equal(found[:10], anchors)


@pytest.mark.parametrize(
    ("stem", "name"),
    [
        ("LeNet-5.v2", "lenet_5_v2"),
        ("5 bit", "net_5_bit"),
        ("dn_driver", "net_dn_driver"),
        ('a*/\n#error "', "a_error"),
        ("网络", "network"),
        ("features", "net_features"),
        ("String", "net_string"),
        ("features2", "features2"),
    ],
)
def test_any_file_name_becomes_an_identifier(stem, name):
    assert c_name(stem) == name


@pytest.mark.parametrize("length", [40, 63, 199, 250])
def test_long_names_stay_apart_and_fit_a_file(length):
    first, second = (c_name("n" * length + end) for end in "ab")
    assert first != second
    assert len(f"{first}.bin") <= 255


def test_no_header_that_the_c_library_includes_can_be_hidden():
    standard = "assert ctype errno float inttypes limits math signal stdio stdlib string time wchar"
    source = "".join(f"#include <{name}.h>\n" for name in f"{standard} unistd pthread".split())
    listing = subprocess.check_output(["g++", "-xc", "-M", "-"], input=source, text=True)
    paths = [Path(word) for word in listing.split() if word.endswith(".h")]
    stems = {path.stem for path in paths if path.parent.name == "include"}
    assert "features" in stems
    assert [stem for stem in stems if c_name(stem) == stem] == []


@pytest.mark.parametrize("language", ["-xc -std=c99", "-xc++ -std=c++11"])
def test_two_networks_of_awkward_names_share_a_program(tmp_path, digits, language):
    stems = (AWKWARD, os.fsdecode(b"caf\xe9"))
    for stem in stems:
        put(tmp_path, export_files(stem, *digits, driver=True, self_test=True))
    source = "".join(f'#include "{c_name(stem)}.h"\n' for stem in (*stems, *stems))
    checks = "-fsyntax-only -Wall -Wextra -Wshadow -Wconversion -pedantic -Werror"
    command = ["g++", *language.split(), *checks.split(), "-", "dn_driver.c"]
    subprocess.run(command, input=source, text=True, cwd=tmp_path, check=True)


def test_our_own_files_may_be_replaced_until_they_are_edited(tmp_path, digits):
    files = export_files("a-b", *digits, driver=True)
    put(tmp_path, files)
    assert [objection(tmp_path / name, "a-b") for name in files] == [None] * 5
    assert "another network" in objection(tmp_path / "a_b.h", "a b")
    for name, content in files.items():
        changed = content[:300] + b"!" + content[301:]
        for edited in (changed, content + b"/* and  mine */\n", b""):
            (tmp_path / name).write_bytes(edited)
            assert objection(tmp_path / name, "a-b"), name
        is_text = not name.endswith(".bin")
        (tmp_path / name).write_bytes(content.replace(b"\n", b"\r\n") if is_text else content)
        assert objection(tmp_path / name, "a-b") is None


def test_an_image_without_its_header_is_told_from_weights(tmp_path, digits):
    image = tmp_path / "model.bin"
    image.write_bytes(digits[1].image)
    assert objection(image, "model") is None
    image.write_bytes(np.random.default_rng(0).normal(size=64).astype(np.float32).tobytes())
    assert objection(image, "model") == "was not written by export"


def test_the_last_releases_header_may_be_replaced_until_it_is_edited(tmp_path):
    header, path = (RELEASE / "lenet5.h").read_text(), tmp_path / "lenet5.h"
    assert objection(RELEASE / "lenet5.h", "lenet5") is None
    for edited in (header + "\n#define MINE 1\n", header.replace("double", "float", 1)):
        path.write_text(edited)
        assert objection(path, "lenet5") == "has been edited"


@pytest.mark.parametrize("name", DRIVER_FILES)
@pytest.mark.parametrize("release", ["f5b2354", "2e3f4bd"])
def test_an_earlier_releases_driver_may_be_replaced(tmp_path, name, release):
    command = ["git", "show", f"{release}:driver/{name}"]
    shown = subprocess.run(command, cwd=RELEASE, capture_output=True, check=False)
    if shown.returncode:
        pytest.skip("the release is not in this clone")
    (tmp_path / name).write_bytes(shown.stdout)
    assert objection(tmp_path / name, "lenet5") is None


def test_export_is_for_the_hardware_asked_for(command, lenet, tmp_path):
    status, out, _ = command("export", lenet, "-o", tmp_path, "--parameters", "FMAP_BYTES=32768")
    assert (status, out.split()) == (0, [str(tmp_path / f"lenet5.{end}") for end in ("bin", "h")])
    assert "#define LENET5_FMAP_BYTES 32768u" in (tmp_path / "lenet5.h").read_text()
