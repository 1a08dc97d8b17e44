"""What cannot run is refused in one message, with each node's name, operator and reason."""

import numpy as np
import pytest
from onnx import TensorProto, helper, numpy_helper

from frontend.agreement import refusal, refusals
from frontend.builder import Builder, declare, make_model

ONES = np.ones(4, np.float32)
WEIGHTS = np.ones((4, 4, 3, 3), np.float32)


def node_refusals(folder, operator, *inputs, shape=(2, 4, 6, 6), outputs=("y",), **attributes):
    """Why one node called 'it', which need not be valid ONNX, is refused. "x" is the input."""
    b = Builder(shape, attributes.pop("opset", 19), dtype=attributes.pop("dtype", "f4"))
    names = [value if isinstance(value, str) else b.constant(value).name for value in inputs]
    node = helper.make_node(operator, names, outputs, "it", **attributes)
    ports = [declare("x", b.input.data.dtype, shape)], [declare("y", "f4", None)]
    return refusals(make_model([node], *ports, b.initializers, b.opset), folder)


NODES = [
    # Operators
    ("is not supported", "LRN", ["x"], {"size": 3}),
    ("only the host runs", "ArgMax", ["x"], {}),
    ("on constants only", "ConstantOfShape", ["x"], {}),
    ("does not exist in opset 13", "HardSwish", ["x"], {"opset": 13}),
    # Attributes
    ("no attribute 'alpha'", "Relu", ["x"], {"alpha": 0.1}),
    ("no attribute 'ceil_mode'", "MaxPool", ["x"], {"ceil_mode": 1, "opset": 9}),
    ("'kernel_shape' is missing", "MaxPool", ["x"], {}),
    ("'group' has the wrong type", "Conv", ["x", WEIGHTS], {"group": 1.0}),
    ("auto_pad='SAME' is not", "Conv", ["x", WEIGHTS], {"auto_pad": "SAME"}),
    ("contradict auto_pad", "Conv", ["x", WEIGHTS], {"auto_pad": "VALID", "pads": [1] * 4}),
    ("mode='mirror' is not", "Pad", ["x", [0, 0, 1, 1] * 2], {"mode": "mirror"}),
    ("a scale or a size", "Resize", ["x"], {}),
    ("other than the height and width", "Resize", ["x", "", ONES * [1, 2, 2, 2]], {}),
    ("mixes the samples", "Resize", ["x", "", ONES * [2, 1, 1, 1]], {}),
    ("over the limit", "Resize", ["x", "", ONES * [1, 1, 1e6, 1e6]], {}),
    ("NaN or infinity", "Resize", ["x", "", ONES * np.nan], {}),
    ("do not fill blocks", "DepthToSpace", ["x"], {"blocksize": 3}),
    ("do not tile", "SpaceToDepth", ["x"], {"blocksize": 4}),
    ("4 channels in 1 groups", "ConvTranspose", ["x", WEIGHTS[:3]], {}),
    ("over the limit", "ConvTranspose", ["x", WEIGHTS], {"strides": [4096, 4096]}),
    ("approximate='fast'", "Gelu", ["x"], {"approximate": "fast", "opset": 20}),
    ("training_mode=1", "BatchNormalization", ["x", *[ONES] * 4], {"training_mode": 1}),
    ("training mode", "BatchNormalization", ["x", *[ONES] * 4], {"outputs": "yab", "opset": 9}),
    ("training mode", "Dropout", ["x", 0.5, True], {}),
    # Wiring
    ("cannot have 2 inputs", "Relu", ["x", "x"], {}),
    ("cannot have 2 outputs", "Relu", ["x"], {"outputs": "yz"}),
    ("gives its input 'w'", "Conv", ["x", "w"], {}),
    ("further output 'y'", "MaxPool", ["x"], {"kernel_shape": [2, 2], "outputs": "zy"}),
    ("weights must be constant", "Conv", ["x", "x"], {}),
    ("data is constant", "Gather", [ONES, "x"], {"dtype": "i1"}),
    # Shapes
    ("only 1-D and 2-D", "Conv", ["x", WEIGHTS[..., None]], {"shape": (1, 4, 5, 5, 5)}),
    ("4 channels in 2 groups", "Conv", ["x", WEIGHTS], {"group": 2}),
    ("its kernel_shape", "Conv", ["x", WEIGHTS], {"kernel_shape": [5, 5]}),
    ("strides do not suit", "Conv", ["x", WEIGHTS], {"strides": [1]}),
    ("strides must be from 1", "Conv", ["x", WEIGHTS], {"strides": [0, 1]}),
    ("pads must be from 0", "Conv", ["x", WEIGHTS], {"pads": [0, 0, -1, 0]}),
    ("larger than its input", "Conv", ["x", WEIGHTS], {"dilations": [3, 3]}),
    ("nothing but padding", "MaxPool", ["x"], {"kernel_shape": [2, 2], "pads": [2] * 4}),
    ("does not suit weights", "MatMul", ["x", np.ones((5, 2), "f4")], {}),
    ("cannot be multiplied", "MatMul", ["x", "x"], {"shape": (1, 4, 5)}),
    ("cannot be multiplied", "MatMul", ["x", np.ones((4, 5, 2), "f4")], {}),
    ("5,000 tokens, over the limit of 4,096", "MatMul", ["x", "x"], {"shape": (1, 2, 5000)}),
    ("needs two matrices", "Gemm", ["x", np.ones((6, 2), "f4")], {}),
    ("do not broadcast", "Add", ["x", ONES], {}),
    ("cannot become", "Reshape", ["x", [2, 7]], {}),
    ("must be integers", "Reshape", ["x", [2.0, 144.0]], {}),
    ("does not suit", "Transpose", ["x"], {"perm": [0, 1, 1, 2]}),
    ("does not suit", "Flatten", ["x"], {"axis": 5}),
    ("do not suit", "Softmax", ["x"], {"axis": 4}),
    ("cannot be split", "Split", ["x", [1, 1]], {"axis": 1, "outputs": "yz"}),
    ("3 pads for 4 axes", "Pad", ["x", [0, 1, 1]], {}),
    ("is empty", "Slice", ["x", [3], [1], [1]], {}),
    # The batch
    ("mixes the samples", "ReduceMean", ["x", [0]], {}),
    ("mixes the samples", "Softmax", ["x"], {"axis": 0}),
    ("mixes the samples", "Concat", ["x", "x"], {"axis": 0}),
    ("mixes the samples", "Reshape", ["x", [3, -1]], {}),
    ("differs between the samples", "Add", ["x", np.arange(2.0).reshape(2, 1, 1, 1)], {}),
    # Numbers and types
    ("NaN or infinity", "Conv", ["x", WEIGHTS * np.nan], {}),
    ("divides by zero", "Div", ["x", 0.0], {}),
    ("NaN or infinity", "BatchNormalization", ["x", ONES, ONES, ONES, -ONES], {}),
    ("bounds is NaN", "Clip", ["x", np.nan], {}),
    ("one table must serve", "Pow", ["x", np.arange(6, dtype="f4")], {}),
    ("changes values", "Cast", ["x"], {"to": TensorProto.INT32}),
    ("wraps and truncates", "Add", ["x", "x"], {"dtype": "u1"}),
    ("not a positive number", "QuantizeLinear", ["x", 0.0], {}),
    (
        "not an integer type",
        "QuantizeLinear",
        ["x", 1.0],
        {"output_dtype": TensorProto.FLOAT8E4M3FN, "opset": 21},
    ),
]


