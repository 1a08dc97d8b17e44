"""Small networks that between them have every kind of layer, and use every mode of the lanes."""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from digital_neuron.schedule.operations import MAX_POOL_ROWS
from dn_models.geometry import TABLES, Hardware
from dn_models.isa import Feed, Job, Reduce
from dn_models.network import MANTISSAS, MAX_SHIFT, Conv, Network, Requant
from dn_models.window import Window
from dn_tb.base.corners import pick
from dn_tb.base.failure import BenchError
from dn_tb.random_networks import Builder
from dn_tb.system.env.seq_lib.workloads import Workload, workload

Mode = tuple[Feed, Reduce]

_RINGS = {Feed.RING5: (5, 8), Feed.RING7: (7, 4), Feed.RING9: (9, 2)}
"""The side of the kernel that each ring holds, and how many such channels fill one NT."""
_NTS = {Reduce.NT: 1, Reduce.PAIR: 2, Reduce.ALL: 4}
_OWN_OUTPUTS = {
    Feed.RUN: ((2, 3), (3, 8)),
    Feed.BYTES: ((3, 5), (1,)),
    Feed.CHANNEL: ((4, 5), (2, 3)),
    Feed.RING5: ((3, 5), (8,)),
    Feed.DEPTHWISE: ((3, 5), (32,)),
}
"""Kernels and channels for which each feed is likely to be the best."""
MODES: tuple[Mode, ...] = (
    *((feed, Reduce.EACH) for feed in _OWN_OUTPUTS),
    (Feed.RUN, Reduce.MAX),
    *((feed, reduce) for feed in _RINGS for reduce in _NTS),
)
STRIDES = (1, 2, 3)
_ATTEMPTS = 60


def in_mode(rng: Generator, hardware: Hardware, mode: Mode, stride: int, padded: bool) -> Workload:
    """A layer that the scheduler maps in this mode. It chooses by cost, so some draws miss."""
    for _ in range(_ATTEMPTS):
        network = _likely_in_mode(rng, hardware.weight_bits, mode, stride, padded)
        drawn = workload(network, hardware, paper=mode[1] in _NTS)
        jobs = [each for each in drawn.program.body if isinstance(each, Job)]
        if (jobs[-1].feed, jobs[-1].reduce) == mode:
            return drawn
    raise BenchError("no stimulus", f"the scheduler never chose {mode} at stride {stride}")


