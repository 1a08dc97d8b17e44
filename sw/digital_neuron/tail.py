"""The tail: what the host computes from the accelerator's outputs to get the file's own."""

from collections.abc import Mapping
from dataclasses import dataclass

from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Tail:
    """A serialised ONNX graph from one sample of each head, by name, to the file's outputs."""

    model: bytes

    def check(self, heads: Mapping[str, tuple[int, ...]]) -> None:
        """Raise ValueError unless the graph is safe to run on heads of these names and shapes."""
        raise ValueError("this release runs no tail")

    def run(self, heads: Mapping[str, NDArray]) -> dict[str, NDArray]:
        """The file's outputs in its own order. Samples come first in every array."""
        raise ValueError("this release runs no tail")
