"""Import work grows in proportion to depth. Calls are counted, so that no clock is involved."""

import cProfile
import pstats

import onnx
import pytest

from digital_neuron.ir import limits
from digital_neuron.messages.errors import UserError
from frontend.agreement import import_onnx
from frontend.builder import Builder, declare, make_model
from frontend.random_sequences import cell_weights


def conv(b, x):
    return b.Conv(x, b.normal(2, 2, 1, 1))


BLOCKS = {
    "residual": lambda b, x: b.Add(x, b.Relu(conv(b, x))),
    "tables": lambda b, x: b.Mul(x, b.Sigmoid(x)),
    "gains": lambda b, x: b.MaxPool(b.Mul(x, [[[0.99]], [[1.01]]]), kernel_shape=[1, 1]),
    "quantised": lambda b, x: conv(b, b.DequantizeLinear(b.QuantizeLinear(x, 0.1), 0.1)),
    "reshapes": lambda b, x: b.Reshape(b.Flatten(x), b.Shape(x)),
}


def stacked(block, depth, folder):
    """`depth` copies of a block, in a file with its nodes in reverse."""
    b = Builder([1, 2, 3, 3])
    last, nodes = BLOCKS[block](b, b.input).name, []
    stored = {tensor.name for tensor in b.initializers}
    for level in range(depth):
        names = {"x": f"{last}/{level - 1}" if level else "x"} | {name: name for name in stored}
        for node in b.nodes:
            nodes.append(copy := onnx.NodeProto())
            copy.CopyFrom(node)
            copy.input[:] = [names.get(name, f"{name}/{level}") for name in node.input]
            copy.output[:] = [f"{name}/{level}" for name in node.output]
    ports = [declare("x", "f4", b.input.shape)], [declare(f"{last}/{depth - 1}", "f4", None)]
    onnx.save(make_model(nodes[::-1], *ports, b.initializers), path := folder / f"{depth}.onnx")
    return path


def calls_to_import(path):
    with cProfile.Profile() as profile:
        import_onnx(path)
    return pstats.Stats(profile).total_calls


@pytest.mark.parametrize("block", BLOCKS)
def test_ten_times_the_depth_is_ten_times_the_work(tmp_path, block):
    shallow, deep = (stacked(block, depth, tmp_path) for depth in (20, 200))
    import_onnx(shallow)
    assert calls_to_import(deep) < 10.5 * calls_to_import(shallow)


def test_ten_times_the_steps_are_ten_times_the_work(tmp_path):
    calls = []
    for steps in (10, 10, 100):
        b = Builder([1, steps, 3])
        y = b.LSTM(
            b.Transpose(b.input, perm=[1, 0, 2]),
            *cell_weights(b, "LSTM", b.input, 4),
            hidden_size=4,
        )
        calls.append(calls_to_import(b.save(b.MatMul(y, b.normal(4, 2)), tmp_path)))
    assert calls[2] < 10.5 * calls[1]


def test_depth_is_not_bounded_by_pythons_stack(tmp_path):
    [table] = import_onnx(stacked("tables", 1100, tmp_path)).accelerator.operations
    assert table.function(1e3) == pytest.approx(1e3)


def test_too_many_layers(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_LAYERS", 3)
    import_onnx(stacked("residual", 3, tmp_path))
    with pytest.raises(UserError, match="takes 4 layers, over the limit of 3"):
        import_onnx(stacked("residual", 4, tmp_path))
