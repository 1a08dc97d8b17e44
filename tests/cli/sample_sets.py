"""Small samples, and the networks' inputs that they fit."""

import io

import numpy as np
from PIL import Image

from digital_neuron.samples import Classes, SampleSpec, open_samples

TEN = Classes(10)
GREY = SampleSpec((1, 6, 8), "channels-first", TEN)
COLOUR = SampleSpec((3, 6, 8), "channels-first", TEN)
COLOUR_LAST = SampleSpec((6, 8, 3), "channels-last", TEN)
FLAT = SampleSpec((48,), None, TEN)

RNG = np.random.default_rng(0)
X = RNG.integers(20, 128, (5, 1, 6, 8), dtype=np.uint8)
Y = np.array([7, 2, 1, 0, 4])
RGB = (  # smooth within a channel, as pictures are
    np.array([0, 90, 180])[:, None, None] + np.arange(8) + RNG.integers(0, 9, (5, 3, 6, 8))
).astype(np.uint8)
RGB_LAST = RGB.transpose(0, 2, 3, 1)


def values(data, spec=GREY, **options):
    samples = open_samples(data, spec, **options)
    return samples.read(range(samples.count))


def own_labels(path, spec=GREY, **options):
    return open_samples(path, spec, **options).labels(None, spec.classes, None)


def png(pixels):
    buffer = io.BytesIO()
    Image.fromarray(pixels).save(buffer, "PNG")
    return buffer.getvalue()
