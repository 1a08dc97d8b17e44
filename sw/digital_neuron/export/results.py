"""What the header needs to take the accelerator's outputs on to the model's own."""

import logging
import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

from digital_neuron.ir.host import Host, Port
from digital_neuron.ir.tensor import Tensor

_C_TYPES = {"float32": "float", "float64": "double", "float16": "_Float16", "bool": "_Bool"}

_log = logging.getLogger(__name__)


class Result(NamedTuple):
    """One of the model's outputs. The tail computes it in `tail_type`."""

    name: str
    shape: tuple[int, ...]
    c_type: str
    tail_type: str

    @property
    def values(self) -> int:
        return math.prod(self.shape)


@dataclass(frozen=True)
class Results:
    """`tail` is C source, whose function takes a `batch` of these `heads` and then of each output.
    `refusal` says why there is none, if there should be."""

    outputs: list[Result]
    tail: str = ""
    batch: int = 1
    heads: tuple[int, ...] = ()
    refusal: str = ""


def results(host: Host, name: str) -> Results:
    """Those of the network whose identifiers begin with `name`."""
    outputs = host.after.outputs
    plain = Results([_result(tensor, tensor.dtype) for tensor in outputs])
    if host.tail is None:
        return plain
    # The library is slow to load, and most networks have no tail.
    from digital_neuron.export.tail_code import NoCode, tail_code

    try:
        code = tail_code(host.tail.model, f"dn_{name}_tail")
    except NoCode as error:
        _log.warning(f"{name}_finish is left out, since the tail cannot be written as C: {error}")
        return replace(plain, refusal=f"the tail cannot be written as C: {error}")
    names = [head.name for head in host.heads]
    return Results(
        [_result(*each) for each in zip(outputs, code.dtypes, strict=True)],
        code.source,
        code.batch,
        tuple(map(names.index, code.inputs)),
    )


def _result(tensor: Tensor, tail_dtype: str) -> Result:
    types = (_C_TYPES.get(dtype, f"{dtype}_t") for dtype in (tensor.dtype, tail_dtype))
    return Result(tensor.name, tensor.shape, *types)


class Places(NamedTuple):
    """The elements of a sample along some of its axes, each a length and a stride."""

    axes: list[tuple[int, int]]

    @property
    def size(self) -> int:
        return math.prod(length for length, _ in self.axes)

    def offset(self, variable: str) -> str:
        """As C, the offset of the element that has this number among them."""
        terms, inner = [], 1
        for length, stride in reversed(self.axes):
            terms.append(f"{variable} / {inner}u % {length}u * {stride}u")
            inner *= length
        return " + ".join(terms) or "0"


def softmax_places(head: Port) -> tuple[Places, Places]:
    """Where each row of a head's softmax starts, and where a row's values lie from there."""
    assert head.softmax

    def along(axes: Iterable[int]) -> Places:
        shape = head.shape
        return Places([(shape[at], math.prod(shape[at + 1 :])) for at in axes if shape[at] > 1])

    axes = head.softmax[0]
    return along(at for at in range(len(head.shape)) if at not in axes), along(axes)
