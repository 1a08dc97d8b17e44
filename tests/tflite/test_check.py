"""The check against LiteRT catches a fault in any part of the conversion, in every form."""

from dataclasses import replace

import numpy as np
import pytest

from digital_neuron.frontend.tflite import conversion
from digital_neuron.frontend.tflite.operators import CONVERTERS, layers
from digital_neuron.messages.errors import CheckError
from digital_neuron.pipeline import read_model
from frontend.agreement import edited
from tflite.builder import RELU6, Builder, options
from tflite.storage import FLOAT_FORMS, INTEGER_FORMS, save

pytestmark = pytest.mark.usefixtures("litert_here")


def network(folder, form):
    b = Builder((1, 12, 12, 4))
    x = b.conv(b.input, 8, (3, 3), stride=(2, 2), activation=RELU6)
    x = b.pool("MAX", b.conv(x, 8), (1, 1), activation=RELU6)  # Its range does not imply it.
    for _ in range(3):
        x = b.binary("ADD", x, b.conv(b.depthwise(x, activation=RELU6), 8))
    x = b.resize("Bilinear", b.pool("AVERAGE", x, (2, 2), stride=(2, 2)), (6, 6), centres=True)
    return save(b, b.SOFTMAX(b.dense(x, 4), o=options("Softmax", beta=0.2)), folder, form)


def after(owner, name, change):
    """Passes what a function of the converter returns through `change`."""
    function = getattr(owner, name)
    return lambda patch: patch.setattr(owner, name, lambda *a, **k: change(function(*a, **k)))


def misread(kind, **wrong):
    converter = CONVERTERS[kind]

    def convert_wrongly(call):
        operator = replace(call.operator, options={**call.operator.options, **wrong})
        return converter(replace(call, operator=operator))

    return lambda patch: patch.setitem(CONVERTERS, kind, convert_wrongly)


FAULTS = {
    "weights 10% out": after(layers, "_weights", lambda weights: weights * np.float32(1.1)),
    "bias lost": after(layers, "_bias", np.zeros_like),
    "odd pad before": after(layers, "_same_pads", np.fliplr),
    "activation lost": lambda patch: patch.setattr(conversion, "fused_activation", lambda _, y: y),
    "resize convention": misread("RESIZE_BILINEAR", halfPixelCenters=False),
    "temperature lost": misread("SOFTMAX", beta=1.0),
}


@pytest.fixture(scope="module", params=[*FLOAT_FORMS, *INTEGER_FORMS])
def stored(request, tmp_path_factory):
    return network(tmp_path_factory.mktemp("network"), request.param)


def test_a_right_conversion_passes(stored, caplog):
    path, x = stored
    read_model(path).check(x)
    assert not caplog.text


@pytest.mark.parametrize("fault", FAULTS)
def test_a_wrong_conversion_is_caught(stored, monkeypatch, fault):
    path, x = stored
    FAULTS[fault](monkeypatch)
    with pytest.raises(CheckError, match="differs from the file's own interpreter"):
        read_model(path).check(x)


def test_the_float_graph_is_held_far_closer_than_a_step(stored):
    path, x = stored
    model = read_model(path)
    number, last = [each for each in enumerate(model.graph.accelerator.operations) if each[1].macs][
        -1
    ]
    wrong = edited(model.graph, number, weights=last.weights * np.float32(1.003))
    with pytest.raises(CheckError, match="differs from onnxruntime"):
        replace(model, graph=wrong).check(x)
