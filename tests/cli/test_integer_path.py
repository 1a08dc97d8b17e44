"""The header's integer functions give the bits that Python does, and use no floating point."""

import ctypes
import platform
import subprocess
from dataclasses import replace

import numpy as np
import pytest

from digital_neuron.artifact import dnn_file
from digital_neuron.artifact.compiled import InputRecord
from digital_neuron.artifact.preprocessing import Preprocessing
from digital_neuron.export import export_files
from digital_neuron.export.ranking import ranking
from digital_neuron.ir.host import Port
from digital_neuron.ir.inputs import Inputs
from digital_neuron.ir.tensor import Tensor
from digital_neuron.quantise.encoding import Encoding
from digital_neuron.schedule import schedule
from digital_neuron.schedule.layout import Layout

INTEGER_SHIM = """
#include "n.h"
void pack_uint8(const uint8_t *sample, uint8_t *buffer) { n_pack_uint8(sample, buffer); }
void pack_int8(const int8_t *sample, uint8_t *buffer) { n_pack_int8(sample, buffer); }
uint32_t best_class(const uint8_t *buffer) { return n_best_class(buffer); }
"""
PIXELS = "void pack_pixels(const uint8_t *f, uint32_t r, uint8_t *b) { n_pack_pixels(f, r, b); }\n"
FLOATS = "void pack_input(const float *sample, uint8_t *buffer) { n_pack_input(sample, buffer); }\n"
COLOUR = Preprocessing(1 / 255, (0.485, 0.456, 0.406), (0.229, 0.224, -0.225), 0)


@pytest.fixture(scope="module")
def base(lenet):
    compiled = dnn_file.load(lenet)
    return compiled, schedule(compiled.network)


@pytest.fixture
def build(tmp_path, c_library):
    def build(compiled, program, shim):
        (tmp_path / "n.h").write_bytes(export_files("n", compiled, program, driver=False)["n.h"])
        (tmp_path / "shim.c").write_text(shim)
        return c_library(tmp_path, "shim.c")

    return build


def port(shape, order, encoding, curve=None):
    size, tensor = int(np.prod(shape)), Tensor("t", shape, "uint8", encoding)
    if order == "planar":
        planes = np.arange(size).reshape(shape[2], *shape[:2])
        return Port("t", planes.shape, planes.transpose(1, 2, 0).ravel(), tensor, curve)
    if order == "shuffled":
        return Port("t", (size,), np.random.default_rng(0).permutation(size), tensor, curve)
    return Port("t", shape, np.arange(size), tensor, curve)


def spread(shape):
    """Scales over two decades, and some of exactly 2, at which every other byte is a tie."""
    rng = np.random.default_rng(1)
    scale = np.where(rng.random(shape) < 0.3, 2.0, 10 ** rng.uniform(-1, 1, shape))
    return Encoding(scale, rng.integers(-50, 50, shape).astype(float), 100)


def flat(scale, offset=0.0, zero=0):
    return Encoding(
        np.array([scale]),
        np.array([offset]),
        zero,
    )


LOGARITHM = np.array([np.geomspace(0.5, 200, 30), np.linspace(-90, 90, 30)])
PLAIN = Preprocessing()
INPUTS = {
    "copied": (Layout.of((7, 9, 1), 1), "interleaved", Preprocessing(1 / 255), flat(1 / 255)),
    "copied by rows": (Layout((5, 7, 3), 3, 3, 32), "interleaved", PLAIN, flat(1.0)),
    "only moved": (Layout.of((4, 4, 3), 3), "planar", PLAIN, flat(1.0)),
    "signed": (Layout.of((7, 9, 1), 1), "interleaved", PLAIN, flat(1.0, zero=128)),
    "signed, by rows": (Layout((5, 7, 3), 3, 3, 32), "interleaved", PLAIN, flat(1.0, zero=128)),
    "tables, three to a pixel": (Layout((5, 8, 3), 3, 3, 32), "planar", COLOUR, flat(0.02, 0, 120)),
    "tables, padded pixels": (Layout.of((4, 5, 3), 8), "planar", COLOUR, flat(0.02, 0, 120)),
    "tables, odd width": (Layout.of((4, 5, 3), 3), "planar", COLOUR, flat(0.02, 0, 120)),
    "ramps, in planes": (Layout.of((2, 3, 70), 32), "interleaved", PLAIN, spread(70)),
    "ramps, by element": (Layout.of((6, 8, 1), 1), "shuffled", PLAIN, spread((6, 8, 1))),
    "a curve": (Layout.of((1, 1, 20), 24), "interleaved", PLAIN, spread(20)),
}


