"""Which class a network's outputs give."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from digital_neuron.ir.host import Host
from digital_neuron.ir.tensor import Array
from dn_models.network import Accumulating, Network

_ANY_LABEL = 2**31
_PLACES = ("ArgMax", "ArgMin", "TopK")


@dataclass(frozen=True)
class Predictor:
    """Reads a class, one of `count`, from the output of this name.

    It is the place of the `largest` value; the first `index` that the model gives; a `label` of
    the model's own, which need not count from 0; or 1 for a `probability` of over a half.
    """

    output: str
    rule: Literal["largest", "index", "label", "probability"]
    count: int

    @classmethod
    def of(cls, host: Host, network: Network | None = None) -> "Predictor":
        """Until the network is quantised, any single value is taken for a probability."""
        first, tail = host.after.outputs[0], host.tail
        origins = dict(zip(host.output_shapes, tail.origins, strict=True)) if tail else {}
        origin, count = origins.get(first.name), host.heads[0].order.size
        if origin == "TopK" and sum(length > 1 for length in first.shape) <= 1:
            for each in host.after.outputs:
                if origins[each.name] == "TopK" and each.dtype.startswith("int"):
                    return cls(each.name, "index", count)
        if first.size > 1:
            return cls(first.name, "largest", first.size)
        if np.dtype(first.dtype).kind in "iu":
            is_place = origin in _PLACES
            return cls(first.name, *(("index", count) if is_place else ("label", _ANY_LABEL)))
        if network is None or origin == "Sigmoid" or first.dtype == "bool":
            return cls(first.name, "probability", 2)
        names = [head.name for head in host.heads]
        if first.name in names and _is_probability(host, network, names.index(first.name)):
            return cls(first.name, "probability", 2)
        return cls(first.name, "largest", 1)

    def __call__(self, outputs: Mapping[str, Array]) -> Array:
        flat = outputs[self.output].reshape(len(outputs[self.output]), -1)
        if self.rule == "largest":
            return flat.argmax(axis=1)
        return (flat[:, 0] > 0.5 if self.rule == "probability" else flat[:, 0]).astype(np.int64)


def _is_probability(host: Host, network: Network, number: int) -> bool:
    """Whether a head comes from a table that holds nothing outside 0 to 1, as a sigmoid's does."""
    layer, encoding = network.layers[network.outputs[number] - 1], host.heads[number].encoding
    if not isinstance(layer, Accumulating) or not layer.requant or layer.requant.table is None:
        return False
    reals = encoding.decode(layer.requant.table.reshape(-1, 1))
    return bool(np.abs(reals - 0.5).max() <= 0.5 + np.abs(encoding.scale).max())
