"""The element's sequences and tests."""

import itertools
from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from dn_models.element import LANES
from dn_tb.base import corners
from dn_tb.base.components import Sequence
from dn_tb.base.test import BenchTest
from dn_tb.element.env import ElementEnv, negative_terms
from dn_tb.element.item import DotProduct


class RandomVectors(Sequence):
    def items(self) -> Iterator[DotProduct]:
        for _ in range(self.context.length(400, 100)):
            yield DotProduct.create().randomize(self.rng)


class Corners(Sequence):
    def items(self) -> Iterator[DotProduct]:
        every = corners.weight_range(self.context.weight_bits)
        for x, weight in itertools.product((0, 1, 255), (every[0], -1, 0, 1, every[-1])):
            yield DotProduct.create(x=np.full(LANES, x), weights=np.full(LANES, weight))
        yield from self._every_num_p(every)
        for weight in every[:: self.context.length(1, 8)]:
            yield DotProduct.create(
                x=self.rng.integers(1, 256, LANES), weights=np.full(LANES, weight)
            )
            yield DotProduct.create(x=np.full(LANES, 255), weights=np.full(LANES, weight))

    def _every_num_p(self, every: corners.Lanes) -> Iterator[DotProduct]:
        """Make one more term negative each time, in a random lane that still has one to give."""
        counts = negative_terms(self.context.weight_bits)[every]
        order = self.rng.permutation(np.arange(LANES).repeat(counts.max()))
        for total in range(len(order) + 1):
            wanted = np.bincount(order[:total], minlength=LANES)
            weights = np.array([self.rng.choice(every[counts == count]) for count in wanted])
            yield DotProduct.create(x=self.rng.integers(256, size=LANES), weights=weights)
            yield DotProduct.create(x=np.zeros(LANES, np.int64), weights=weights)


class EveryProduct(Sequence):
    """Every pair of an input and a weight, 25 at a time in random order."""

    def items(self) -> Iterator[DotProduct]:
        every = corners.weight_range(self.context.weight_bits)
        pairs = self.rng.permutation(len(every) * 256)
        vectors = np.resize(pairs, (-(-len(pairs) // LANES), LANES))
        for vector in vectors[: self.context.length(len(vectors), 100)]:
            yield DotProduct.create(x=vector % 256, weights=every[vector // 256])


class ElementTest(BenchTest):
    bench = "element"
    env_type = ElementEnv
    sequence_type: ClassVar[type[Sequence]]

    async def stimulus(self) -> None:
        await self.sequence_type(self.context).start(self.env.agent.sequencer)


class ElementRandom(ElementTest):
    """Random dot products, weighted toward the corners."""

    name = "element_random"
    sequence_type = RandomVectors


class ElementCorners(ElementTest):
    """The extreme sums, every weight in every lane, and every NUM_P, also with inputs of 0."""

    name = "element_corners"
    random = False
    sequence_type = Corners


class MbsExhaustive(ElementTest):
    """Every input times every weight."""

    name = "mbs_exhaustive"
    random = False
    sequence_type = EveryProduct