def _likely_in_mode(rng: Generator, bits: int, mode: Mode, stride: int, padded: bool) -> Network:
    feed, reduce = mode
    if reduce in _NTS:
        kernel, channels = _RINGS[feed][0], _RINGS[feed][1] * _NTS[reduce]
        # Any wider, and rings of 5 on more windows would beat a ring of 9.
        filters, columns = 1, 4 // _NTS[reduce] * (1 if feed == Feed.RING9 else 2)
    else:
        kernel, channels = (pick(rng, choices) for choices in _OWN_OUTPUTS[feed])
        filters, columns = pick(rng, (8, 16, 32)), 8
    pads = tuple(rng.integers(1, kernel // 2 + 1, 4).tolist()) if padded else (0, 0, 0, 0)
    window = Window((kernel, kernel), (stride, stride), pads=pads)
    height = kernel + 3 * stride - pads[0] - pads[2]
    width = kernel + (columns - 1) * stride - pads[1] - pads[3]
    net = Builder(rng, bits, (height, width, channels))
    if reduce == Reduce.MAX:
        net.max_pool(0, window)
    elif reduce == Reduce.EACH and feed in (Feed.RING5, Feed.DEPTHWISE):
        net.conv(0, channels, window, groups=channels)
    elif feed == Feed.CHANNEL:  # only a layer's output has so few channels in 8-byte pixels
        net.conv(net.conv(0, channels, Window()), filters, window)
    else:
        net.conv(0, filters, window)
    return net.network()


def every_layer(rng: Generator, bits: int) -> Iterator[Network]:
    """Each kind of layer with each of its options, a few to a network."""
    same = Window((3, 3), pads=(1, 1, 1, 1))

    net = Builder(rng, bits, (15, 19, 1))
    first = net.conv(0, 8, Window((11, 11), (4, 4), pads=(2, 0, 2, 4)))
    net.dense(net.conv(first, 16, Window((1, 2), dilation=(1, 2)), groups=2), 30, wide=True)
    yield net.network()

    net = Builder(rng, bits, (5, 4, 8))
    residual = net.conv(net.conv(0, 8, same, groups=8), 8, Window(), residual=0)
    total = net.add((0, residual))
    net.average_pool(net.concat((total, net.max_pool(0, same))), Window((5, 4)), wide=True)
    yield net.network()

    net = Builder(rng, bits, (1, 9, 3))
    net.conv(net.average_pool(0, Window((1, 3), pads=(0, 1, 0, 1))), 6, Window((1, 2)), groups=3)
    yield net.network()

    net = Builder(rng, bits, (4, 6, 8))
    net.conv(net.average_pool(0, Window((2, 2), (2, 2))), 24, Window(), passes=4, wide=True)
    yield net.network()

    for filters, pool in ((8, (2, 2)), (16, (3, 2)), (32, (2, 1)), (8, (MAX_POOL_ROWS, 2))):
        net = Builder(rng, bits, (2 * pool[0], 8, 8))
        net.max_pool(net.conv(0, filters, Window()), Window(pool, pool))
        yield net.network()

    for filters, channels in ((8, 25), (16, 450)):
        net = Builder(rng, bits, (1, 1, channels))
        net.dense(0, filters, wide=True)
        yield net.network()


def moving_layers(rng: Generator, bits: int) -> Iterator[Network]:
    """Gates, resampling and DepthToSpace, with tables by channel and several outputs."""
    net = Builder(rng, bits, (3, 2, 8))
    gate = net.dense(net.average_pool(0, Window((3, 2))), 8)
    yield net.network(net.gate(net.gate(0, gate), gate, passes=2, wide=True), gate)

    net = Builder(rng, bits, (2, 3, 8))
    tall = net.resize(0, 0, 4, linear=False)
    yield net.network(net.resize(tall, 1, 5, linear=True), net.resize(0, 1, 6, linear=False))

    net = Builder(rng, bits, (3, 2, 4))
    yield net.network(net.depth_to_space(net.resize(0, 0, 2, linear=True), (1, 2)))

    net = Builder(rng, bits, (2, 2, 3))
    net.conv(0, 48, Window())
    first = net.depth_to_space(net.with_tables(3), (2, 3))
    net.conv(first, 8, Window())
    yield net.network(net.with_tables(2), first, net.conv(0, 5, Window(), wide=True))


def thin_layers(rng: Generator, bits: int) -> Iterator[Network]:
    """Those that take several pixels a step, and more tables than a pair."""
    net = Builder(rng, bits, (8, 16, 3))
    gated = net.gate(0, net.average_pool(0, Window((8, 16))))
    yield net.network(net.depth_to_space(net.conv(gated, 4, Window(stride=(4, 4))), (2, 2)))

    net, each = Builder(rng, bits, (2, 2, 8)), []
    for _ in range(TABLES):
        net.conv(0, 8, Window())
        each.append(net.with_tables(1))
    yield net.network(net.concat((net.add(tuple(each)), net.conv(0, 8, Window()))))


def attention(rng: Generator, bits: int) -> Iterator[Network]:
    """The layers that attention takes, with each form of MatMul."""
    for zero_point in (0, 128):
        net = Builder(rng, bits, (1, 3, 4))
        scores = net.matmul(0, net.add((0, net.constant((1, 3, 4)))), 2, zero_point=zero_point)
        mixed = net.matmul(scores, 0, 2, transposed=False, wide=True, zero_point=zero_point)
        yield net.network(mixed, net.channel_max(scores, 2))
    net = Builder(rng, bits, (2, 2, 4))
    yield net.network(net.transpose(net.rearranged(0, 2)))


def every_entry(rng: Generator, bits: int) -> Network:
    """A copy of the input through an activation table, large enough to look up every entry."""
    table = rng.permutation(256).astype(np.uint8)
    weights, zeros = np.ones((32, 1, 1, 1), int), np.zeros(32, int)
    requant = Requant(zeros + 4, zeros + 2, table=table)
    layer = Conv("table", (0,), weights, zeros, requant, Window(), groups=32)
    return Network(bits, (8, 12, 32), (layer,))


def every_scale(rng: Generator, bits: int, low: int, high: int) -> Network:
    """A channel for each mantissa and shift, whose bias puts its results about a limit, inside
    the range, or as far out as one more bit of the accumulator can."""
    mantissa, shift = np.meshgrid(MANTISSAS, np.arange(MAX_SHIFT + 1))
    order = rng.permutation(mantissa.size)
    mantissa, shift = mantissa.ravel()[order], shift.ravel()[order]
    count = len(order)
    far = 2.0 ** rng.integers(8, 33, count) * rng.choice((1, 1, -1), count)
    choices: tuple[ArrayLike, ...] = (
        low,
        high + 1,
        rng.uniform(low, high, count),
        far + rng.uniform(0, 255, count),
    )
    results = np.choose(rng.choice((0, 1, 2, 2, 3), count), np.broadcast_arrays(*choices))
    # The weights add up to this much, and the accumulator must not wrap.
    room = 2**31 - 2 * 255
    bias = (results * 2.0**shift / mantissa).clip(-room, room).astype(np.int64)
    weights = np.tile((1, -1), count).reshape(count, 1, 1, 2)
    layer = Conv("scales", (0,), weights, bias, Requant(mantissa, shift, low, high), Window())
    return Network(bits, (2, 2, 2), (layer,))


def too_large(rng: Generator, bits: int) -> Iterator[Network]:
    """For `Hardware.small`: maps that go in bands or through scratch, and weights that stream."""
    net = Builder(rng, bits, (34, 16, 2))
    wider = net.conv(0, 16, Window((3, 3), pads=(1, 1, 1, 1)))
    net.conv(wider, 8, Window((2, 2), (2, 2)))
    yield net.network()

    # The gate needs the whole map before any of it can go on, so no cascade can keep it on chip.
    net = Builder(rng, bits, (17, 16, 1))
    large = net.conv(0, 32, Window())
    net.conv(net.gate(large, net.average_pool(large, Window((17, 16)))), 2, Window(stride=(4, 4)))
    yield net.network()

    net = Builder(rng, bits, (1, 2, 200))
    net.dense(0, 40, wide=True)
    yield net.network()
