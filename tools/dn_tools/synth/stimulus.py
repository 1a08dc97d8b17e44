"""What one element sees of LeNet-5 on real digits, clock by clock.

The clocks are a seeded sample, shared out among the layers by their MACs. A convolution gives
whole sweeps of one filter's channel down one column of an image. A dense layer gives whole
outputs, with 25 new inputs and weights on every clock.
"""

from collections.abc import Iterator
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import NDArray

from digital_neuron import examples
from dn_models import inference
from dn_models.element import LANES
from dn_models.network import Conv

CLOCKS = 3000
_SIDE = 5
_RUN = 25


@dataclass(frozen=True, eq=False)
class Stream:
    """One row for each clock. `x_loads` and `weight_loads` count the lanes that are written."""

    x: NDArray[np.int64]
    weights: NDArray[np.int64]
    x_loads: NDArray[np.int64]
    weight_loads: NDArray[np.int64]
    layer: NDArray[np.int64]
    """Counted among the layers that have weights."""

    def excerpt(self, clocks: int) -> "Stream":
        """About so many clocks, in runs spread over the whole."""
        every = max(1, len(self.x) // clocks)
        kept = np.arange(len(self.x)) // _RUN % every == 0
        return Stream(*(getattr(self, field.name)[kept] for field in fields(self)))


def lenet_streams(weight_bits: int, clocks: int = CLOCKS) -> dict[str, Stream]:
    """The same dot products in two ways.

    In "rotate", as in the paper, a step of a sweep overwrites the oldest five inputs, and the
    weights move round to match. In "hold" the weights stay and all 25 inputs move.
    """
    compiled = examples.compile_lenet(weight_bits)
    network = compiled.network
    real = compiled.preprocessing.apply(examples.digits()[0]).transpose(0, 2, 3, 1)
    tensors = [compiled.input.encoding.encode(real)]
    for layer in network.layers:
        tensors.append(inference.run_layer(layer, [tensors[i] for i in layer.inputs]))
    layers = [
        (layer, tensors[layer.inputs[0]], clocks * macs / network.macs)
        for layer, macs in zip(network.layers, network.layer_macs, strict=True)
        if isinstance(layer, Conv)
    ]
    return {way: _join(list(_sample(layers, way == "rotate"))) for way in ("rotate", "hold")}


def _sample(layers: list[tuple[Conv, NDArray, float]], rotate: bool) -> Iterator[Stream]:
    rng = np.random.default_rng(0)
    for index, (layer, images, clocks) in enumerate(layers):
        windows = inference.windows(images, layer.window, layer.pad_value)
        while clocks > 0:
            image, weights = windows[rng.integers(len(windows))], rng.choice(layer.weights)
            if image.shape[:2] == (1, 1):
                stream = _dense(image.ravel(), weights.ravel(), index)
            else:
                column, channel = rng.integers(image.shape[1]), rng.integers(image.shape[-1])
                stream = sweep(image[:, column, ..., channel], weights[..., channel], index, rotate)
            clocks -= len(stream.x)
            yield stream


def sweep(windows: NDArray, kernel: NDArray, layer: int, rotate: bool) -> Stream:
    """A 5x5 kernel over windows that each lie one row below the last. Lanes run down columns."""
    steps = np.arange(len(windows))
    rows = (np.arange(_SIDE) - rotate * steps[:, None]) % _SIDE
    x, weights = windows[steps[:, None], rows], kernel[rows]
    return Stream(
        x.swapaxes(1, 2).reshape(-1, LANES),
        weights.swapaxes(1, 2).reshape(-1, LANES),
        np.where(steps == 0, LANES, _SIDE if rotate else LANES),
        np.where(steps == 0, LANES, LANES if rotate else 0),
        np.full(len(steps), layer),
    )


def _dense(inputs: NDArray, weights: NDArray, layer: int) -> Stream:
    x, padded = (np.pad(v, (0, -len(v) % LANES)).reshape(-1, LANES) for v in (inputs, weights))
    every = np.full(len(x), LANES)
    return Stream(x, padded, every, every, np.full(len(x), layer))


def _join(streams: list[Stream]) -> Stream:
    columns = ([getattr(stream, field.name) for stream in streams] for field in fields(Stream))
    return Stream(*(np.concatenate(column).astype(np.int64) for column in columns))
