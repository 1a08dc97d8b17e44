"""Seeded integer networks: a builder that draws their values, and the paper's cases."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from dn_models import psi
from dn_models.inference import constant, run_layer
from dn_models.network import (
    DTYPES,
    MANTISSAS,
    MAX_SHIFT,
    Accumulating,
    Add,
    AveragePool,
    ChannelMax,
    Concat,
    Constant,
    Conv,
    DepthToSpace,
    Gate,
    Gather,
    Input,
    Integers,
    Layer,
    MatMul,
    MaxPool,
    Network,
    Product,
    Requant,
    Resample,
    Slice,
    Source,
    State,
    Transpose,
)
from dn_models.validate import accumulator_bounds
from dn_models.window import Shape, Window

_MOST_SUM = 2**29
"""Of a layer that reads 16 bits. It leaves room for the bias."""
_FEW_RUNS = 64


def random_input(rng: Generator, shape: Shape, samples: int = 1, bits: int = 8) -> NDArray[Any]:
    """Uniform values, with one in eight at 0 and as many at the top."""
    values = rng.integers(-42 << bits - 8, 298 << bits - 8, (samples, *shape))
    return values.clip(0, 2**bits - 1).astype(DTYPES[bits])


def random_inputs(rng: Generator, network: Network, samples: int = 1) -> list[NDArray[Any]]:
    """The same for each of a network's inputs."""
    shapes, bits = network.shapes, network.bits
    return [random_input(rng, shapes[it], samples, bits[it]) for it in network.inputs]


def divisor(rng: Generator, number: int, most: int | None = None) -> int:
    return int(rng.choice([n for n in range(1, (most or number) + 1) if number % n == 0]))


