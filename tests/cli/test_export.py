"""The exported header packs inputs and reads outputs exactly as Python does."""

import zlib
from dataclasses import replace

import numpy as np
import pytest

from digital_neuron import compile_network, export_network
from digital_neuron.export import c_name
from digital_neuron.graph import Port
from digital_neuron.schedule import schedule
from dn_models import inference

SHIM = """
#include "network.h"
void pack(const float *sample, uint8_t *buffer) { network_pack_input(sample, buffer); }
void unpack(const uint8_t *buffer, float *values) { network_unpack_output(buffer, values); }
uint32_t crc(void) { return NETWORK_IMAGE_CRC32; }
"""


def shuffled(port):
    return Port(port.shape, np.random.default_rng(0).permutation(port.order))


@pytest.mark.parametrize("form", ["channels first", "channels last", "bytes out", "shuffled"])
def test_the_header_agrees_with_python(tmp_path, colour_model, pictures, c_library, form):
    tail = [("Sigmoid", {})] * (form == "bytes out")
    model = colour_model(channels_last=form == "channels last", tail=tail)
    compiled = compile_network(model, pictures, scale=1 / 255, mean=(0.4, 0.5, -0.1), std=(1, 2, 3))
    if form == "shuffled":
        port, head = shuffled(compiled.input), compiled.heads[0]
        compiled = replace(compiled, input=port, heads=(replace(head, port=shuffled(head.port)),))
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
    raw = program.unpack_output(buffer)
    assert raw.dtype == inference.run(compiled.network, x).dtype
    values = np.zeros((1, *compiled.output.shape), np.float32)
    library.unpack(buffer.ctypes, values.ctypes)
    np.testing.assert_array_equal(values, compiled.dequantise_output(raw))


@pytest.mark.parametrize(
    ("stem", "name"),
    [
        ("LeNet-5.v2", "lenet_5_v2"),
        ("5 bit", "net_5_bit"),
        ("dn_driver", "net_dn_driver"),
        ('a*/\n#error "', "a_error"),
        ("网络", "network"),
    ],
)
def test_any_file_name_becomes_an_identifier(stem, name):
    assert c_name(stem) == name


def test_export_is_for_the_hardware_asked_for(command, lenet, tmp_path):
    status, out, _ = command("export", lenet, "-o", tmp_path, "--parameters", "FMAP_BYTES=32768")
    assert (status, out.split()) == (0, [str(tmp_path / f"lenet5.{end}") for end in ("bin", "h")])
    assert "#define LENET5_FMAP_BYTES 32768u" in (tmp_path / "lenet5.h").read_text()
