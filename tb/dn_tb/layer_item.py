"""One constrained-random layer: its fields, and what makes it legal."""

from enum import IntEnum, auto

import numpy as np
from numpy.random import Generator

from dn_models.window import Window
from dn_tb.base.corners import Lanes, pick
from dn_tb.stimulus.declarations import Rand, constraint
from dn_tb.stimulus.item import Item


class Kind(IntEnum):
    """Some bring a layer or two with them, which the comments name."""

    CONV = auto()
    POOLED = auto()  # A convolution, and a max pool after it
    DEPTHWISE = auto()
    GROUPED = auto()
    DENSE = auto()
    RESIDUAL = auto()  # A pointwise convolution, and one that adds the input to its sums
    ADD = auto()  # A convolution, and the sum of it and the input
    RESCALE = auto()
    MEAN = auto()
    GLOBAL_MEAN = auto()
    MAX = auto()
    CONCAT = auto()  # A convolution and a max pool, joined to the input
    GATE = auto()  # A global mean, and the input times it
    RESIZE = auto()
    TAPS = auto()
    SHUFFLE = auto()  # Perhaps a pointwise convolution, and depth to space
    PRODUCT = auto()  # A convolution or a further input, and the product of it and the input
    SLICE = auto()  # Along each of one to three axes
    JOIN = auto()  # Slices of the input and a further input, along any axis
    STREAM = auto()  # The input joined to state, which keeps a slice of the whole
    CELL = auto()  # The product of state and the input, plus the input, which is the next state
    DELAY = auto()  # The sum of the input and of two states that form a delay line or swap
    MATMUL = auto()  # A further input or a constant, and the input's matrices times its
    LARGEST = auto()  # Of each group of channels
    GATHER = auto()
    TRANSPOSE = auto()


_SLIDING = (Kind.CONV, Kind.POOLED, Kind.DEPTHWISE, Kind.GROUPED, Kind.MEAN, Kind.MAX)
_SAME_SIZE = (Kind.RESIDUAL, Kind.ADD, Kind.CONCAT, Kind.PRODUCT)
_WHOLE = (Kind.DENSE, Kind.GLOBAL_MEAN)
_ANY_FILTERS = (Kind.CONV, Kind.POOLED, Kind.GROUPED, Kind.DENSE, Kind.CONCAT)
_GROWING = (
    Kind.RESIZE,
    Kind.TAPS,
    Kind.SHUFFLE,
    Kind.JOIN,
    Kind.STREAM,
    Kind.GATHER,
    Kind.TRANSPOSE,
)
MOVING: tuple[Kind, ...] = (
    Kind.MAX,
    Kind.CONCAT,
    Kind.SHUFFLE,
    Kind.SLICE,
    Kind.JOIN,
    Kind.STREAM,
)
MOVING += (Kind.LARGEST, Kind.GATHER, Kind.TRANSPOSE)
_ON_BYTES: tuple[Kind, ...] = (Kind.MEAN, Kind.GLOBAL_MEAN, Kind.MAX, Kind.CONCAT, Kind.GATE)
_ON_BYTES += (Kind.RESIZE, Kind.TAPS, Kind.SHUFFLE, Kind.MATMUL, Kind.LARGEST, Kind.TRANSPOSE)
_KINDS = dict.fromkeys(Kind, 1.0) | {Kind.CONV: 3, Kind.POOLED: 2, Kind.ADD: 0.7, Kind.MEAN: 0.7}
_KINDS |= {Kind.RESCALE: 0.3, Kind.GLOBAL_MEAN: 0.3, Kind.DELAY: 0.5}
CHANNELS = (1, 2, 3, 5, 6, 8, 8, 12, 16, 16, 20, 24, 32, 32, 40, 64, 70)
_KERNELS = (1, 1, 2, 3, 3, 3, 4, 5, 5, 6, 7, 9, 11)
_SIDES = range(1, 65)
_LARGEST_TO_GROW = 12
_MOST_PRODUCTS = 2**25
LONGEST_SUM = 2**17


def _extent(kernel: Lanes, dilation: Lanes) -> Lanes:
    return (kernel - 1) * dilation + 1