def _two_factors(rng: Generator, number: int) -> tuple[int, int]:
    return (first := divisor(rng, number)), number // first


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
    input_bits: int = 8

    def __post_init__(self) -> None:
        self._samples: list[NDArray] = [
            random_input(self.rng, self.input_shape, 2, self.input_bits)
        ]

    @property
    def last(self) -> int:
        return len(self.layers)

    def shape(self, tensor: int) -> Shape:
        _, height, width, channels = self._samples[tensor].shape
        return height, width, channels

    def bits(self, tensor: int) -> int:
        return 8 * self._samples[tensor].itemsize

    def network(self, *outputs: int) -> Network:
        """With these tensors as its outputs, or else the last.

        Inputs and state that were added late move to the front, and the other numbers with them.
        """
        made = sorted(enumerate(self.layers, 1), key=lambda it: not isinstance(it[1], Source))
        numbers = {0: 0} | {old: new for new, (old, _) in enumerate(made, 1)}
        layers = tuple(
            replace(layer, following=numbers[layer.following])
            if isinstance(layer, State)
            else replace(layer, inputs=tuple(numbers[it] for it in layer.inputs))
            for _, layer in made
        )
        outputs = tuple(numbers[tensor] for tensor in outputs or (self.last,))
        return Network(self.weight_bits, self.input_shape, layers, outputs, self.input_bits)

    def input(self, shape: Shape, bits: int = 8) -> int:
        self._samples.append(random_input(self.rng, shape, 2, bits))
        self.layers.append(Input(self._name("input"), (), shape, bits))
        return self.last

    def state(self, shape: Shape, bits: int = 8) -> int:
        """It keeps its initial value, unless something is fed back to it."""
        self._samples.append(random_input(self.rng, shape, 2, bits))
        self.layers.append(
            State(self._name("state"), (), self._samples[-1][0], self.last + 1, bits)
        )
        return self.last

    def feed_back(self, following: int, state: int) -> None:
        layer = self.layers[state - 1]
        assert isinstance(layer, State)
        self.layers[state - 1] = replace(layer, following=following)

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
        gain: Integers | None = None,
        passes: int = 1,
        wide: bool = False,
    ) -> int:
        weights = self.factors((filters, *window.kernel, self.shape(source)[2] // groups), passes)
        if residual is not None and gain is None:
            gain = self.factors((filters,), int(self.rng.integers(1, 4)))
        inputs = (source,) if residual is None else (source, residual)
        pad, bias = (
            int(self.rng.choice([0, 128, int(self.rng.integers(256))])),
            np.zeros(filters, int),
        )
        if pad and self.bits(source) == 16:
            pad = 256 * pad + int(self.rng.integers(256))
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

    def concat(self, sources: tuple[int, ...], axis: int = 2) -> int:
        return self._append(Concat(self._name("concat"), sources, axis))

    def slice(self, source: int, axis: int, start: int, length: int) -> int:
        first, shape = [0, 0, 0], list(self.shape(source))
        first[axis], shape[axis] = start, length
        (y, x, channel), (height, width, channels) = first, shape
        box = (y, x, channel), (height, width, channels)
        return self._append(Slice(self._name("slice"), (source,), *box))

    def product(self, a: int, b: int, wide: bool = False, fixed: tuple[int, ...] = ()) -> int:
        """Unless they are `fixed`, each gain is 0, takes off a zero point, or is anything."""
        channels = self.shape(a)[2]
        gains = [np.full(channels, gain) for gain in fixed]
        while len(gains) < 2:
            anything = self.factors((channels,), int(self.rng.integers(1, 5)))
            zero_point = np.full(channels, -self.rng.choice([128, int(self.rng.integers(256))]))
            gains.append((0 * anything, zero_point, anything)[self.rng.integers(3)])
        layer = Product(self._name("product"), (a, b), np.array(gains), 0 * gains[0], None)
        return self._scaled(layer, wide)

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

    def constant(self, shape: Shape) -> int:
        layer = Constant(self._name("constant"), (), random_input(self.rng, shape)[0])
        self._samples.append(constant(layer, 2))
        self.layers.append(layer)
        return self.last

    def matmul(
        self,
        a: int,
        b: int,
        groups: int = 1,
        transposed: bool = True,
        wide: bool = False,
        zero_point: int | None = None,
    ) -> int:
        """Its levels are PSI values, or any others."""
        rng, (_, width, channels) = self.rng, self.shape(b)
        levels = self.factors((256,)) if rng.random() < 0.7 else rng.integers(-128, 128, 256)
        bias = np.zeros(groups * width if transposed else channels, int)
        if zero_point is None:
            zero_point = int(rng.choice([0, 128, int(rng.integers(256))]))
        settings = (groups, transposed, zero_point)
        return self._scaled(
            MatMul(self._name("matmul"), (a, b), levels, bias, None, *settings), wide
        )

    def channel_max(self, source: int, groups: int) -> int:
        return self._append(ChannelMax(self._name("largest"), (source,), groups))

    def transpose(self, source: int) -> int:
        return self._append(Transpose(self._name("transpose"), (source,)))

    def gather(self, source: int, starts: Integers, length: int) -> int:
        return self._append(Gather(self._name("gather"), (source,), starts, length))

    def rearranged(self, source: int, length: int) -> int:
        """Its runs of so many channels, with the axes cut and reordered, or else shuffled."""
        rng, shape = self.rng, self.shape(source)
        starts: Integers = np.arange(0, np.prod(shape), length).reshape(*shape[:2], -1)
        starts = starts.reshape([n for size in starts.shape for n in _two_factors(rng, size)])
        starts = starts.transpose(rng.permutation(starts.ndim))
        if starts.size <= _FEW_RUNS and rng.random() < 0.3:
            starts = rng.choice(starts.ravel(), starts.shape)
        height, width = np.prod(starts.shape[:2]), np.prod(starts.shape[2 : rng.integers(4, 7)])
        return self.gather(source, starts.reshape(height, width, -1), length)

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

    def with_sixteen_bits(self) -> int:
        """Give the last layer's results a low byte, by its table or by its scale."""
        layer = self.layers.pop()
        assert isinstance(layer, Conv | Add | Product | MatMul) and layer.requant
        self._samples.pop()
        requant, bias = replace(layer.requant, bits=16), layer.bias
        if requant.table is None:
            shift = np.maximum(requant.shift - 8, 0)
            bias = bias + (2 ** (shift + 15) - 2 ** (requant.shift + 7)) // requant.mantissa
            requant = Requant(requant.mantissa, shift, bits=16)
        else:
            low_bytes = self.rng.integers(256, size=requant.table.shape)
            requant = replace(requant, table=256 * requant.table.astype(int) + low_bytes)
        return self._append(replace(layer, bias=bias, requant=requant))

    def _name(self, kind: str) -> str:
        return f"{kind}{len(self.layers)}"

    def _run(self, layer: Layer) -> Integers:
        return run_layer(layer, [self._samples[tensor] for tensor in layer.inputs])

    def _append(self, layer: Layer) -> int:
        self._samples.append(self._run(layer))
        self.layers.append(layer)
        return self.last

    def _within_bounds(self, layer: Accumulating) -> Accumulating:
        """Halve the factors of a layer that reads 16 bits until its sums cannot overflow."""
        bits = [self.bits(tensor) for tensor in layer.inputs]

        def halved(factors: Integers) -> Integers:
            halves, is_one_pass = (
                np.fix(factors / 2),
                abs(factors).max() <= 2 ** (self.weight_bits - 1),
            )
            return psi.nearest(halves, self.weight_bits) if is_one_pass else halves.astype(int)

        while 16 in bits and max(map(abs, accumulator_bounds(layer, bits))) > _MOST_SUM:
            if isinstance(layer, Conv):
                gain = None if layer.residual_gain is None else halved(layer.residual_gain)
                layer = replace(layer, weights=halved(layer.weights), residual_gain=gain)
            elif isinstance(layer, Add | Product):
                layer = replace(layer, gains=halved(layer.gains))
        return layer

    def _scaled(self, layer: Accumulating, wide: bool) -> int:
        """Centre each channel in the bytes, spread so that a few values saturate at each end."""
        layer = self._within_bounds(layer)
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
