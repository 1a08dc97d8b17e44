"""Seeded networks with every kind of layer, branches and several outputs, and a check of them."""

from dataclasses import replace

import numpy as np

from digital_neuron.schedule import schedule
from digital_neuron.sim.modelled import run_modelled
from dn_models import inference, validate
from dn_models.network import DepthToSpace, Gate, Network, Resample, is_wide
from dn_models.window import Window
from dn_tb.random_networks import Builder, random_input, random_window

POINTWISE = Window()


def same(kernel=3, stride=1):
    return Window((kernel, kernel), (stride, stride), pads=(kernel // 2,) * 4)


class Graph(Builder):
    @classmethod
    def of(cls, shape, bits=8, seed=0):
        return cls(np.random.default_rng(seed), bits, shape)

    def giving(self, *outputs):
        return Network(self.weight_bits, self.input_shape, tuple(self.layers), outputs)

    def depthwise(self, source, window):
        return self.conv(source, self.shape(source)[2], window, self.shape(source)[2])

    def resampled(self, source, axis, taps, gains):
        bias = np.zeros(self.shape(source)[2], int)
        layer = Resample(f"resample{self.last}", (source,), axis, taps, gains, bias, None)
        return self._scaled(layer, False)

    def resized(self, source, axis, size, linear):
        before = self.shape(source)[axis]
        places = (np.arange(size) + 0.5) * before / size - 0.5
        if not linear:
            taps = np.floor(places + 0.5).astype(int).clip(0, before - 1)[:, None]
            return self.resampled(source, axis, taps, np.ones_like(taps))
        below = np.floor(places).astype(int)
        share = np.rint((places - below) * 64).astype(int)
        taps = np.stack([below, below + 1], 1).clip(0, before - 1)
        return self.resampled(source, axis, taps, np.stack([64 - share, share], 1))

    def shuffled(self, source, block):
        return self._append(DepthToSpace(f"shuffle{self.last}", (source,), block))

    def gated(self, source, gate, passes=1, zero_point=0):
        levels, bias = self.factors((256,), passes), np.zeros(self.shape(source)[2], int)
        layer = Gate(f"gate{self.last}", (source, gate), levels, bias, None, zero_point)
        return self._scaled(layer, False)

    def with_tables(self, count):
        """Give the last layer's channels so many tables between them."""
        layer, rng = self.layers.pop(), self.rng
        self._samples.pop()
        table = rng.integers(256, size=(count, 256), dtype=np.uint8)
        table_of = rng.integers(count, size=len(layer.bias))
        requant = replace(layer.requant, table=table, table_of=table_of)
        return self._append(replace(layer, requant=requant))


def random_graph(rng, bits, size=12, layers=7):
    height, width = (int(side) for side in rng.integers(1, size + 1, 2))
    net = Graph(rng, bits, (height, width, _channels(rng)))
    for _ in range(rng.integers(1, layers + 1)):
        _grow(net, net.last if rng.random() < 0.85 else int(rng.integers(net.last + 1)))
        if getattr(net.layers[-1], "requant", None) and rng.random() < 0.15:
            net.with_tables(int(rng.integers(1, 5)))
    for _ in range(rng.integers(3)):
        source = int(rng.integers(net.last + 1))
        if source == 0 or not is_wide(net.layers[source - 1]):
            net.conv(source, _channels(rng), POINTWISE, wide=True)
    read = {tensor for layer in net.layers for tensor in layer.inputs}
    outputs = [it for it in range(1, net.last + 1) if it not in read or rng.random() < 0.1]
    return net.giving(*rng.permutation(outputs).tolist())


def random_chain(rng, bits):
    """Thin layers on maps too large for a small feature map, which is what cascades are made of."""
    net = Graph(rng, bits, (*rng.integers(6, 22, 2).tolist(), _channels(rng)))
    for _ in range(rng.integers(2, 6)):
        source, shape = net.last, net.shape(net.last)
        kinds = "expand expand depthwise conv residual branches pool mean resize shuffle"
        match rng.choice(kinds.split()):
            case "expand":
                net.conv(source, int(rng.choice([48, 64, 80, 104])), POINTWISE)
                net.depthwise(net.last, same(3, int(rng.integers(1, 3))))
            case "depthwise":
                net.depthwise(source, random_window(rng, shape, largest=5))
            case "conv":
                net.conv(source, _channels(rng), random_window(rng, shape, largest=2))
            case "residual":
                net.conv(net.depthwise(source, same()), shape[2], POINTWISE, residual=source)
            case "branches":
                net.concat((net.depthwise(source, same(5)), net.conv(source, 8, POINTWISE)))
            case "pool":
                net.max_pool(source, same(int(rng.choice([3, 5])), int(rng.integers(1, 3))))
            case "mean":
                net.average_pool(source, same())
            case "resize":
                axis = int(rng.integers(2))
                size = min(shape[axis] * 2, 30) if rng.random() < 0.6 else int(rng.integers(4, 30))
                net.resized(source, axis, size, linear=rng.random() < 0.5)
            case "shuffle":
                net.shuffled(net.conv(source, 16, POINTWISE), (1, 2))
        if getattr(net.layers[-1], "requant", None) and rng.random() < 0.15:
            net.with_tables(int(rng.integers(1, 4)))
    earlier = int(rng.integers(1, 4 * net.last))
    return net.giving(net.last, earlier) if earlier < net.last else net.network()


def _channels(rng):
    return int(rng.choice([1, 3, 4, 8, 12, 16, 24, 32, 40, 48, 72]))


def _grow(net, source):
    rng, shape = net.rng, net.shape(source)
    small = max(shape[:2]) < 24
    kinds = "conv conv pointwise depthwise depthwise block pool mean concat dense gate"
    match rng.choice((kinds + " resize taps shuffle" * small).split()):
        case "conv":
            net.conv(source, _channels(rng), random_window(rng, shape, largest=3))
        case "pointwise":
            net.conv(source, _channels(rng), POINTWISE)
        case "depthwise":
            net.depthwise(source, random_window(rng, shape, largest=5))
        case "block":
            net.depthwise(net.conv(source, _channels(rng), POINTWISE), same())
            net.conv(net.last, shape[2], POINTWISE, residual=source)
        case "pool":
            kernel = (min(2, shape[0]), min(2, shape[1]))
            net.max_pool(net.conv(source, _channels(rng), same()), Window(kernel, kernel))
        case "mean":
            net.average_pool(source, random_window(rng, shape, largest=3))
        case "concat":
            net.concat((net.conv(source, _channels(rng), POINTWISE), net.max_pool(source, same())))
        case "dense":
            net.dense(net.dense(source, _channels(rng)), int(rng.integers(1, 140)))
        case "gate":
            gate = net.dense(net.average_pool(source, Window(shape[:2])), shape[2])
            net.gated(
                source, gate, int(rng.choice([1, 1, 2, 4])), int(rng.integers(-99, 256).clip(0))
            )
        case "resize":
            for axis in (0, 1):
                size = shape[axis] * 2 if rng.random() < 0.6 else int(rng.integers(1, 30))
                source = net.resized(source, axis, size, linear=rng.random() < 0.5)
        case "taps":
            axis, size = int(rng.integers(2)), (int(rng.integers(1, 9)), int(rng.integers(1, 4)))
            taps = rng.integers(shape[axis], size=size)
            net.resampled(source, axis, taps, net.factors(size, int(rng.choice([1, 2, 4]))))
        case "shuffle":
            block = tuple(rng.integers(1, 4, 2).tolist())
            filters = block[0] * block[1] * int(rng.choice([1, 3, 8, 16, 20]))
            source = net.conv(source, filters, POINTWISE)
            net.shuffled(source if rng.random() < 0.5 else net.max_pool(source, same()), block)


def verified(network, hardware=None, mode="fast", **options):
    """The program, once the instruction model has given the network's bits, cold and warm."""
    validate.check(network)
    program = schedule(network, hardware, mode, **options)
    x = random_input(np.random.default_rng(0), network.input_shape, 2)
    expected = inference.run_outputs(network, x)
    for found, wanted in zip(run_modelled(program, x), expected, strict=True):
        np.testing.assert_array_equal(found, wanted)
    return program
