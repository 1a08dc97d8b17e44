"""Random networks, as a chain of constrained-random layers."""

from contextlib import suppress
from typing import Any

import numpy as np
from numpy.random import Generator

from dn_models.network import Network, is_wide
from dn_models.window import Shape, Window
from dn_tb.base.corners import pick
from dn_tb.layer_item import CHANNELS, LONGEST_SUM, MOVING, Kind, LayerItem
from dn_tb.random_networks import Builder, divisor
from dn_tb.stimulus.scope import ConstraintError

_FEW_ATTEMPTS = 20


def add_layer(layer: LayerItem, net: Builder, source: int) -> int:
    """Build it on a tensor of its input's shape, and give the number of the new one."""
    state = _build(layer, net, source)
    if not (layer.wide or layer.kind in MOVING):
        net.with_tables(layer.tables)
    if layer.makes_16_bits:
        net.with_sixteen_bits()
    if state:
        net.feed_back(net.last, state)
    if layer.kind == Kind.POOLED:
        height, width, _ = net.shape(net.last)
        kernel = (min(pick(net.rng, (1, 2, 3)), height), min(pick(net.rng, (1, 2, 2)), width))
        net.max_pool(net.last, Window(kernel, kernel))
    return net.last


def _build(layer: LayerItem, net: Builder, source: int) -> int | None:
    """Gives the state that its result is fed back to, if there is one."""
    rng, shape = net.rng, net.shape(source)
    filters, window, wide = layer.filters, layer.window, bool(layer.wide)
    match layer.kind:
        case Kind.CONV:
            roomy = 16 * layer.channels * layer.kernel.prod() <= LONGEST_SUM
            net.conv(
                source, filters, window, passes=pick(rng, (1, 1, 1, 1 + int(roomy))), wide=wide
            )
        case Kind.POOLED | Kind.DEPTHWISE | Kind.GROUPED | Kind.DENSE:
            net.conv(source, filters, window, layer.groups, wide=wide)
        case Kind.RESIDUAL:
            branch = net.conv(source, pick(rng, CHANNELS), Window())
            net.conv(branch, filters, window, residual=source, wide=wide)
        case Kind.ADD:
            net.add((source, net.conv(source, filters, window)), wide)
        case Kind.RESCALE:
            net.add((source,), wide)
        case Kind.MEAN | Kind.GLOBAL_MEAN:
            net.average_pool(source, window, wide)
        case Kind.MAX:
            net.max_pool(source, window)
        case Kind.CONCAT:
            sources = [source, net.conv(source, filters, window), net.max_pool(source, window)]
            net.concat(tuple(rng.permutation(sources).tolist()))
        case Kind.GATE:
            mean = net.average_pool(source, Window(shape[:2]))
            net.gate(source, mean, pick(rng, (1, 1, 2, 4)), wide)
        case Kind.RESIZE:
            axis, linear = int(rng.integers(2)), rng.random() < 0.5
            most = 2 * shape[axis]
            size = most if rng.random() < 0.6 else int(rng.integers(1, most + 1))
            net.resize(source, axis, size, linear, wide)
        case Kind.TAPS:
            axis, counts = int(rng.integers(2)), tuple(rng.integers(1, (7, 4)).tolist())
            gains = net.factors(counts, pick(rng, (1, 2, 4)))
            net.resample(source, axis, rng.integers(shape[axis], size=counts), gains, wide)
        case Kind.SHUFFLE:
            rows, columns = rng.integers(1, 4, 2).tolist()
            if layer.channels % (rows * columns):
                source = net.conv(source, rows * columns * pick(rng, (1, 3, 8)), Window())
            net.depth_to_space(source, (rows, columns))
        case Kind.PRODUCT:
            given = rng.random() < 0.5
            other = net.input(shape) if given else net.conv(source, filters, window)
            if rng.random() < 0.4:
                other = net.input(shape, 16) if given else net.with_sixteen_bits()
            a, b = rng.permutation([source, other]).tolist()
            net.product(a, b, wide)
        case Kind.SLICE:
            for axis in rng.permutation(3)[: rng.integers(1, 4)].tolist():
                source = _any_slice(net, source, axis)
        case Kind.JOIN:
            axis = int(rng.integers(3))
            other = net.input(_resized(rng, shape, axis), net.bits(source))
            sources = [
                other,
                *(_any_slice(net, source, axis) for _ in range(pick(rng, (1, 2)))),
            ]
            net.concat(tuple(rng.permutation(sources).tolist()), axis)
        case Kind.STREAM:
            _stream(net, source)
        case Kind.CELL:
            state = net.state(shape, 16 if layer.makes_16_bits else 8)
            net.add((source, net.product(state, source)))
            return state
        case Kind.DELAY:
            first, second = (net.state(shape, net.bits(source)) for _ in range(2))
            net.feed_back(first, second)
            net.feed_back(pick(rng, (source, second)), first)
            net.add((first, second, source), wide)
        case Kind.MATMUL:
            _multiply(net, source, wide)
        case Kind.LARGEST:
            net.channel_max(source, divisor(rng, layer.channels, 4))
        case Kind.GATHER:
            net.rearranged(source, layer.channels // divisor(rng, layer.channels, 4))
        case Kind.TRANSPOSE:
            net.transpose(source)
    return None


def _resized(rng: Generator, shape: Shape, axis: int) -> Shape:
    sides = list(shape)
    sides[axis] = pick(rng, CHANNELS) if axis == 2 else int(rng.integers(1, 7))
    return sides[0], sides[1], sides[2]


def _any_slice(net: Builder, source: int, axis: int) -> int:
    start, stop = np.sort(net.rng.choice(net.shape(source)[axis] + 1, 2, replace=False)).tolist()
    return net.slice(source, axis, start, stop - start)


def _multiply(net: Builder, source: int, wide: bool) -> None:
    """The result has as many channels as the source."""
    rng, (height, _, channels) = net.rng, net.shape(source)
    groups = divisor(rng, channels, 3)
    other = (net.input if rng.random() < 0.7 else net.constant)(
        (height, channels // groups, channels)
    )
    net.matmul(source, other, groups, rng.random() < 0.5, wide)


def _stream(net: Builder, source: int) -> None:
    """The newest values come last, as in a streaming convolution, or sometimes first."""
    axis, newest_last = pick(net.rng, (0, 0, 1, 2)), net.rng.random() < 0.75
    state = net.state(_resized(net.rng, net.shape(source), axis), net.bits(source))
    kept, new = net.shape(state)[axis], net.shape(source)[axis]
    both = net.concat((state, source) if newest_last else (source, state), axis)
    net.feed_back(net.slice(both, axis, new * newest_last, kept), state)
    net.slice(both, axis, 0, kept + new)


def random_network(rng: Generator, weight_bits: int, layers: int = 4, size: int = 12) -> Network:
    """Up to about `layers` layers, on an image of about `size` pixels a side at most.

    It ends early if the constraints allow no layer on the tensor that it has reached.
    """
    count = int(rng.integers(1, layers + 1))
    first = LayerItem.create(size=size, last=count == 1).randomize(rng)
    shape, bits = (first.height, first.width, first.channels), 16 if first.reads_16_bits else 8
    net = Builder(rng, weight_bits, shape, input_bits=bits)
    outputs = [add_layer(first, net, 0)]
    with suppress(ConstraintError):
        while (count := count - 1) and not is_wide(net.layers[-1]):
            outputs = [_follow(net, net.last, last=count == 1)]
        if rng.random() < 0.35:
            inner = int(rng.integers(net.last))
            if inner == 0 or not net.layers[inner - 1].inputs or rng.random() < 0.5:
                inner = _follow(net, inner, True, {"kind": Kind.CONV, "kernel": 1, "stride": 1})
            outputs.insert(int(rng.integers(2)), inner)
    return net.network(*(it if net.bits(it) != 16 else net.add((it,)) for it in outputs))


def _follow(net: Builder, source: int, last: bool, soft: dict[str, Any] | None = None) -> int:
    height, width, channels = net.shape(source)
    layer = LayerItem.create(last=last, attempts=_FEW_ATTEMPTS)
    given: dict[str, Any] = {"channels": channels, "reads_16_bits": net.bits(source) // 16}
    layer.randomize(net.rng, soft=soft, height=height, width=width, **given)
    return add_layer(layer, net, source)
