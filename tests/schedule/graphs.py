"""Seeded networks with every kind of layer, branches and several outputs, and a check of them."""

from dataclasses import replace

import numpy as np

from digital_neuron.schedule import Hardware, schedule
from digital_neuron.schedule.cost import REFERENCE_MEMORY, CostModel
from digital_neuron.schedule.graph.lowering import lower
from digital_neuron.schedule.lanes.planning import choose_layouts
from digital_neuron.sim.modelled import run_modelled
from dn_models import inference, validate
from dn_models.network import MatMul, is_wide
from dn_models.window import Window
from dn_tb.random_networks import Builder, divisor, random_inputs

POINTWISE = Window()


def same(kernel=3, stride=1):
    return Window((kernel, kernel), (stride, stride), pads=(kernel // 2,) * 4)


def random_window(rng, shape, largest):
    """A window that fits the image."""
    axes = []
    for size in shape[:2]:
        kernel = min(int(rng.choice([1, 1, 2, 3, 3, 3, 4, 5, 5, 6, 7, 9, 11])), largest)
        dilation = int(rng.choice([1, 1, 1, 1, 1, 2, 3])) if 1 < kernel < 6 else 1
        extent = (kernel - 1) * dilation + 1
        before = int(rng.choice([0, extent // 2, int(rng.integers(extent))]))
        after = max(int(rng.choice([0, before, int(rng.integers(extent))])), extent - size - before)
        stride = int(rng.choice([1, 1, 1, 2, 2, 3, 4]))
        axes.append((kernel, stride, dilation, before, after))
    kernels, strides, dilations, befores, afters = zip(*axes, strict=True)
    return Window(kernels, strides, dilations, befores + afters)


class Graph(Builder):
    @classmethod
    def of(cls, shape, bits=8, seed=0):
        return cls(np.random.default_rng(seed), bits, shape)

    def depthwise(self, source, window):
        return self.conv(source, self.shape(source)[2], window, self.shape(source)[2])

    def with_table(self, table):
        layer, _ = self.layers.pop(), self._samples.pop()
        return self._append(replace(layer, requant=replace(layer.requant, table=table)))

    def excited(self, source, passes=1):
        """Squeeze and excitation."""
        shape = self.shape(source)
        gate = self.dense(self.average_pool(source, Window(shape[:2])), shape[2])
        return self.gate(source, gate, passes)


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
    return net.network(*rng.permutation(outputs).tolist())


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
                net.resize(source, axis, size, linear=rng.random() < 0.5)
            case "shuffle":
                net.depth_to_space(net.conv(source, 16, POINTWISE), (1, 2))
        if getattr(net.layers[-1], "requant", None) and rng.random() < 0.15:
            net.with_tables(int(rng.integers(1, 4)))
    earlier = int(rng.integers(1, 4 * net.last))
    return net.network(net.last, earlier) if earlier < net.last else net.network()


def random_stream(rng, bits, size=13):
    """Views, products, state and 16 bits, on vectors or on small maps, wired at random."""
    sides = [(1, 1), (1, 1), (int(rng.integers(2, 9)), 1), rng.integers(1, size + 1, 2).tolist()]
    shape = (*sides[rng.integers(4)], int(rng.choice([1, 5, 8, 20, 32, 33, 70, 130])))
    net = Graph(rng, bits, shape, input_bits=_bits(rng))
    states = [net.state(shape, _bits(rng)) for _ in range(rng.integers(4))]
    for _ in range(rng.integers(2, 10)):
        source = net.last if rng.random() < 0.6 else int(rng.integers(net.last + 1))
        _grow_stream(net, source)
    for state in states:
        net.feed_back(_like(net, state, net.bits(state)), state)
    read = {tensor for layer in net.layers for tensor in layer.inputs}
    ends = [it for it in range(1, net.last + 1) if it not in read or rng.random() < 0.1]
    plain = [it for it in ends if net.bits(it) == 8 and net.layers[it - 1].inputs]
    return net.network(*plain, *(net.add((it,), wide=True) for it in ends if it not in plain))


def random_matrices(rng, bits, size=40):
    """Products of matrices, and the layers that lay them out, on tensors that may be views."""
    rows, heads = (int(rng.choice([1, 1, 2, 3])) for _ in range(2))
    tokens, depth = (int(rng.choice([1, 2, 25, 32, *rng.integers(1, size + 1, 6)])) for _ in "ab")
    net = Graph(rng, bits, (rows, tokens, heads * depth))
    for _ in range(rng.integers(1, 5)):
        source = net.last
        height, width, channels = net.shape(source)
        groups = divisor(rng, channels, 3)
        kinds = "scores scores mix mix largest gather constant conv slice"
        match rng.choice((kinds + " transpose" * (height * width < 200)).split()):
            case "scores" if height < 8:
                other = _shaped(net, (height, int(rng.integers(1, size + 1)), channels))
                net.matmul(source, other, groups)
            case "mix" if height < 8:
                filters = groups * int(rng.integers(1, size + 1))
                net.matmul(
                    source, _shaped(net, (height, channels // groups, filters)), groups, False
                )
            case "largest":
                net.channel_max(source, groups)
            case "gather":
                net.rearranged(source, channels // groups)
            case "transpose":
                net.transpose(source)
            case "constant":
                combine = net.product if rng.random() < 0.5 else lambda *both: net.add(both)
                combine(source, net.constant(net.shape(source)))
            case "slice" if channels > 1:
                net.slice(source, 2, 1, channels - 1)
            case _:
                net.conv(source, _channels(rng), POINTWISE)
        if isinstance(net.layers[-1], MatMul) and rng.random() < 0.25:
            net.add((net.with_sixteen_bits(),))
    return net.network()


def _shaped(net, shape):
    """An input, a constant, a slice of an input, or a join of two."""
    axis, larger = int(net.rng.integers(3)), list(shape)
    match net.rng.integers(5):
        case 0:
            return net.constant(shape)
        case 1:
            larger[axis] += 5
            return net.slice(net.input(tuple(larger)), axis, 3, shape[axis])
        case 2:
            return net.slice(
                net.concat((net.input(shape), net.input(shape)), axis), axis, 1, shape[axis]
            )
    return net.input(shape)


def _bits(rng):
    return int(rng.choice([8, 8, 16]))


def _like(net, tensor, bits=None):
    """Some tensor of the same shape: one that there is, a slice of one, or a new input."""
    rng, shape = net.rng, np.array(net.shape(tensor))
    larger = [it for it in range(net.last + 1) if (net.shape(it) >= shape).all()]
    larger = [it for it in larger if bits in (None, net.bits(it))]
    if not larger or rng.random() < 0.15:
        return net.input(net.shape(tensor), bits or _bits(rng))
    found = int(rng.choice(larger))
    for axis in np.flatnonzero(net.shape(found) > shape).tolist():
        spare, size = net.shape(found)[axis] - int(shape[axis]), int(shape[axis])
        found = net.slice(found, axis, int(rng.choice([0, spare, rng.integers(spare)])), size)
    return found


def _grow_stream(net, source):
    rng, shape, axis = net.rng, net.shape(source), int(net.rng.choice([0, 1, 2, 2]))
    kinds = "slice join join product product add conv dense depthwise residual layer"
    match kind := rng.choice(kinds.split()):
        case "slice":
            start = int(rng.integers(shape[axis]))
            net.slice(source, axis, start, int(rng.integers(shape[axis] - start)) + 1)
        case "join":
            other = _like(net, source, net.bits(source))
            other = net.slice(other, axis, 0, int(rng.integers(shape[axis])) + 1)
            net.concat((source, other) if rng.random() < 0.5 else (other, source), axis)
        case "product":
            net.product(source, _like(net, source))
        case "add":
            net.add((source, _like(net, source)))
        case "conv":
            net.conv(source, _channels(rng), random_window(rng, shape, largest=2))
        case "dense":
            net.conv(source, _channels(rng), Window((min(shape[0], 5), min(shape[1], 3))))
        case "depthwise":
            net.depthwise(source, random_window(rng, shape, largest=5))
        case "residual":
            net.conv(source, shape[2], POINTWISE, residual=_like(net, source))
        case "layer" if net.bits(source) == 8 and np.prod(shape) < 4000:
            _grow(net, source)
    if kind not in ("slice", "join", "layer"):
        net.with_tables(int(rng.choice([0, 0, 0, 1, 1, 2])) if shape[2] > 1 else 0)
        if rng.random() < 0.35:
            net.with_sixteen_bits()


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
            net.excited(source, int(rng.choice([1, 1, 2, 4])))
        case "resize":
            for axis in (0, 1):
                size = shape[axis] * 2 if rng.random() < 0.6 else int(rng.integers(1, 30))
                source = net.resize(source, axis, size, linear=rng.random() < 0.5)
        case "taps":
            axis, size = int(rng.integers(2)), (int(rng.integers(1, 9)), int(rng.integers(1, 4)))
            taps = rng.integers(shape[axis], size=size)
            net.resample(source, axis, taps, net.factors(size, int(rng.choice([1, 2, 4]))))
        case "shuffle":
            block = tuple(rng.integers(1, 4, 2).tolist())
            filters = block[0] * block[1] * int(rng.choice([1, 3, 8, 16, 20]))
            source = net.conv(source, filters, POINTWISE)
            net.depth_to_space(
                source if rng.random() < 0.5 else net.max_pool(source, same()), block
            )


def two_streams(rng, network):
    """Inputs, where each stream starts, and the outputs. Without state, a stream is one sample."""
    first = 3 if network.state else 1
    x = random_inputs(rng, network, first + 1 + bool(network.state))
    streams = (slice(first), slice(first, None))
    each = (inference.run_outputs(network, *(it[steps] for it in x)) for steps in streams)
    return x, (0, first), [np.concatenate(parts) for parts in zip(*each, strict=True)]


def verified(network, hardware=None, mode="fast", **options):
    """The program, once the instruction model has given the network's bits, cold and warm."""
    validate.check(network)
    program = schedule(network, hardware, mode, **options)
    x, starts, expected = two_streams(np.random.default_rng(0), network)
    for found, wanted in zip(run_modelled(program, x, starts=starts), expected, strict=True):
        np.testing.assert_array_equal(found, wanted)
    return program


def passes(network, hardware=None, **options):
    """Each pass's result by its name, and the checked program as "program"."""
    results = {}
    results["program"] = verified(network, hardware, show=results.__setitem__, **options)
    return results


def planned(network, hardware=None, memory=REFERENCE_MEMORY):
    hardware = hardware or Hardware(network.weight_bits)
    return choose_layouts(lower(network, hardware), CostModel(hardware, memory))


def inverted_residual(shape=(24, 24, 8), expanded=48):
    net = Graph.of(shape)
    net.depthwise(net.conv(0, expanded, POINTWISE), same())
    net.conv(net.last, shape[2], POINTWISE, residual=0)
    return net.network()
