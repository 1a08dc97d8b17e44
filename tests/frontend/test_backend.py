"""ONNX's own backend tests of our operators, from the installed package.

A case's first input is the model's, and the others become constants. Each case is right, or is
refused in words that docs/reference/operators.md lists. It runs twice: alone, where the accelerator
must compute it, and after a layer that changes nothing, where the host may.
"""

import math
import re
import warnings
from functools import cache

import numpy as np
import onnx
import pytest
from onnx import helper, numpy_helper

from digital_neuron.frontend.learned import RECURRENT
from digital_neuron.frontend.operators import OPERATORS
from digital_neuron.ir.inputs import Inputs
from digital_neuron.ir.limits import MAX_CHANNELS, OLDEST_OPSET
from digital_neuron.ir.onnx.constants import static_shape
from digital_neuron.ir.onnx.tail_vetting import TAIL_OPERATORS
from digital_neuron.messages.errors import UserError
from digital_neuron.pipeline import read_model
from frontend.builder import declare
from frontend.manual import section

ANYWHERE = re.findall(r"^\| [^|]+ \| \*(.+?)\* \|", section("What is refused"), re.MULTILINE)
ON_THE_ACCELERATOR = re.findall(r"^\| [^|]+ \| \*(.+?)\* \|", section("The tail"), re.MULTILINE)


def _array(value):
    return numpy_helper.to_array(value) if isinstance(value, onnx.TensorProto) else value


@cache
def cases():
    """The name, model, inputs and outputs of each case that is one node on tensors, by operator."""
    from onnx.backend.test.case.node import collect_testcases

    with warnings.catch_warnings(action="ignore"):
        collected = collect_testcases()
    found = {}
    for case in collected:
        inputs, outputs = ([_array(value) for value in side] for side in case.data_sets[0])
        tensors = all(isinstance(value, np.ndarray | np.generic) for value in inputs)
        if len(case.model.graph.node) == 1 and inputs and tensors:
            entry = case.name, case.model, [np.asarray(value) for value in inputs], outputs
            found.setdefault(case.model.graph.node[0].op_type, []).append(entry)
    return found


def alone(case_model, inputs):
    model = onnx.ModelProto()
    model.CopyFrom(case_model)
    # A case names the opset in which its operator last changed.
    model.opset_import[0].version = max(model.opset_import[0].version, OLDEST_OPSET)
    for declared, value in list(zip(model.graph.input, inputs, strict=True))[1:]:
        model.graph.initializer.append(numpy_helper.from_array(value, declared.name))
    return model


def after_a_layer(case_model, inputs):
    model, x = alone(case_model, inputs), inputs[0]
    graph = model.graph
    name, kind = graph.input[0].name, helper.np_dtype_to_tensor_dtype(x.dtype)
    graph.input[0].CopyFrom(declare("flat", "f4", [1, x.size, 1]))
    stored = {"ones": np.ones((x.size, 1, 1), "f4"), "own shape": np.array(x.shape, "i8")}
    graph.initializer.extend(numpy_helper.from_array(a, key) for key, a in stored.items())
    graph.node.extend(
        [
            helper.make_node("Conv", ["flat", "ones"], ["same"], group=x.size),
            helper.make_node("Reshape", ["same", "own shape"], ["shaped"]),
            helper.make_node("Cast", ["shaped"], [name], to=kind),
        ]
    )
    return model


def fault(path, model, x, expected, excuses):
    """What is wrong with our handling of a case, if anything. An excused refusal gives ""."""
    onnx.save(model, path)
    try:
        imported = read_model(path)
    except UserError as error:
        reasons = [line for line in str(error).splitlines() if line.startswith("  ")]
        return "" if any(words in line for words in excuses for line in reasons) else str(error)
    graph = imported.graph
    with np.errstate(all="ignore"):
        arrays = zip(Inputs.of(x).arrays, graph.host.inputs, strict=True)
        outputs = graph.run(Inputs(tuple(a.astype("f4").reshape(-1, *p.shape) for a, p in arrays)))
    for (name, actual), wanted in zip(outputs.items(), expected, strict=True):
        wanted, margin = np.asarray(wanted).astype(np.float64), 1e-5
        if grid := imported.signature.grids.get(name):
            # A fine rounding is dropped.
            wanted, margin = (wanted - grid.zero) * grid.scale, 0.501 * grid.scale
        elif model.graph.node[0].op_type == "QuantizeLinear":
            margin = 0.501
        relative = max(1e-3, 2 * imported.signature.epsilon)
        if actual.size != wanted.size or not np.allclose(
            actual.reshape(wanted.shape), wanted, relative, margin, equal_nan=True
        ):
            return f"its output {name!r} is wrong"
    return None


