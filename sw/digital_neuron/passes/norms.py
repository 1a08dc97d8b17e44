"""Pass: find the norms of pixels, however they are spelt, and let a softmax divide last."""

from dataclasses import replace

import numpy as np

from digital_neuron.ir import ops
from digital_neuron.ir.graph import Graph
from digital_neuron.ir.operation import MapOperation
from digital_neuron.ir.partitioned import PartitionedGraph
from digital_neuron.ir.tensor import Reals, Tensor
from digital_neuron.passes.calibration import FEWEST_SAMPLES, Calibration
from digital_neuron.passes.folding import Makers, fold
from dn_models.window import Window

_TOLERANCE = 0.01
"""The relative error within which a factor is taken for an inverse norm."""
_REACH = 16
"""The most tensors that are looked back through."""


def take_norms(
    whole: PartitionedGraph[MapOperation], samples: Calibration
) -> PartitionedGraph[MapOperation]:
    """Spelt out in bytes, a norm is too coarse for tokens whose lengths differ widely.

    A factor of a Product is one if it is spread from a value for each pixel, and on the samples
    that is one over the length of a tensor that it comes from.
    """
    graph = whole.accelerator
    products = dict.fromkeys(each for each in graph.operations if isinstance(each, ops.Product))
    suspects = {
        factor: [other, *_squared_for(graph, spread.inputs[0])]
        for each in products
        for other, factor in (each.inputs, each.inputs[::-1])
        if (spread := _spread_by(graph, factor))
    }
    needed, found = {t for key, ts in suspects.items() for t in (key, *ts)}, dict[Tensor, Reals]()
    values = graph.values(samples.inputs(whole.host, min(FEWEST_SAMPLES, samples.fitted)))
    while len(found) < len(needed):
        tensor, value = next(values)
        found |= {tensor: value} if tensor in needed else {}
    norms: dict[Tensor, tuple[ops.InverseNorm, Reals]] = {}
    for factor, sources in suspects.items():
        fits = (_fitted(factor.name, x, found[x], found[factor]) for x in sources)
        norms |= {factor: fit} if (fit := next(filter(None, fits), None)) else {}
    makers: Makers = {}
    for tensor, maker in graph.makers.items():
        if maker in products and len(factors := [t for t in maker.inputs if t in norms]) == 1:
            norm, gains = norms[factors[0]]
            inputs = tuple(norm.output if t in norms else t for t in maker.inputs)
            product = ops.Product(maker.name, inputs)
            makers |= {norm.output: norm, product.output: product}
            maker = ops.Add(maker.name, product.outputs, gains[None], 0 * gains)
        makers[tensor] = maker
    graph = fold(graph.rebuilt(makers)) if norms else graph
    return replace(whole, accelerator=_dividing_last(graph))


def _behind(graph: Graph[MapOperation], tensor: Tensor) -> MapOperation | None:
    """Its maker, past any clips and scalings."""
    maker = graph.makers.get(tensor)
    while isinstance(maker, ops.Clip) or ops.is_rescaling(maker):
        maker = graph.makers.get(maker.inputs[0])
    return maker


def _spread_by(graph: Graph[MapOperation], factor: Tensor) -> ops.Conv | None:
    maker = _behind(graph, factor)
    if isinstance(maker, ops.Conv) and maker.window == Window():
        return maker if factor.pixels > 1 == maker.inputs[0].channels else None
    return None


def _squared_for(graph: Graph[MapOperation], statistic: Tensor) -> list[Tensor]:
    """The tensors whose squares may go into a value for each pixel."""
    sources, seen, pending = list[Tensor](), {statistic}, [statistic]
    while pending and len(seen) < _REACH:
        maker = _behind(graph, tensor := pending.pop())
        if maker and tensor.shape == statistic.shape:
            pending += [each for each in maker.inputs if each not in seen]
            seen.update(maker.inputs)
        elif isinstance(maker, ops.Pointwise | ops.Product):
            sources += maker.inputs[:1] * (maker.output.shape[:2] == statistic.shape[:2])
    return sources


def _fitted(
    name: str, source: Tensor, x: Reals, factor: Reals
) -> tuple[ops.InverseNorm, Reals] | None:
    """The norm, and a gain for each channel, that give the factor."""
    sums = np.square(x, dtype=np.float64).sum(axis=3).ravel()
    factors = factor.reshape(len(sums), -1).astype(np.float64)
    strongest = factors[:, np.abs(factors[0]).argmax()]
    terms = np.stack([sums, np.ones_like(sums)], axis=1) * strongest[:, None] ** 2
    if not np.isfinite(terms).all():
        return None
    slope, epsilon = np.linalg.lstsq(terms, np.ones_like(sums), rcond=None)[0]
    epsilon = max(epsilon, 1e-12 * slope * sums.mean())
    ratios = factors * np.sqrt(slope * sums + epsilon)[:, None]
    gains = np.median(ratios, axis=0)
    if not (
        slope > 0 and np.sqrt(np.mean((ratios - gains) ** 2)) <= _TOLERANCE * abs(gains).mean()
    ):
        return None
    settings = (np.full((1, source.channels), slope, np.float32), float(epsilon), len(gains))
    return ops.InverseNorm(name, (source,), 2, *settings), gains.astype(np.float32)


def _dividing_last(graph: Graph[MapOperation]) -> Graph[MapOperation]:
    """Probabilities that share a total of one would each have only a few of a byte's values. So
    the exponentials themselves weigh the values, and the result is divided by their sum.
    """
    makers: Makers = {}
    for tensor, maker in graph.makers.items():
        product = graph.makers.get(maker.inputs[0])
        if isinstance(maker, ops.MatMul) and isinstance(product, ops.Product):
            exponentials, norm = product.inputs[0], graph.makers.get(product.inputs[1])
            if isinstance(norm, ops.InverseNorm) and (norm.power, len(norm.weights)) == (
                1,
                maker.groups,
            ):
                sums = replace(maker, inputs=(exponentials, maker.inputs[1]), fine=True, outputs=())
                norm = replace(norm, spread=tensor.channels // maker.groups, outputs=())
                makers |= {sums.output: sums, norm.output: norm}
                maker = ops.Product(f"{maker.name} (divide)", (sums.output, norm.output))
        makers[tensor] = maker
    return graph.rebuilt(makers) if len(makers) > len(graph.makers) else graph
