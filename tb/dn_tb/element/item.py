"""The element's sequence item."""

from numpy.random import Generator

from dn_models.element import LANES
from dn_models.geometry import Hardware
from dn_tb.base import corners
from dn_tb.stimulus.declarations import Rand
from dn_tb.stimulus.item import Item


def input_lanes(shape: tuple[int, ...]) -> Rand:
    return Rand("Each lane's input", range(256), lambda _, rng: corners.inputs(rng, shape), shape)


def weight_lanes(shape: tuple[int, ...]) -> Rand:
    def legal(hardware: Hardware) -> range:
        return range(-(half := 2 ** (hardware.weight_bits - 1)), half)

    def distribution(item: Item, rng: Generator) -> corners.Lanes:
        return corners.weights(rng, shape, item.hardware.weight_bits)

    return Rand("Each lane's weight", legal, distribution, shape)


class DotProduct(Item):
    """An input and a weight for each of an element's 25 lanes."""

    label = "dot_product"

    x = input_lanes((LANES,))
    weights = weight_lanes((LANES,))