def outcomes(path, operator, prepare, excuses):
    return {
        name: fault(path, prepare(model, inputs), inputs[0], outputs, excuses)
        for name, model, inputs, outputs in cases().get(operator, [])
        if inputs[0].dtype != object and 0 < inputs[0].size <= MAX_CHANNELS
    }


@pytest.mark.parametrize("operator", sorted(OPERATORS))
def test_an_operator_on_the_accelerator(tmp_path, operator):
    found = outcomes(tmp_path / "case.onnx", operator, alone, [*ANYWHERE, *ON_THE_ACCELERATOR])
    assert found
    assert not {name: words for name, words in found.items() if words}


@pytest.mark.parametrize("operator", sorted(TAIL_OPERATORS))
def test_an_operator_after_the_last_layer(tmp_path, operator):
    found = outcomes(tmp_path / "case.onnx", operator, after_a_layer, ANYWHERE)
    assert not {name: words for name, words in found.items() if words}
    assert None in found.values() or operator == "NonMaxSuppression"


@pytest.mark.parametrize(
    "operator", [*sorted(RECURRENT), "GroupNormalization", "InstanceNormalization"]
)
def test_no_case_of_a_cell_or_a_norm_of_maps_is_refused(tmp_path, operator):
    found = outcomes(tmp_path / "case.onnx", operator, alone, [])
    assert len(found) >= 2
    assert found == dict.fromkeys(found)


@pytest.mark.parametrize(("operator", "computed"), [("MatMul", 2), ("Attention", 3)])
def test_no_case_is_refused_whose_matrices_are_all_computed(tmp_path, operator, computed):
    for name, model, inputs, outputs in cases()[operator]:
        with_constants = alone(model, inputs)
        del with_constants.graph.initializer[: computed - 1]
        x = Inputs(tuple(each.astype(np.float32) for each in inputs[:computed]))
        # Scores that hold minus infinity cannot be an output.
        excuses = ["masked with infinity"] * (not np.isfinite(outputs[-1].astype("f4")).all())
        assert not fault(tmp_path / "case.onnx", with_constants, x, outputs, excuses), name


def before_a_layer(case_model, inputs):
    """Only the first output is kept."""
    model = alone(case_model, inputs)
    graph, size = model.graph, math.prod(static_shape(model.graph.output[0].type))
    rows = np.array([len(inputs[0]), -1], "i8")
    stored = {"eye": np.eye(size // rows[0], dtype="f4"), "one row": rows}
    graph.initializer.extend(numpy_helper.from_array(a, key) for key, a in stored.items())
    graph.node.append(helper.make_node("Reshape", [graph.output[0].name, "one row"], ["flat"]))
    graph.node.append(helper.make_node("MatMul", ["flat", "eye"], ["same"]))
    del graph.output[:]
    graph.output.append(declare("same", "f4", None))
    return model


@pytest.mark.parametrize("operator", ["LayerNormalization", "RMSNormalization", "LpNormalization"])
def test_a_norm_before_a_layer(tmp_path, operator):
    found = {
        name: fault(tmp_path / "case.onnx", before_a_layer(model, x), x[0], y[:1], ["mixes the"])
        for name, model, x, y in cases()[operator]
    }
    assert not {name: words for name, words in found.items() if words}
    assert list(found.values()).count(None) > len(found) / 2


def test_a_wrong_result_and_an_unlisted_refusal_are_noticed(tmp_path):
    path = tmp_path / "case.onnx"
    _, model, inputs, outputs = cases()["Relu"][0]
    assert fault(path, model, inputs[0], outputs, []) is None
    assert "is wrong" in fault(path, model, inputs[0], [outputs[0] + 0.01], [])
    _, model, inputs, outputs = cases()["LRN"][0]
    assert "not supported" in fault(
        path, model, inputs[0], outputs, [*ANYWHERE, *ON_THE_ACCELERATOR]
    )
