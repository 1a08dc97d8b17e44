"""A small hand-built network with two inputs, one of 16 bits, a product, and state of 16 bits."""

from functools import cache

import numpy as np

from digital_neuron.artifact.compiled import CompiledNetwork, InputRecord
from digital_neuron.artifact.preprocessing import Preprocessing
from digital_neuron.artifact.records import Quality
from digital_neuron.ir.host import Host, Port
from digital_neuron.ir.inputs import Inputs
from digital_neuron.ir.tensor import Tensor
from digital_neuron.quantise.encoding import Encoding
from dn_models import inference
from dn_models.network import Add, Conv, Input, Network, Product, Requant, State
from dn_models.window import Window

SOUND, MOTION = "sound:0/a=b,c", "Motion"
UNITS = 6


def _port(name, size, dtype, scale, zero):
    bits = 16 if dtype == "uint16" else 8
    encoding = Encoding(np.full(size, scale), np.zeros(size), zero, bits)
    return Port(name, (size,), np.arange(size), Tensor(name, (1, 1, size), dtype, encoding))


@cache
def listener(seed=0):
    """Its state follows the product of its inputs slowly, so every earlier step shows."""
    rng, ones = np.random.default_rng(seed), np.ones(UNITS, int)

    def dense(name, source, size, zero, shift):
        weights = rng.choice([-4, -2, -1, 1, 2, 4], (UNITS, 1, 1, size))
        bias = (128 << shift) - zero * weights.sum(axis=(1, 2, 3))
        return Conv(name, (source,), weights, bias, Requant(4 * ones, (shift + 2) * ones), Window())

    sixteen = Requant(4 * ones, 2 * ones, bits=16)
    layers = (
        Input("motion", (), (1, 1, 3)),
        State("memory", (), rng.integers(20_000, 40_000, (1, 1, UNITS)), 6, 16),
        dense("heard", 0, 20, 32768, 11),
        dense("felt", 1, 3, 128, 3),
        Product("both", (3, 4), 0 * np.stack([ones, ones]), 0 * ones, sixteen),
        Add(
            "next", (2, 5), np.outer([14, 4], ones), 0 * ones, Requant(4 * ones, 6 * ones, bits=16)
        ),
        Conv(
            "out", (6,), rng.choice([-1, 1, 2], (2, 1, 1, UNITS)), np.zeros(2, int), None, Window()
        ),
    )
    inputs = _port(SOUND, 20, "uint16", 2**-14, 32768), _port(MOTION, 3, "uint8", 0.5, 128)
    return CompiledNetwork(
        Network(8, (1, 1, 20), layers, input_bits=16),
        Host.between(inputs, [_port("scores", 2, "int32", 1e-3, 0)]),
        Preprocessing(1 / 32768),
        Quality(0.0, (0.0,) * len(layers)),
        further_inputs=(InputRecord(Preprocessing(mean=(1.0, 2.0, 3.0), std=(2.0,))),),
    )


def recording(steps, seed=0):
    rng = np.random.default_rng(seed)
    return {
        SOUND: rng.integers(-32768, 32768, (steps, 20), np.int16),
        MOTION: rng.integers(-100, 100, (steps, 3), np.int8),
    }


def heard(*streams):
    """The model's scores, with no help from `run`."""
    compiled = listener()
    sent = (compiled.send(Inputs((x[SOUND], x[MOTION]))) for x in streams)
    return compiled.dequantise_output(
        np.concatenate([inference.run(compiled.network, *x) for x in sent])
    )


def part(x, steps):
    return {name: values[steps] for name, values in x.items()}
