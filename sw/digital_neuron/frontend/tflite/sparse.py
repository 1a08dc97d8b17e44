"""Expand a pruned TFLite constant.

The tensor's axes, some split into blocks, are the levels of a tree. At a dense level each node has
every child. At a compressed one, `segments` says which run of `indices` are a node's children.
The stored values are the leaves, in order.
"""

import math
from typing import Any

import numpy as np
from ai_edge_litert import schema_py_generated as schema

from digital_neuron.ir.tensor import Array


def _indices(kind: int, table: Any) -> Array:
    vector = schema.SparseIndexVectorCreator(kind, table)
    if vector is None or vector.values is None:
        raise ValueError("a compressed level has no indices")
    return np.asarray(vector.values, np.int64)


def densify(sparsity: Any, values: Array, shape: tuple[int, ...]) -> Array:
    """A ValueError or an IndexError says that the tree does not describe such a tensor."""
    rank, blocked = len(shape), sparsity.BlockMapLength()
    if blocked > rank or {sparsity.TraversalOrderLength(), sparsity.DimMetadataLength()} != {
        rank + blocked
    }:
        raise ValueError("the levels are not the axes and their blocks")
    order = [sparsity.TraversalOrder(level) for level in range(rank + blocked)]
    levels = [sparsity.DimMetadata(level) for level in range(rank + blocked)]
    strides = [math.prod(shape[axis + 1 :]) for axis in range(rank)]
    for number in range(blocked):
        axis = sparsity.BlockMap(number)
        strides.append(strides[axis])
        strides[axis] *= levels[order.index(rank + number)].DenseSize()
    places = np.zeros(1, np.int64)
    for axis, level in zip(order, levels, strict=True):
        if level.Format() == schema.DimensionType.DENSE:
            if not 0 < len(places) * level.DenseSize() <= math.prod(shape):
                raise ValueError("a level is larger than the tensor")
            places = np.add.outer(places, np.arange(level.DenseSize()) * strides[axis]).ravel()
        else:
            counts = np.diff(_indices(level.ArraySegmentsType(), level.ArraySegments()))
            indices = _indices(level.ArrayIndicesType(), level.ArrayIndices())
            if counts.sum() != len(indices):
                raise ValueError("the segments do not cover the indices")
            places = np.repeat(places, counts) + indices * strides[axis]
    dense = np.zeros(math.prod(shape), values.dtype)
    dense[places] = values[: len(places)]
    return dense.reshape(shape)