@pytest.mark.parametrize(
    ("reason", "operator", "inputs", "settings"), NODES, ids=[f"{n[1]} {n[0]}" for n in NODES]
)
def test_one_node(tmp_path, reason, operator, inputs, settings):
    [line] = node_refusals(tmp_path, operator, *inputs, **settings)
    assert line.startswith(f"'it' ({operator}): ")
    assert reason in line


def test_an_operator_of_another_domain_is_not_taken_for_the_standard_one(tmp_path):
    lines = node_refusals(tmp_path, "Relu", "x", domain="com.example")
    assert lines == ["'it' (com.example.Relu): the operator is not supported"]


def _masked(b, x):
    wide = b.Conv(x, b.normal(200, 4, 1, 1))
    mask = np.where(np.eye(6), -np.inf, 0).astype("f4")
    return b.MaxPool(b.Add(wide, mask), kernel_shape=[2, 2])


def _scrambled(b, x):
    wide = b.Conv(x, b.normal(200, 4, 1, 1))
    shuffled = b.Gather(b.Flatten(wide), b.rng.permutation(7200), axis=1)
    return b.MaxPool(b.Reshape(shuffled, [0, 200, 6, 6]), kernel_shape=[2, 2])


def _decided_by_data(b, x):
    then, otherwise = (
        helper.make_graph(
            [helper.make_node("Constant", [], [name], value_float=1.0)],
            name,
            [],
            [declare(name, "f4", [])],
        )
        for name in "ab"
    )
    condition = b.Greater(b.ReduceMean(x, axes=[1, 2, 3]), 0.0)
    return b.If(condition, then_branch=then, else_branch=otherwise)


@pytest.mark.parametrize(
    ("operator", "reason", "layers"),
    [
        ("Pow", "combines two", lambda b, x: b.Pow(x, b.Conv(x, b.normal(4, 4, 1, 1)))),
        ("LogSoftmax", "only after the last layer", lambda b, x: b.Relu(b.LogSoftmax(x))),
        (
            "Softmax",
            "leaves one of its rows no place",
            lambda b, x: b.Softmax(b.Add(x, np.float32([[0]] * 5 + [[-np.inf]]))),
        ),
        ("Log", "plain Softmax only", lambda b, x: b.Log(b.LogSoftmax(x))),
        ("MaxPool", "masked with infinity", _masked),
        ("MaxPool", "shuffled element by element", _scrambled),
        (
            "MaxPool",
            "several images",
            lambda b, x: b.MaxPool(b.Reshape(x, [4, 1, 6, 6]), kernel_shape=[2, 2]),
        ),
        ("If", "condition must be constant", _decided_by_data),
    ],
)
def test_a_node_in_its_setting(tmp_path, operator, reason, layers):
    b = Builder([1, 4, 6, 6])
    x = b.Conv(b.input, b.normal(4, 4, 1, 1))
    y = b.Flatten(layers(b, x), axis=0)
    [line] = refusals(b.model(b.MatMul(y, b.normal(y.shape[1], 2))), tmp_path)
    assert f"({operator}): " in line
    assert reason in line


