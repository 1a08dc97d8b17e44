"""The connected components of a relation."""

from collections import defaultdict
from collections.abc import Iterable
from typing import TypeVar

import numpy as np

from digital_neuron.ir.tensor import Array

Item = TypeVar("Item")


def least_connected(count: int, left: Array, right: Array) -> Array:
    """For each of `count` numbers, the least that a chain of these pairs joins it to."""
    least = np.arange(count)
    while (least[left] != least[right]).any():
        ends = np.sort([least[left], least[right]], axis=0)
        np.minimum.at(least, ends[1], ends[0])
        while (least != least[least]).any():
            least = least[least]
    return least


def components(items: Iterable[Item], joined: Iterable[Iterable[Item]]) -> list[list[Item]]:
    """The items in groups, in their own order, such that each of `joined` lies within one."""
    numbers = {item: number for number, item in enumerate(items)}
    sets = ([numbers[item] for item in each] for each in joined)
    pairs = np.array([(each[0], other) for each in sets for other in each], np.intp).reshape(-1, 2)
    groups = defaultdict(list)
    for item, least in zip(numbers, least_connected(len(numbers), *pairs.T), strict=True):
        groups[least].append(item)
    return list(groups.values())
