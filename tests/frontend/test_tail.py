"""A tail from a .dnn file is data: it cannot hold a layer, name a file or take unbounded memory."""

import pickle

import numpy as np
import onnx
import pytest
from onnx import TensorProto, helper, numpy_helper

from digital_neuron.ir.ops import Tail
from digital_neuron.ir.tensor import Tensor
from digital_neuron.messages.errors import UserError
from frontend.builder import declare, make_model

HEADS = {"x": (4,)}


def model_of(*nodes, shape=(1, 4), dtype="f4", batch=1, **constants):
    stored = [numpy_helper.from_array(np.asarray(v), name) for name, v in constants.items()]
    return make_model(nodes, [declare("x", "f4", [batch, 4])], [declare("y", dtype, shape)], stored)


def node(operator, inputs="x", outputs="y", **attributes):
    return helper.make_node(operator, inputs.split(), outputs.split(), **attributes)


def scaling():
    return model_of(node("Mul", "x w", "a"), node("Softmax", "a"), w=np.ones(4, "f4"))


def tail_of(model, heads=HEADS):
    content = model if isinstance(model, bytes) else model.SerializeToString()
    return Tail("tail", tuple(Tensor(name, shape) for name, shape in heads.items()), content)


@pytest.mark.parametrize("count", [0, 1, 3, 7])
def test_any_number_of_samples_goes_through_a_fixed_batch(count):
    tail = tail_of(model_of(node("ArgMax", axis=1, keepdims=0), shape=[3], dtype="i8", batch=3))
    x = np.random.default_rng(0).normal(size=(count, 4))
    assert (tail.output.name, str(tail.output), tail.operators) == ("y", "int64[]", ("ArgMax",))
    np.testing.assert_array_equal(tail.run([x])[0], x.argmax(axis=1), strict=True)


def test_a_tail_that_has_run_can_be_pickled():
    tail, x = tail_of(scaling()), [np.eye(4)]
    np.testing.assert_array_equal(tail.run(x), pickle.loads(pickle.dumps(tail)).run(x))


@pytest.mark.parametrize("heads", [{}, {"x": (5,)}, {"z": (4,)}, {"x": (4,), "z": (4,)}])
def test_its_inputs_must_be_the_heads(heads):
    with pytest.raises(ValueError, match="not the accelerator's outputs"):
        tail_of(scaling(), heads)


def _edited(edit):
    edit(model := scaling())
    return model


def _external(model):
    model.graph.initializer[0].external_data.add(key="location", value="weights.bin")
    model.graph.initializer[0].data_location = TensorProto.EXTERNAL


def _subgraph(model):
    model.graph.node[1].attribute.add(name="axis", type=onnx.AttributeProto.INT).g.name = "inner"


def _doubling(times):
    nodes = [node("Concat", f"v{n} v{n}", f"v{n + 1}", axis=1) for n in range(times)]
    return model_of(node("Relu", "x", "v0"), *nodes, node("Relu"))


REFUSED = {
    "operator 'MatMul'": model_of(node("MatMul", "x w"), w=np.eye(4, dtype="f4")),
    "operator 'Gemm'": model_of(node("Gemm", "x w"), w=np.eye(4, dtype="f4")),
    "operator 'Conv'": model_of(node("Conv", "x w"), w=np.eye(4, dtype="f4")),
    "operator 'Loop'": model_of(node("Loop")),
    "operator 'Relu'": model_of(node("Relu", domain="com.example")),
    "not standard": _edited(lambda m: m.opset_import.add(domain="com.microsoft", version=1)),
    "holds functions": _edited(lambda m: m.functions.add(name="Softmax")),
    "names another file": _edited(_external),
    "more than numbers": _edited(_subgraph),
    "more than nodes": _edited(lambda m: m.graph.sparse_initializer.add()),
    "one name": model_of(node("Relu"), node("Relu", "y", "y")),
    "nothing gives": model_of(node("Relu", "z")),
    "'a' is over the limit": model_of(node("Tile", "x n", "a"), node("Relu"), n=[2**20, 2**20]),
    "tensors are over the limit": _doubling(26),
    "operations": model_of(
        node("Expand", "x n", "a"),
        node("MaxPool", "a", "b", kernel_shape=[4000, 1], pads=[3999, 0] * 2),
        node("Relu"),
        n=[1, 100, 4000, 4],
    ),
    "nodes": model_of(*(node("Relu", "x", f"v{n}") for n in range(10_000)), node("Relu")),
    "depends on the data": model_of(
        node("ArgMax", "x", "n", axis=1, keepdims=0), node("Reshape", "x n")
    ),
    "shape that it declares": model_of(node("Concat", "x x", axis=1)),
    "ordinary numbers": model_of(node("Cast", "x", "a", to=TensorProto.STRING), node("Relu")),
    "one batch": model_of(node("Transpose"), shape=[4, 1]),
}


@pytest.mark.parametrize("reason", REFUSED)
def test_an_unsafe_tail_is_refused_before_it_can_run(reason):
    with pytest.raises(ValueError, match=reason):
        tail_of(REFUSED[reason])


@pytest.mark.parametrize("operator", ["Gather", "Div", "Mod"])
def test_a_tail_that_fails_on_its_data_says_so(operator):
    """An index out of range, or a division of integers by zero."""
    nodes = node("Cast", "x", "n", to=TensorProto.INT64), node(operator, "w n")
    tail = tail_of(model_of(*nodes, dtype="i8", w=[1, 2, 3, 4]))
    assert tail.run([np.ones((1, 4))])[0].shape == (1, 4)
    with pytest.raises(UserError, match="tail cannot be computed"):
        tail.run([np.array([[0, 9, 1, 1]])])


def test_a_damaged_tail_is_refused_or_runs():
    whole, refused = np.frombuffer(scaling().SerializeToString(), np.uint8), 0
    for seed in range(1000):
        rng = np.random.default_rng(seed)
        damaged = whole[: len(whole) - (seed % 10 == 0) * rng.integers(len(whole))].copy()
        damaged[rng.integers(len(damaged))] = rng.integers(256)
        try:
            tail = tail_of(damaged.tobytes())
        except ValueError:
            refused += 1
        else:
            assert tail.run([np.zeros((2, 4))])
    assert 500 < refused < 1000