def test_one_message_lists_each_cause_once_and_no_other(tmp_path):
    b = Builder([1, 4, 6, 6])
    x = b.Relu(b.LRN(b.Conv(b.input, WEIGHTS), size=3))
    x = b.Conv(b.LogSoftmax(x), WEIGHTS, pads=[1] * 4)
    x = b.ConvTranspose(b.Pow(x, b.Conv(x, b.normal(4, 4, 1, 1))), WEIGHTS)
    lines = refusals(b.model(b.Softmax(b.Flatten(b.LRN(x, size=1)))), tmp_path)
    assert [line.split(":")[0] for line in lines] == [
        "'lrn1' (LRN) and 1 more like it",
        "'logsoftmax3' (LogSoftmax)",
        "'pow6' (Pow)",
    ]


def test_a_refusal_stays_short_however_many_nodes_and_values_it_is_about(tmp_path):
    b = Builder([1, 4, 6, 6])
    stem = b.Conv(b.input, WEIGHTS)
    branches = [b.LRN(b.Conv(stem, WEIGHTS), size=3) for _ in range(60)]
    model = b.model(b.Conv(b.Sum(*branches), b.normal(4, 4, 1, 1)))
    model.graph.node[2].name = "scope/" * 200
    cause, *advice = refusal(model, tmp_path)
    assert cause.endswith("(LRN) and 59 more like it: the operator is not supported")
    assert 0 < " ".join(advice).count("--cut-at") <= 8
    assert max(map(len, [cause, *advice])) < 200


def test_a_right_reshape_is_not_blamed_for_a_guess_at_a_refused_nodes_shape(tmp_path):
    nodes = [
        helper.make_node("Mystery", ["x"], ["a"], domain="com.example"),
        helper.make_node("Reshape", ["a", "shape"], ["b"]),
        helper.make_node("MatMul", ["b", "w"], ["y"]),
    ]
    stored = [numpy_helper.from_array(np.array([1, 12]), "shape")]
    stored.append(numpy_helper.from_array(np.ones((12, 2), "f4"), "w"))
    model = make_model(nodes, [declare("x", "f4", [1, 4])], [declare("y", "f4", None)], stored)
    model.graph.value_info.append(declare("a", "f4", ["steps", 4]))
    assert len(refusals(model, tmp_path)) == 1


def test_nodes_are_still_judged_behind_one_whose_shape_is_unknown(tmp_path):
    nodes = [
        helper.make_node("Mystery", ["x"], ["a"], domain="com.example"),
        helper.make_node("Relu", ["a"], ["b"]),
        helper.make_node("Pad", ["b"], ["c"], pads=[0, 1, 0, 1], margin=1),
        helper.make_node("LRN", ["c"], ["y"], "line\nbreak\x1b[2J", size=1),
    ]
    model = make_model(nodes, [declare("x", "f4", [1, 4])], [declare("y", "f4", None)], opset=9)
    assert [line.split(":")[0] for line in refusals(model, tmp_path)] == [
        "'a' (com.example.Mystery)",
        "'c' (Pad)",
        r"'line\nbreak\x1b[2J' (LRN)",
    ]


@pytest.mark.parametrize(
    ("inputs", "outputs", "expected"),
    [
        ({"x": ["n", 3, "h", "w"]}, "a", "input 'x': axes [2, 3] have no fixed size"),
        ({"x": None}, "a", "input 'x': it is not a tensor with a declared type and shape"),
        ({"x": [1, 4], "z": [1, "n"]}, "b", "input 'z': axes [1] have no fixed size"),
        ({"x": [1, 4]}, "d", "output 'd': it does not depend on the input"),
        ({"x": [2, 4]}, "c", "output 'c': its first axis is not the batch"),
    ],
)
def test_inputs_and_outputs(tmp_path, inputs, outputs, expected):
    nodes = [
        helper.make_node("Relu", ["x"], ["a"]),
        helper.make_node("Add", ["x", "z"], ["b"]),
        helper.make_node("Transpose", ["x"], ["c"]),
        helper.make_node("Shape", ["x"], ["d"]),
    ]
    model = make_model(
        nodes,
        [declare(name, "f4", shape) for name, shape in inputs.items()],
        [declare(name, "f4", None) for name in outputs],
    )
    [line] = refusals(model, tmp_path)
    assert line.startswith(expected)
