"""Weights that are pruned or in few bits are read as LiteRT reads them, or refused by name."""

from dataclasses import replace

import numpy as np
import pytest
from ai_edge_litert import schema_py_generated as schema

from digital_neuron.pipeline import read_model
from frontend.agreement import evaluate
from frontend.test_model_file import refused
from tflite.agreement import imported
from tflite.builder import RELU, Builder, Operator, options
from tflite.storage import FLOAT_FORMS, save

pytestmark = pytest.mark.usefixtures("litert_here")


def compressed(kept):
    """The level of a sparse tensor that lists the columns that each row keeps."""
    return schema.DimensionMetadataT(
        format=schema.DimensionType.SPARSE_CSR,
        arraySegmentsType=schema.SparseIndexVector.Int32Vector,
        arraySegments=schema.Int32VectorT([0, *kept.sum(axis=1).cumsum().tolist()]),
        arrayIndicesType=schema.SparseIndexVector.Uint16Vector,
        arrayIndices=schema.Uint16VectorT(kept.nonzero()[1].tolist()),
    )


def sparse(tensor):
    """The constant with its zeros left out."""
    *outer, columns = tensor.shape
    rows = tensor.data.reshape(-1, columns)
    levels = [*(schema.DimensionMetadataT(denseSize=n) for n in outer), compressed(rows != 0)]
    sparsity = schema.SparsityParametersT(list(range(len(levels))), None, levels)
    fields = {"shape": list(tensor.shape), "sparsity": sparsity}
    return replace(tensor, name=f"{tensor.name} sparse", data=rows[rows != 0], fields=fields)


def matrices(operators):
    return [t for op in operators for t in op.inputs if t and t.is_constant and t.data.ndim > 1]


def densified(operators):
    """As the converter writes a pruned model: DENSIFY gives each layer's stored weights."""
    first = [Operator("DENSIFY", [sparse(tensor)], [tensor]) for tensor in matrices(operators)]
    for operator in first:
        operator.outputs[0].is_constant = False
    return first + operators


def pruned_network():
    class Pruning(Builder):
        def _filters(self, shape, *others):
            weights, bias = super()._filters(shape, *others)
            return weights * (self.rng.random(shape) < 0.6), bias

    b = Pruning()
    return b, b.dense(b.depthwise(b.conv(b.input, 6, (3, 3), activation=RELU)), 5)


@pytest.mark.parametrize("form", [*FLOAT_FORMS, "int8", "int8 per tensor", "int16"])
def test_a_pruned_network(tmp_path, form):
    imported(*pruned_network(), tmp_path, form, rewrite=densified)


def test_weights_pruned_in_blocks(tmp_path):
    b = Builder((1, 16))
    kept = b.rng.random((3, 4)) < 0.4
    blocks = b.normal(*kept.shape, 2, 4) * kept[:, :, None, None]
    weights = blocks.transpose(0, 2, 1, 3).reshape(6, 16)
    rows, *block = (schema.DimensionMetadataT(denseSize=n) for n in (3, 2, 4))
    sparsity = schema.SparsityParametersT([0, 1, 2, 3], [0, 1], [rows, compressed(kept), *block])
    stored = b.constant(blocks[kept].ravel())
    stored.fields = {"shape": [6, 16], "sparsity": sparsity}
    y = b.FULLY_CONNECTED(b.input, b.DENSIFY(stored), None, o=options("FullyConnected"))
    np.testing.assert_allclose(y.data, b.input.data @ weights.T, atol=1e-5)
    imported(b, y, tmp_path)


def test_pruned_halves_that_litert_would_misread(tmp_path, caplog):
    def without_densify(operators):
        for op in operators:
            if op.kind == "DEQUANTIZE" and matrices([op]):
                op.inputs = [sparse(*op.inputs)]
        return operators

    b, y = pruned_network()
    path, x = save(b, y, tmp_path, "float16", rewrite=without_densify)
    (model := read_model(path)).check(x)
    assert "could not be checked" in caplog.text
    np.testing.assert_allclose(model.reference(x)[y.name], y.data, atol=0.01)


@pytest.mark.parametrize("zero", [0, 128])
def test_signed_weights_that_the_file_calls_uint8(tmp_path, zero):
    """TensorFlow 1 wrote dynamic-range files so."""

    def unsigned(operators):
        for tensor in matrices(operators):
            tensor.scale = np.abs(real[tensor.name]).max() / 127
            tensor.data = np.rint(real[tensor.name] / tensor.scale).astype("i1").view("u1")
            tensor.zero = zero if tensor.data.ndim == 4 else 0  # LiteRT refuses a dense layer's.
        return operators

    b = Builder()
    y = b.dense(b.conv(b.input, 6, (3, 3), activation=RELU), 5)
    real = {tensor.name: tensor.data for tensor in matrices(b.operators)}
    imported(b, y, tmp_path, "dynamic range", rewrite=unsigned)


@pytest.mark.parametrize("kind", ["INT2", "UINT4", "BFLOAT16"])
@pytest.mark.parametrize("form", ["dynamic range", "float16", "int8"])
def test_weights_of_a_type_that_is_not_read(tmp_path, form, kind):
    def retyped(operators):
        matrices(operators)[0].fields = {"type": getattr(schema.TensorType, kind)}
        return operators

    path, _ = save(*pruned_network(), tmp_path, form, rewrite=retyped)
    refused(path, f"has the type {kind}, which is not read")


@pytest.mark.parametrize("kind", ["INT4", "UINT4"])
@pytest.mark.parametrize("name", ["x", "conv_2d0", "fully_connected2"])
def test_activations_of_four_bits_are_refused(tmp_path, name, kind):
    def retyped(model):
        [tensor] = (tensor for tensor in model.subgraphs[0].tensors if tensor.name == name)
        tensor.type = getattr(schema.TensorType, kind)

    refused(save(*pruned_network(), tmp_path, "int8", retyped)[0], f"'{name}' has the type {kind}")


def test_weights_of_four_bits(tmp_path):
    b = Builder((1, 16))
    weights = b.rng.integers(-7, 8, (4, 16))
    weights[:, 0] = 7
    y = b.FULLY_CONNECTED(b.input, weights.astype("f4"), None, o=options("FullyConnected"))

    def in_nibbles(model):
        tensor = model.subgraphs[0].tensors[1]
        tensor.type, tensor.quantization.scale = schema.TensorType.INT4, [1.0]
        pairs = (weights & 15).reshape(-1, 2)
        model.buffers[tensor.buffer].data = (pairs[:, 0] | pairs[:, 1] << 4).astype(np.uint8)

    path, x = save(b, y, tmp_path, "int8 per tensor", in_nibbles)
    model = read_model(path)
    model.front_end.check_conversion(model.signature.batches_of(x))
    np.testing.assert_allclose(evaluate(model.graph, x), y.data, atol=0.02 * np.abs(y.data).max())