@pytest.mark.parametrize("case", INPUTS)
def test_bytes_are_packed_as_python_packs_them(base, build, tmp_path, case):
    layout, order, preprocessing, encoding = INPUTS[case]
    curve = LOGARITHM if case == "a curve" else None
    if encoding.scale.size == 1:
        ones = np.ones(layout.shape[2])
        encoding = Encoding(encoding.scale * ones, encoding.offset * ones, encoding.zero)
    compiled = replace(
        base[0],
        host=base[0].host.with_ports([port(layout.shape, order, encoding, curve)]),
        preprocessing=preprocessing,
    )
    program = replace(base[1], input_layouts=(layout,))
    is_picture = order != "shuffled" and layout.shape[2] <= 3
    library = build(compiled, program, INTEGER_SHIM + FLOATS + PIXELS * is_picture)
    header = (tmp_path / "n.h").read_text()
    assert ("n_uint8_slope" in header) == case.startswith("ramps")
    assert ("N_INPUT_IN_PLACE 1" in header) == (case == "copied")
    assert ("N_SIGNED_INPUT_IN_PLACE 1" in header) == (case == "signed")
    assert ("N_PIXELS_IN_PLACE 1" in header) == (case in ("copied", "only moved"))

    def packed(function, *arguments):
        buffer = np.zeros(program.input_bytes + 16, np.uint8)
        function(*arguments, buffer.ctypes)
        assert not buffer[program.input_bytes :].any()
        return buffer[: program.input_bytes]

    # Every element takes every value once, and the sample starts at each place in a word.
    first = np.random.default_rng(2).integers(0, 256, compiled.input.shape)
    for step in range(256):
        memory = np.zeros(first.size + 4, np.uint8)[step % 4 :][: first.size]
        memory[:] = (first.ravel() + step) % 256
        for kind in ("int8", "uint8"):
            sample = memory.view(kind).reshape(1, *first.shape)
            expected = program.pack_input(compiled.quantise_input(preprocessing.apply(sample)))[0]
            assert (packed(getattr(library, f"pack_{kind}"), sample.ctypes) == expected).all()
            assert (packed(library.pack_input, sample.astype("f4").ctypes) == expected).all()
        if is_picture:
            frame = np.pad(
                memory[compiled.input.order].reshape(layout.shape), [(0, 0), (0, 3), (0, 0)]
            )
            assert (packed(library.pack_pixels, frame.ctypes, frame.strides[0]) == expected).all()


def with_output(base, layout, order, encoding):
    host = base[0].host.with_ports(heads=[port(layout.shape, order, encoding)])
    compiled = replace(base[0], host=host)
    return compiled, replace(base[1], output_layouts=(layout,))


