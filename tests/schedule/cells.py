"""Recurrent and streaming networks, as the quantiser would give them."""

from dataclasses import replace

from dn_models import psi
from dn_models.network import Concat, Network
from dn_models.window import Window
from schedule.graphs import POINTWISE, Graph


def lstm_step(net, projected, h, c):
    """The next h and c, from the input's share of the four gates. Two tables serve every gate."""
    units, tables = net.shape(h)[2], [net.rng.permutation(256) for _ in range(2)]

    def product(a, b):
        net.product(a, b, fixed=(-128, 0))
        return net.with_tables(0)

    gates = []
    for gate in range(4):
        own = net.slice(projected, 2, gate * units, units)
        gain = psi.nearest(net.rng.integers(8, 15, units), net.weight_bits)
        net.conv(h, units, POINTWISE, residual=own, gain=gain)
        gates.append(net.with_table(tables[gate == 2]))
    product(gates[1], c)
    net.add((net.with_sixteen_bits(), product(gates[0], gates[2])))
    net.with_tables(0)
    c = net.with_sixteen_bits()
    net.add((c,))
    return product(gates[3], net.with_table(tables[1])), c


def streaming_lstm(features, units, bits=8):
    net = Graph.of((1, 1, features), bits)
    h, c = net.state((1, 1, units)), net.state((1, 1, units), 16)
    net.dense(0, 4 * units)
    next_h, next_c = lstm_step(net, net.with_tables(0), h, c)
    net.feed_back(next_h, h)
    net.feed_back(next_c, c)
    return net.network(net.dense(next_h, 3, wide=True))


def unrolled_lstm(steps, features, units, every_step=False):
    """Each step repeats the first one's layers. A dense layer reads the last h, or every one."""
    net = Graph.of((steps, 1, features))
    h, c = net.input((1, 1, units)), net.input((1, 1, units), 16)
    net.conv(0, 4 * units, POINTWISE)
    projected = net.with_tables(0)
    first = net.slice(projected, 0, 0, 1)
    next_h, next_c = lstm_step(net, first, h, c)
    step, layers, hs, cs = net.layers[first - 1 :], list(net.layers), [next_h], [next_c]
    for row in range(1, steps):
        moved = {h: hs[-1], c: cs[-1], projected: projected}
        moved |= {first + n: len(layers) + 1 + n for n in range(len(step))}
        layers += (replace(it, inputs=tuple(map(moved.get, it.inputs))) for it in step)
        layers[-len(step)] = replace(layers[-len(step)], start=(row, 0, 0))
        hs.append(moved[next_h])
        cs.append(moved[next_c])
    read = hs if every_step else hs[-1:]
    net.conv(net.concat((next_h,) * len(read), 0), 3, Window((len(read), 1)), wide=True)
    layers.append(Concat("sequence", tuple(read), 0))
    layers.append(replace(net.layers[-1], inputs=(len(layers),)))
    return Network(8, net.input_shape, tuple(layers))


def streaming_convolution(net, source, rows, filters=None):
    """Depthwise unless it has `filters`, over the new rows and so many older ones."""
    height, width, channels = net.shape(source)
    state = net.state((rows, width, channels))
    both = net.concat((state, source), 0)
    net.feed_back(net.slice(both, 0, height, rows), state)
    window = Window((rows + height, 1))
    return net.conv(both, filters, window) if filters else net.depthwise(both, window)


def wake_word():
    net = Graph.of((3, 1, 40))
    x = streaming_convolution(net, 0, 2, 32)
    for rows in (4, 10, 14, 22):
        x = net.dense(streaming_convolution(net, x, rows), 64)
    return net.network(streaming_convolution(net, x, 16, 1))
