"""Small networks that between them have every use of 16 bits, of views and of state."""

from itertools import product

import numpy as np
from numpy.random import Generator

from dn_models.network import MAX_FACTOR, Add, Network
from dn_models.window import Window
from dn_tb.random_networks import Builder


def every_width(rng: Generator, bits: int) -> Network:
    """Each kind that sums, from and to 8 and 16 bits, and the largest factors on high bytes."""
    net = Builder(rng, bits, (1, 2, 5))
    inputs, outputs = (0, net.input(net.input_shape, 16)), []
    for (index, source), makes_16_bits in product(enumerate(inputs), (False, True)):
        for kind in ("conv", "add", "product"):
            if kind == "conv":
                net.conv(source, 5, Window((1, 2), pads=(0, 1, 0, 0)))
            elif kind == "add":
                net.add((source,))
            else:
                net.product(source, inputs[makes_16_bits])
            net.with_tables(index * (kind == "conv"))
            outputs.append(net.with_sixteen_bits() if makes_16_bits else net.last)
    # One output for each would cost the bench a store each, and a Concat has one width.
    words = net.concat(tuple(it for it in outputs if net.bits(it) == 16))
    ends = [net.concat(tuple(it for it in outputs if net.bits(it) == 8)), net.add((words,), True)]
    network = net.network(*ends)
    gains = np.array([[MAX_FACTOR, -MAX_FACTOR, 1, -1, 0], [0, 0, 4096, -256, 256]])
    largest = Add("largest", (inputs[1],) * 2, gains, np.zeros(5, int), None)
    layers = (*network.layers, largest)
    return Network(bits, net.input_shape, layers, (*network.outputs, len(layers)))


def every_view(rng: Generator, bits: int) -> Network:
    """A slice and a join along each axis: one that is looked through, and one that is copied."""
    net = Builder(rng, bits, (2, 2, 6))
    outputs = []
    for axis in range(3):
        source = net.dense(0, 9) if axis == 2 else 0
        for is_copied in (False, True):
            for view in (net.slice(source, axis, 1, 1), net.concat((source, source), axis)):
                outputs.append(view if is_copied else net.dense(view, 3))
    return net.network(*outputs)


def every_state(rng: Generator, bits: int) -> Network:
    """A streaming convolution, a cell of 16 bits that is written in place, and a swap."""
    net = Builder(rng, bits, (1, 1, 12))
    rows, cell = net.state((2, 1, 12)), net.state((1, 1, 12), 16)
    first, second = net.state((1, 1, 12)), net.state((1, 1, 12))
    window = net.concat((rows, 0), axis=0)
    net.feed_back(net.slice(window, 0, 1, 2), rows)
    gate = net.conv(window, 12, Window((3, 1)), groups=12)
    kept = net.product(gate, cell)
    net.add((kept, first))
    net.feed_back(net.with_sixteen_bits(), cell)
    net.feed_back(first, second)
    net.feed_back(second, first)
    return net.network(kept)
