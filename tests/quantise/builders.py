"""Small float graphs for the quantiser's tests, written without ONNX."""

from dataclasses import replace
from math import inf, prod

import numpy as np

from digital_neuron.artifact.preprocessing import Preprocessing
from digital_neuron.ir import ops
from digital_neuron.ir.graph import Graph
from digital_neuron.ir.host import Host
from digital_neuron.ir.partitioned import PartitionedGraph
from digital_neuron.ir.tensor import Tensor
from digital_neuron.pipeline import quantise
from dn_models import inference
from dn_models.window import Window
from dn_tools.bench.accuracy.spreads import plain_port
from frontend.agreement import evaluate

SAME = Window((3, 3), pads=(1, 1, 1, 1))
FUNCTIONS = (
    np.tanh,
    lambda x: 1 / (1 + np.exp(-x)),
    lambda x: np.where(x > 0, x, 0.1 * x),
    lambda x: x * np.clip(x / 6 + 0.5, 0, 1),
    np.abs,
)
BOUNDS = ((0, inf), (0, inf), (0, 1.5), (-1, 1), (-0.3, inf), (-inf, 0.4), (0.1, 2), (-inf, 0))


class Builder:
    """Each method adds a node that reads tensor `x`, by default the last, and returns its own."""

    def __init__(self, shape=(6, 6, 4), seed=0):
        self.rng = np.random.default_rng(seed)
        self.nodes, self.shapes, self.outputs, self.softmax = [], [shape], [], None
        self.tensors = [Tensor("x", shape)]

    def append(self, kind, inputs, *fields):
        node = kind(f"n{len(self.nodes)}", tuple(self.tensors[x] for x in inputs), *fields)
        self.nodes.append(node)
        self.tensors.append(node.output)
        self.shapes.append(node.output.shape)
        return len(self.nodes)

    def normal(self, *shape):
        return self.rng.standard_normal(shape).astype(np.float32)

    def conv(self, x=-1, filters=4, window=SAME, groups=1, gain=1.0, bias=0.2):
        shape = (*window.kernel, self.shapes[x][2] // groups)
        weights = (
            self.normal(filters, *shape) * np.reshape(gain, (-1, 1, 1, 1)) / prod(shape) ** 0.5
        )
        offsets = (self.normal(filters) * bias).astype(np.float32)
        return self.append(ops.Conv, [x], window, weights.astype(np.float32), offsets, groups)

    def dense(self, x=-1, filters=5, **options):
        return self.conv(x, filters, Window(self.shapes[x][:2]), **options)

    def add(self, *inputs, gains=1.0, bias=0.0):
        ones = np.ones((len(inputs), self.shapes[inputs[0]][2]), np.float32)
        return self.append(ops.Add, inputs, ones * np.float32(gains), ones[0] * np.float32(bias))

    def clip(self, x=-1, low=0, high=inf):
        return self.append(ops.Clip, [x], low, high)

    def pointwise(self, function, x=-1):
        return self.append(ops.Pointwise, [x], function)

    def max_pool(self, x=-1, window=SAME):
        return self.append(ops.MaxPool, [x], window)

    def average_pool(self, x=-1, window=SAME):
        ones = np.ones((1, *self.shapes[x]))
        taps = inference.windows(ones, window, 0).sum(axis=(3, 4))[0, :, :, 0]
        return self.append(ops.AveragePool, [x], window, taps.astype(int))

    def concat(self, *inputs):
        return self.append(ops.Concat, inputs)

    def gate(self, x=-1, function=FUNCTIONS[1]):
        """Squeeze and excitation."""
        x %= len(self.shapes)
        self.average_pool(x, Window(self.shapes[x][:2]))
        self.dense(filters=self.shapes[x][2], gain=4)
        return self.append(ops.Gate, [x, self.pointwise(function)])

    def resample(self, x=-1, axis=0, factor=2, kind="linear"):
        size = self.shapes[x][axis]
        places = (np.arange(int(size * factor)) + 0.5) / factor - 0.5
        first, count = {"nearest": (0.5, 1), "linear": (0, 2), "cubic": (-1, 4)}[kind]
        taps = np.floor(places + first).astype(int)[:, None] + np.arange(count)
        far = np.abs(taps - places[:, None])
        cubic = np.where(far < 1, 1.5 * far**2 - far - 1, 0.5 * (far - 2) ** 2) * (far - 1)
        cubic = np.where(far < 1, cubic, -cubic)
        gains = {"nearest": np.ones_like(far), "linear": 1 - far, "cubic": cubic}[kind]
        return self.append(ops.Resample, [x], axis, taps.clip(0, size - 1), gains.astype("f4"))

    def depth_to_space(self, x=-1, block=(2, 2)):
        return self.append(ops.DepthToSpace, [x], block)

    def graph(self):
        """Its heads are the tensors in `outputs`, and the last."""
        heads = [plain_port(f"y{number}", self.tensors[number]) for number in self.outputs]
        heads.append(replace(plain_port("y", self.tensors[-1]), softmax=self.softmax))
        graph = Graph((self.tensors[0],), tuple(self.nodes), tuple(head.tensor for head in heads))
        graph.check()
        return PartitionedGraph(Host.between([plain_port("x", self.tensors[0])], heads), graph)

    def samples(self, count=100):
        return self.normal(count, *self.shapes[0])

    def compile(self, bits=8, x=None, preprocessing=None, **options):
        x = self.samples() if x is None else x
        return quantise(self.graph(), x, bits, preprocessing or Preprocessing(), **options)

    def error(self, compiled, x=None):
        """The RMS error over the RMS value, by default on samples that calibration never saw."""
        x = self.samples(50) if x is None else x
        exact = evaluate(self.graph(), x).astype(float)
        raws = inference.run_outputs(compiled.network, compiled.quantise_input(x))
        difference = next(iter(compiled.dequantise_outputs(raws).values())) - exact
        return np.sqrt(np.mean(difference**2)) / (np.sqrt(np.mean(exact**2)) or 1)

    def worst(self, compiled, x=None):
        """The RMS error over the standard deviation, in the worst channel that varies."""
        x = self.samples(200) if x is None else x
        raws = inference.run_outputs(compiled.network, compiled.quantise_input(x))
        ours, errors = compiled.dequantise_outputs(raws), [0]
        for name, exact in self.graph().run(x).items():
            spread = exact.std(axis=(0, 1, 2), dtype=float)
            rms = np.sqrt(np.mean((ours[name] - exact.astype(float)) ** 2, axis=(0, 1, 2)))
            varies = spread > 1e-6 * np.abs(exact).max(axis=(0, 1, 2))
            errors += list(rms[varies] / spread[varies])
        return max(errors)


def random_graph(seed):
    """Any node after any other. Each reads the last tensor, so none is dead."""
    build = Builder(seed=seed)
    rng = build.rng
    for _ in range(rng.integers(1, 8)):
        channels = build.shapes[-1][2]
        alike = [i for i, shape in enumerate(build.shapes) if shape == build.shapes[-1]]
        match rng.integers(9):
            case 0 | 1:
                build.conv(window=(SAME, Window())[rng.integers(2)], groups=rng.choice([1, 2]))
            case 2:
                build.conv(filters=channels, groups=channels)
            case 3:
                others = rng.choice(alike, rng.integers(3)).tolist()
                build.add(-1, *others, gains=build.normal(len(others) + 1, channels), bias=0.3)
            case 4:
                build.clip(-1, *BOUNDS[rng.integers(len(BOUNDS))])
            case 5:
                build.pointwise(FUNCTIONS[rng.integers(len(FUNCTIONS))])
            case 6:
                build.max_pool()
            case 7:
                build.average_pool()
            case 8:
                build.concat(int(rng.integers(len(build.shapes))), -1)
    return build
