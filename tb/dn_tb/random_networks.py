"""Seeded integer networks: a builder that draws their values, and the paper's cases."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from dn_models import psi
from dn_models.inference import run_layer
from dn_models.network import (
    MANTISSAS,
    MAX_SHIFT,
    Accumulating,
    Add,
    AveragePool,
    Concat,
    Conv,
    DepthToSpace,
    Gate,
    Integers,
    Layer,
    MaxPool,
    Network,
    Requant,
    Resample,
)
from dn_models.window import Shape, Window


def random_input(rng: Generator, shape: Shape, samples: int = 1) -> NDArray[np.uint8]:
    """Uniform bytes, with one in eight at 0 and as many at 255."""
    values = rng.integers(-42, 298, (samples, *shape))
    return values.clip(0, 255).astype(np.uint8)


@dataclass
class Builder:
    """Grows a network a layer at a time. Each method gives the number of the new tensor.

    A sample input is carried along so that every layer's scale can be set to use its range. A
    network that saturates everywhere would hide most faults.
    """

    rng: Generator
    weight_bits: int
    input_shape: Shape
    layers: list[Layer] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._samples: list[NDArray] = [random_input(self.rng, self.input_shape, 2)]

    @property
    def last(self) -> int:
        return len(self.layers)

    def shape(self, tensor: int) -> Shape:
        _, height, width, channels = self._samples[tensor].shape
        return height, width, channels

    def network(self, *outputs: int) -> Network:
        """With these tensors as its outputs, or else the last."""
        return Network(self.weight_bits, self.input_shape, tuple(self.layers), outputs)

    def factors(self, shape: tuple[int, ...], passes: int = 1) -> Integers:
        """PSI values, or sums of them that need so many passes."""
        digits = self.rng.choice(psi.values(self.weight_bits), (passes, *shape))
        return sum((digits[n] * 16**n for n in range(1, passes)), digits[0]).clip(-32767, 32767)

    def conv(
        self,
        source: int,
        filters: int,
        window: Window,
        groups: int = 1,
        *,
        residual: int | None = None,
        passes: int = 1,
        wide: bool = False,
    ) -> int:
        weights = self.factors((filters, *window.kernel, self.shape(source)[2] // groups), passes)
        gain = None if residual is None else self.factors((filters,), int(self.rng.integers(1, 4)))
        inputs = (source,) if residual is None else (source, residual)
        pad, bias = (
            int(self.rng.choice([0, 128, int(self.rng.integers(256))])),
            np.zeros(filters, int),
        )
        layer = Conv(self._name("conv"), inputs, weights, bias, None, window, groups, pad, gain)
        return self._scaled(layer, wide)

    def dense(self, source: int, filters: int, wide: bool = False) -> int:
        return self.conv(source, filters, Window(kernel=self.shape(source)[:2]), wide=wide)

    def add(self, sources: tuple[int, ...], wide: bool = False) -> int:
        channels = self.shape(sources[0])[2]
        gains = self.factors((len(sources), channels), int(self.rng.integers(1, 3)))
        if self.weight_bits == 5 and self.rng.random() < 0.25:
            gains = self.factors(gains.shape, 4)
        elif self.rng.random() < 0.25:
            gains = gains // 16 % 8 * 4096
        return self._scaled(
            Add(self._name("add"), sources, gains, np.zeros(channels, int), None), wide
        )

    def average_pool(self, source: int, window: Window, wide: bool = False) -> int:
        height, width, channels = self.shape(source)
        gain = np.full(window.output_size(height, width), self.rng.integers(1, 9))
        if any(window.pads):  # as when the padding is left out of the divisor
            gain[[0, -1]] += self.rng.integers(20)
            gain[:, -1] += self.rng.integers(20)
        zero_point, bias = int(self.rng.integers(256)), np.zeros(channels, int)
        layer = AveragePool(self._name("mean"), (source,), gain, bias, None, window, zero_point)
        return self._scaled(layer, wide)

    def max_pool(self, source: int, window: Window) -> int:
        return self._append(MaxPool(self._name("max"), (source,), window))

    def concat(self, sources: tuple[int, ...]) -> int:
        return self._append(Concat(self._name("concat"), sources))

    def resample(
        self, source: int, axis: int, taps: Integers, gains: Integers, wide: bool = False
    ) -> int:
        bias = np.zeros(self.shape(source)[2], int)
        layer = Resample(self._name("resample"), (source,), axis, taps, gains, bias, None)
        return self._scaled(layer, wide)

    def resize(self, source: int, axis: int, size: int, linear: bool, wide: bool = False) -> int:
        before = self.shape(source)[axis]
        places = (np.arange(size)[:, None] + 0.5) * before / size - 0.5
        taps = np.floor(places + ((0, 1) if linear else 0.5))
        gains = np.rint(64 * (1 - abs(taps - places))) if linear else np.ones_like(taps)
        return self.resample(
            source, axis, taps.astype(int).clip(0, before - 1), gains.astype(int), wide
        )

    def depth_to_space(self, source: int, block: tuple[int, int]) -> int:
        return self._append(DepthToSpace(self._name("shuffle"), (source,), block))

    def gate(self, source: int, gate: int, passes: int = 1, wide: bool = False) -> int:
        levels, bias = self.factors((256,), passes), np.zeros(self.shape(source)[2], int)
        zero_point = int(self.rng.choice([0, 128, int(self.rng.integers(256))]))
        layer = Gate(self._name("gate"), (source, gate), levels, bias, None, zero_point)
        return self._scaled(layer, wide)

    def with_tables(self, count: int) -> int:
        """Share so many activation tables out among the last layer's channels, or none."""
        layer = self.layers.pop()
        assert isinstance(layer, Accumulating) and layer.requant
        self._samples.pop()
        tables = np.array([self.rng.permutation(256) for _ in range(count)], np.uint8)
        if count > 1:
            table_of = self.rng.permutation(len(layer.bias)) % count
            requant = replace(layer.requant, table=tables, table_of=table_of)
        else:
            requant = replace(layer.requant, table=tables[0] if count else None)
        return self._append(replace(layer, requant=requant))

    def _name(self, kind: str) -> str:
        return f"{kind}{len(self.layers)}"

    def _run(self, layer: Layer) -> Integers:
        return run_layer(layer, [self._samples[tensor] for tensor in layer.inputs])

    def _append(self, layer: Layer) -> int:
        self._samples.append(self._run(layer))
        self.layers.append(layer)
        return self.last

    def _scaled(self, layer: Accumulating, wide: bool) -> int:
        """Centre each channel in the bytes, spread so that a few values saturate at each end."""
        rng, sums = self.rng, self._run(layer).astype(np.float64)
        centres = sums.mean(axis=(0, 1, 2))
        if wide:
            return self._append(replace(layer, bias=rng.integers(-(2**27), 2**27, len(centres))))
        mantissa = rng.choice(MANTISSAS, len(centres))
        spread = max((sums - centres).std(), 1) * rng.uniform(0.7, 1.5, len(centres))
        shift = np.log2(spread * mantissa / 56).round().clip(0, MAX_SHIFT - 8).astype(int)
        bias = (128 * 2.0**shift / mantissa - centres).astype(np.int64)
        low, high = (0, 255) if rng.random() < 0.6 else (rng.integers(90), rng.integers(170, 256))
        table = rng.permutation(256).astype(np.uint8) if rng.random() < 0.15 else None
        requant = Requant(mantissa, shift, int(low), int(high), table)
        return self._append(replace(layer, bias=bias, requant=requant))


PAPER_CASES = {
    "5x5x32": (5, 32, 1),
    "7x7x16": (7, 16, 1),
    "9x9x8": (9, 8, 1),
    "four 5x5x8": (5, 8, 4),
    "two 7x7x8": (7, 8, 2),
    "5x5x128": (5, 128, 0.25),
}
"""Fig. 10: kernel, channels, and the outputs that the paper makes in a clock."""


def paper_cases(rng: Generator, weight_bits: int, rows: int = 10) -> dict[str, Network]:
    """Each of the paper's cases as one layer with `rows` x 4 x 2 outputs, and a dense layer."""
    networks = {}
    for name, (kernel, channels, _) in PAPER_CASES.items():
        net = Builder(rng, weight_bits, (rows + kernel - 1, 4 + kernel - 1, channels))
        net.conv(0, 2, Window(kernel=(kernel, kernel)))
        networks[name] = net.network()
    net = Builder(rng, weight_bits, (5, 5, 16))
    net.dense(0, 64, wide=True)
    return networks | {"dense": net.network()}
