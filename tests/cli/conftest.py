import ctypes
import subprocess

import numpy as np
import onnx
import pytest
from onnx import helper, numpy_helper

from digital_neuron import compile_network, examples
from digital_neuron.cli import main


@pytest.fixture
def write(tmp_path):
    def write(content, name="data"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture(scope="session")
def lenet(tmp_path_factory):
    """The path of LeNet-5, compiled."""
    path = tmp_path_factory.mktemp("lenet") / "lenet5.dnn"
    compile_network(examples.LENET, examples.calibration_digits(), path, scale=1 / 255)
    return path


@pytest.fixture
def command(capsys):
    """Run `digital-neuron` in this process: its exit status, standard output and standard error."""

    def command(*words):
        try:
            status = main([str(word) for word in words])
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return command


@pytest.fixture
def colour_model(tmp_path):
    """Save a one-layer model of 6 x 8 RGB pictures, whose ports are in either layout."""

    def colour_model(name="conv", channels_last=False, tail=(), **save_options):
        weights = np.random.default_rng(0).normal(size=(12, 3, 3, 3)).astype(np.float32)
        steps = [("Conv", {"name": name}), *tail]
        if channels_last:
            steps = [("Transpose", {"perm": [0, 3, 1, 2]}), *steps]
            steps.append(("Transpose", {"perm": [0, 2, 3, 1]}))
        nodes = [
            helper.make_node(kind, [f"t{i}", *["w"] * (kind == "Conv")], [f"t{i + 1}"], **options)
            for i, (kind, options) in enumerate(steps)
        ]
        shape = ["n", 6, 8, 3] if channels_last else ["n", 3, 6, 8]
        graph = helper.make_graph(
            nodes,
            "colour",
            [helper.make_tensor_value_info("t0", onnx.TensorProto.FLOAT, shape)],
            [helper.make_tensor_value_info(f"t{len(nodes)}", onnx.TensorProto.FLOAT, None)],
            [numpy_helper.from_array(weights, "w")],
        )
        model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 13)], ir_version=8)
        onnx.save(model, tmp_path / "colour.onnx", **save_options)
        return tmp_path / "colour.onnx"

    return colour_model


@pytest.fixture
def pictures(tmp_path):
    """The path of 120 random samples for `colour_model`, channels first."""
    np.save(tmp_path / "x.npy", np.random.default_rng(1).integers(0, 256, (120, 3, 6, 8), np.uint8))
    return tmp_path / "x.npy"


@pytest.fixture(scope="session")
def c_library():
    """Compile C as strict, freestanding C99, with no library at all, and load it."""

    def c_library(folder, *sources):
        flags = "-std=c99 -ffreestanding -fno-stack-protector -nostdlib -O1 -shared -fPIC"
        checks = "-Wall -Wextra -Wconversion -pedantic -Werror -ffp-contract=off"
        compiler = ["g++", *flags.split(), *checks.split(), "-Wl,--no-undefined", "-I."]
        as_c = [word for source in sources for word in ("-xc", source)]
        subprocess.run([*compiler, *as_c, "-o", "library.so"], cwd=folder, check=True)
        return ctypes.CDLL(str(folder / "library.so"))

    return c_library