def _side(layer: "LayerItem", rng: Generator) -> int:
    """Large enough for the smallest window that is allowed."""
    extent = (layer.allowed("kernel").least - 1) * layer.allowed("dilation").least + 1
    least = max(extent - 2 * layer.allowed("pads").most, 1)
    return int(rng.integers(least, least + layer.size))


def _groups(layer: "LayerItem", rng: Generator) -> int:
    if layer.kind == Kind.GROUPED:
        return pick(rng, [n for n in (1, 2, 3, 4, 5, 8) if layer.channels % n == 0][-2:])
    return layer.channels if layer.kind == Kind.DEPTHWISE else 1


def _filters(layer: "LayerItem", rng: Generator) -> int:
    if layer.kind in _ANY_FILTERS:
        return -(-pick(rng, CHANNELS) // layer.groups) * layer.groups
    return layer.channels * (pick(rng, (1, 1, 1, 2)) if layer.kind == Kind.DEPTHWISE else 1)


def _kernel(layer: "LayerItem", rng: Generator) -> Lanes:
    if layer.kind in _WHOLE:
        return np.array([layer.height, layer.width])
    largest = 4 if layer.kind == Kind.MAX else 11 if layer.channels <= 16 else 5
    largest = largest if layer.kind in _SLIDING else 3 if layer.kind in _SAME_SIZE else 1
    return rng.choice(_KERNELS, 2).clip(max=largest)


def _dilation(layer: "LayerItem", rng: Generator) -> Lanes:
    plain = (layer.kernel == 1) | (layer.kernel > 5) | (layer.kind in _WHOLE)
    return np.where(plain, 1, rng.choice([1, 1, 1, 1, 1, 2, 3], 2))


def _stride(layer: "LayerItem", rng: Generator) -> Lanes:
    return rng.choice([1, 1, 1, 2, 2, 3, 4] if layer.kind in _SLIDING else [1], 2)


def _pads(layer: "LayerItem", rng: Generator) -> list[int]:
    befores, afters = [], []
    extents = _extent(layer.kernel, layer.dilation).tolist()
    for size, extent in zip((layer.height, layer.width), extents, strict=True):
        before = pick(rng, (0, extent // 2, int(rng.integers(extent))))
        after = max(pick(rng, (0, before, int(rng.integers(extent)))), extent - size - before)
        befores.append(before)
        afters.append(extent - 1 - before if layer.kind in _SAME_SIZE else after)
    return [0] * 4 if layer.kind in _WHOLE else befores + afters


class LayerItem(Item):
    """A layer of a random network.

    Its input has about `size` pixels a side at most, unless it is steered to more. Only a `last`
    layer is wide of its own accord.
    """

    label = "layer"
    size = 12
    last = True

    height = Rand("Rows of its input", _SIDES, _side)
    width = Rand("Columns of its input", _SIDES, _side)
    channels = Rand("Channels of its input", range(1, 1025), lambda _, rng: pick(rng, CHANNELS))
    reads_16_bits = Rand("Its input has 16 bits", range(2), {0: 5, 1: 1})
    kind = Rand("What it does", Kind, _KINDS)
    groups = Rand("Groups of channels", range(1, 1025), _groups)
    filters = Rand("A convolution's filters; otherwise the channels", range(1, 1025), _filters)
    kernel = Rand("The window's height and width", _SIDES, _kernel, (2,))
    dilation = Rand("Pixels between taps, down and across", range(1, 9), _dilation, (2,))
    stride = Rand("Pixels between windows, down and across", range(1, 9), _stride, (2,))
    pads = Rand("Padding at the top, left, bottom and right", range(64), _pads, (4,))
    wide = Rand(
        "It gives 32-bit sums, and ends the network",
        range(2),
        lambda layer, rng: layer.last and rng.random() < 0.6,
    )
    tables = Rand("Activation tables", range(5), {0: 15, 1: 3, range(2, 5): 2})
    makes_16_bits = Rand(
        "It turns its sums into 16 bits",
        range(2),
        lambda layer, rng: not layer.last and rng.random() < 0.35,
    )

    @constraint
    def grows_small_images(self, height: int, width: int, kind: Kind) -> bool:
        """The kinds that move pixels take at most 12 of them a side."""
        return kind not in _GROWING or max(height, width) <= _LARGEST_TO_GROW

    @constraint
    def groups_suit_the_kind(self, channels: int, kind: Kind, groups: int) -> bool:
        """GROUPED divides the channels, DEPTHWISE has a group for each, and the rest have one."""
        if kind == Kind.GROUPED:
            return channels % groups == 0
        return groups == (channels if kind == Kind.DEPTHWISE else 1)

    @constraint
    def filters_suit_the_kind(self, channels: int, kind: Kind, groups: int, filters: int) -> bool:
        """Groups share the filters evenly, and most other kinds keep their channels."""
        free = kind in _ANY_FILTERS or kind == Kind.DEPTHWISE
        return filters % groups == 0 if free else filters == channels

    @constraint
    def kernel_suits_the_kind(self, height: int, width: int, kind: Kind, kernel: Lanes) -> bool:
        """DENSE and GLOBAL_MEAN take the whole image, and a kind with no window has 1."""
        due = (height, width) if kind in _WHOLE else (1, 1)
        return kind in _SLIDING or kind in _SAME_SIZE or tuple(kernel) == due

    @constraint
    def windows_are_dilated(self, kind: Kind, dilation: Lanes) -> bool:
        """Only a window that slides is dilated."""
        return kind in _SLIDING or kind in _SAME_SIZE or dilation.max() == 1

    @constraint
    def windows_are_strided(self, kind: Kind, stride: Lanes) -> bool:
        """Only a window that may change the image's size has a stride."""
        return kind in _SLIDING or stride.max() == 1

    @constraint
    def pads_suit_the_window(
        self, height: int, width: int, kind: Kind, kernel: Lanes, dilation: Lanes, pads: Lanes
    ) -> bool:
        """The window fits, and always meets the image. A kind with two branches keeps its size."""
        extent, total = _extent(kernel, dilation), pads[:2] + pads[2:]
        if kind in _SAME_SIZE:
            return bool((total == extent - 1).all())
        fits = (pads < np.tile(extent, 2)).all() and (extent - total <= (height, width)).all()
        return bool(fits) and (kind in _SLIDING or not pads.any())

    @constraint
    def sums_are_wide(self, kind: Kind, wide: int) -> bool:
        """POOLED, CELL and the kinds that only move values give no sums."""
        return not (wide and (kind in MOVING or kind in (Kind.POOLED, Kind.CELL)))

    @constraint
    def pools_take_bytes(self, reads_16_bits: int, kind: Kind) -> bool:
        """Pools, gates, matrices and the kinds that resample or shuffle read bytes alone."""
        return not (reads_16_bits and kind in _ON_BYTES)

    @constraint
    def sums_give_16_bits(self, kind: Kind, wide: int, makes_16_bits: int) -> bool:
        """Only a convolution, a sum or a product makes 16 bits, and not if it is wide."""
        return not (makes_16_bits and (wide or kind in (*_ON_BYTES, *MOVING, Kind.POOLED)))

    @constraint
    def tables_take_bytes(self, kind: Kind, filters: int, wide: int, tables: int) -> bool:
        """Only a layer that turns sums into bytes has tables, and at most one for each channel."""
        return tables <= (0 if wide or kind in MOVING else filters)

    @constraint
    def sums_fit_32_bits(self, channels: int, groups: int, kernel: Lanes) -> bool:
        """At most 2^17 products go into one sum."""
        return channels // groups * kernel.prod() <= LONGEST_SUM

    @constraint
    def small(
        self, height: int, width: int, channels: int, groups: int, filters: int, kernel: Lanes
    ) -> bool:
        """At most 2^25 products."""
        return height * width * channels // groups * filters * kernel.prod() <= _MOST_PRODUCTS

    @property
    def window(self) -> Window:
        parts = (self.kernel, self.stride, self.dilation, self.pads)
        return Window(*(tuple(part.tolist()) for part in parts))