@pytest.mark.parametrize("element_bytes", [1, 4])
@pytest.mark.parametrize("scales", ["equal", "close", "far apart", "lost in the offset"])
def test_the_best_class_is_pythons_even_among_near_ties(base, build, element_bytes, scales):
    rng, channels = np.random.default_rng(3), 12
    scale, offset = {
        "equal": (np.full(channels, 0.1), np.full(channels, -3.0)),
        "close": (0.1 + rng.normal(0, 1e-8, channels), rng.normal(0, 1e-7, channels)),
        "far apart": (
            rng.normal(0, 1, channels) * 10 ** rng.uniform(-6, 2, channels),
            0 * rng.random(channels),
        ),
        "lost in the offset": (np.full(channels, 1e-4), np.full(channels, 1e5)),
    }[scales]
    encoding, zero = Encoding(scale, offset, 7), 7
    layout = Layout.of((2, 1, channels), 16, 8 * element_bytes)
    compiled, program = with_output(base, layout, "planar", encoding)
    library = build(compiled, program, INTEGER_SHIM)

    # Each sample's elements all aim at one real value, and miss it by a step or so.
    kind = np.iinfo("u1" if element_bytes == 1 else "<i4")
    aim = rng.uniform(kind.min, kind.max, 2000) / 4.0 ** rng.integers(0, 4 * element_bytes, 2000)
    aim = (aim * rng.choice(scale, 2000) + offset[0]).reshape(-1, 1, 1, 1)
    raw = np.rint((aim - offset) / scale) + zero + rng.integers(-1, 2, (2000, *layout.shape))
    buffers = np.zeros((2000, program.output_bytes), np.uint8)
    buffers.view(kind.dtype)[:, layout.offsets() // element_bytes] = raw.clip(kind.min, kind.max)
    (values,) = compiled.dequantise_outputs(program.unpack_outputs(buffers)).values()
    values = values.reshape(2000, -1)
    assert ((values == values.max(axis=1, keepdims=True)).sum(axis=1) > 1).sum() > 100
    found = [library.best_class(buffer.ctypes) for buffer in buffers]
    np.testing.assert_array_equal(found, values.argmax(axis=1))


def test_the_integer_arithmetic_rounds_as_ieee_754_does(base, build):
    rng, count = np.random.default_rng(4), 3000
    steps = rng.integers(-(2**31), 2**31, count) >> rng.integers(0, 32, count)
    scale = rng.normal(size=count) * 10.0 ** rng.integers(-48, 20, count)
    # Offsets that cancel the product, are lost in it, or bring the sum next to a float32's tie.
    product = scale * steps
    tie = product.astype("f4").astype(float) + np.spacing(product.astype("f4")) / 2
    near = 1 + rng.integers(-3, 4, count) * 2.0 ** rng.integers(-53, -20, count)
    any_size = product * rng.normal(size=count) * 2.0 ** rng.integers(-70, 20, count)
    choices = [-product * near, np.nextafter(tie, tie * near) - product, any_size, 0 * product]
    encoding = Encoding(scale, np.choose(np.arange(count) % 4, choices))
    layout = Layout.of((1, 1, count), count, 32)
    assert ranking(encoding, layout) is not None
    library = build(
        *with_output(base, layout, "interleaved", encoding),
        """#include "n.h"
        int64_t order(int c, int32_t steps) {
            return dn_n_float_order(dn_n_output_doubles + c, steps);
        }
        """,
    )
    library.order.restype = ctypes.c_int64
    values = encoding.decode(steps)
    expected = np.abs(values).view(np.int32) * np.where(values < 0, -1, 1)
    np.testing.assert_array_equal([library.order(*x) for x in enumerate(steps.tolist())], expected)


@pytest.mark.skipif(platform.machine() not in ("x86_64", "aarch64"), reason="needs their GCC flag")
@pytest.mark.parametrize("uses_floats", [False, True])
def test_the_integer_path_needs_no_floating_point(base, tmp_path, uses_floats):
    (tmp_path / "n.h").write_bytes(export_files("n", *base, driver=False)["n.h"])
    (tmp_path / "shim.c").write_text(INTEGER_SHIM + PIXELS + FLOATS * uses_floats)
    flags = "-xc -O2 -mgeneral-regs-only -ffreestanding -nostdlib -shared -fPIC -Wl,--no-undefined"
    result = subprocess.run(["g++", *flags.split(), "shim.c"], cwd=tmp_path, capture_output=True)
    assert bool(result.returncode) == uses_floats


SIXTEEN = Encoding(np.full(3, 2.0**-14), np.zeros(3), 32767, 16)
WORDS = {
    "ties": (Preprocessing(1 / 32768), SIXTEEN, True),
    "by channel": (Preprocessing(2**-15), replace(SIXTEEN, scale=np.exp([-13, -10, 0])), True),
    "rounded on the way": (Preprocessing(1 / 30000, (0.1,), (0.7,)), SIXTEEN, False),
    "into bytes": (PLAIN, spread(3), True),
}


@pytest.mark.parametrize("case", WORDS)
def test_sixteen_bits_are_packed_as_python_packs_them(base, build, tmp_path, case):
    preprocessing, encoding, is_by_integers = WORDS[case]
    layout = Layout.of((2**8, 2**8, 3), 3, encoding.bits)
    ports = [base[0].input, port(layout.shape, "planar", encoding)]
    compiled = replace(
        base[0], host=base[0].host.with_ports(ports), further_inputs=(InputRecord(preprocessing),)
    )
    first = base[1].input_layout
    program = replace(base[1], input_layouts=(first, layout), input_offsets=(0, first.size))
    kinds = {"int16": "_int16", "int8": "_int8", "uint8": "_uint8", "float32": ""}
    shim = "".join(
        f"void pack_{kind}(const void *from, uint8_t *to) {{ n_pack_input1{end}(from, to); }}\n"
        for kind, end in kinds.items()
    )
    library = build(compiled, program, '#include "n.h"\n' + shim)
    assert ("n_input1_int16_slope" in (tmp_path / "n.h").read_text()) == is_by_integers
    every = np.tile(np.arange(-(2**15), 2**15), 3).reshape(1, *ports[1].shape)
    for kind in kinds:
        sample, buffer = every.astype(kind), np.zeros(program.input_bytes, np.uint8)
        getattr(library, f"pack_{kind}")(sample.ctypes, buffer.ctypes)
        blank, codes = compiled.send(Inputs((np.zeros((1, *ports[0].shape)), sample)))
        np.testing.assert_array_equal(buffer, program.pack_input(0 * blank, codes)[0])
