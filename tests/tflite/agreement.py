"""Import a builder's file, and hold the result to LiteRT."""

import numpy as np

from digital_neuron.pipeline import read_model
from tflite.builder import Tensor
from tflite.storage import save

SHARES = {"float32": 1e-4, "float16": 5e-3, "dynamic range": 0.05, "int16": 0.05}
"""How far from the builder's floats each form may be, over their RMS. Eight bits get a fifth."""


def imported(b, outputs, folder, form="float32", share=None, rewrite=list):
    """The model, once it has passed the product's check and given the builder's own outputs."""
    path, x = save(b, outputs, folder, form, rewrite=rewrite)
    model = read_model(path)
    # Unlike `check`, this raises if LiteRT refuses the file.
    model.front_end.check_conversion(model.signature.batches_of(x))
    model.check(np.concatenate([x, x[:, ::-1]]))
    outputs = [outputs] if isinstance(outputs, Tensor) else outputs
    for results in (model.graph.run(x), model.reference(x)):
        assert list(results) == [tensor.name for tensor in outputs]
        for tensor in outputs:
            actual, expected = results[tensor.name], tensor.data.astype(np.float64)
            assert actual.dtype == tensor.data.dtype
            assert actual.shape in (expected.shape, (1, *expected.shape))
            if tensor.data.dtype.kind == "f" or form == "float32":
                error = np.linalg.norm(actual.ravel() - expected.ravel())
                assert error <= (share or SHARES.get(form, 0.2)) * np.linalg.norm(expected)
    return model
