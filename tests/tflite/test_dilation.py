"""The operators with which TensorFlow dilates a convolution become one layer."""

import numpy as np
import pytest

from digital_neuron.messages.errors import UserError
from digital_neuron.pipeline import read_model
from tflite.agreement import imported
from tflite.builder import RELU, VALID, Builder, options
from tflite.storage import FLOAT_FORMS, INTEGER_FORMS, save
from tflite.test_operators import LAYERS, built, dilated

pytestmark = pytest.mark.usefixtures("litert_here")

TAPS, RATE, LENGTH = 3, 4, 21
REACH = (TAPS - 1) * RATE
PADS = {"valid": (0, 0), "same": (REACH // 2, REACH // 2), "causal": (REACH, 0)}


def windows(graph):
    layers = [node.window for node in graph.accelerator.operations if hasattr(node, "weights")]
    return [(window.dilation, window.pads) for window in layers]


def as_row(b, x):
    return b.EXPAND_DIMS(x, -3)


def as_sequence(b, x):
    return b.RESHAPE(x, [-1, *x.shape[2:]])


def dealt_out(b, x, padding, layer):
    """As Keras writes it: a causal pad comes first, and the length is made up to whole blocks."""
    before, after = PADS[padding]
    whole = [[0, 0]] * (x.data.ndim - 3)
    if padding == "causal":
        x, before = b.PAD(x, [[0, 0], *whole, [before, 0], [0, 0]]), 0
    extra = -(before + x.shape[-2] + after) % RATE
    block = [1] * len(whole) + [RATE]
    return dilated(b, x, layer, block, [*whole, [before, after + extra]], [*whole, [0, extra]])


def conv1d(b, x, padding, end=as_sequence):
    def layer(dealt):
        return end(b, b.conv(as_row(b, dealt), 6, (1, TAPS), padding=VALID))

    return dealt_out(b, x, padding, layer)


def squeezed(b, x, padding):
    """A model of no fixed length ends it so."""
    table = options("Squeeze", squeezeDims=[-3])
    return conv1d(b, x, padding, lambda b, y: b.SQUEEZE(y, o=table))


def depthwise_row(b, x, padding):
    return dealt_out(b, as_row(b, x), padding, lambda y: b.depthwise(y, (1, TAPS), padding=VALID))


def depthwise(b, x, padding):
    return as_sequence(b, depthwise_row(b, x, padding))


def separable(b, x, padding):
    return as_sequence(b, b.conv(depthwise_row(b, x, padding), 6))


@pytest.mark.parametrize("form", ["float32", "int8"])
@pytest.mark.parametrize("padding", PADS)
@pytest.mark.parametrize("kind", [conv1d, squeezed, depthwise, separable])
def test_a_dilated_1d_convolution_is_one_layer(tmp_path, kind, padding, form):
    b = Builder((1, LENGTH, 3))
    x = kind(b, b.input, padding)
    y = b.binary("ADD", x, b.normal(x.shape[-1]), RELU)
    (dilation, pads), *others = windows(imported(b, y, tmp_path, form).graph)
    assert max(dilation) == RATE
    assert sorted(pads) == sorted([0, 0, *PADS[padding]])
    assert len(others) == (kind is separable)


@pytest.mark.parametrize("form", [*FLOAT_FORMS, *INTEGER_FORMS])
def test_two_convolutions_that_share_their_batches(tmp_path, form):
    b = Builder((1, 24, 3))
    row = as_row(b, b.SPACE_TO_BATCH_ND(b.input, [RATE], [[REACH, 0]]))
    sides = [as_sequence(b, b.conv(row, 4, (1, TAPS), padding=VALID)) for _ in range(2)]
    first, second = (b.BATCH_TO_SPACE_ND(side, [RATE], [[0, 0]]) for side in sides)
    y = conv1d(b, b.binary("ADD", b.TANH(first), second), "same")
    assert len(windows(imported(b, y, tmp_path, form).graph)) == 3


def test_a_dilated_2d_convolution_is_one_layer(tmp_path):
    graph = imported(*built(LAYERS["dilated by batches"], False), tmp_path).graph
    assert windows(graph)[1:] == [((2, 3), (2, 3, 2, 3))]


def test_a_reshape_that_moves_pixels_is_not_taken_for_a_dilation(tmp_path):
    def folded(dealt):
        image = b.RESHAPE(dealt, [RATE, 2, -1, 3])
        return b.RESHAPE(b.conv(image, 3, (1, TAPS)), np.array(dealt.shape, np.int32))

    b = Builder((1, 24, 3))
    with pytest.raises(UserError, match="only just before a convolution"):
        read_model(save(b, dealt_out(b, b.input, "valid", folded), tmp_path)[0])
