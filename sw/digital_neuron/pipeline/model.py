"""A user's model file: its float graph, and its own interpreter to hold that graph to."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from digital_neuron.frontend import check, synthetic
from digital_neuron.frontend.operators.conversions import integer_range
from digital_neuron.frontend.reading import FrontEnd
from digital_neuron.frontend.signature import Signature
from digital_neuron.ir.onnx.session import CannotRun
from digital_neuron.ir.operation import MapOperation
from digital_neuron.ir.partitioned import PartitionedGraph
from digital_neuron.ir.tensor import Array, Reals
from digital_neuron.messages.errors import UserError
from digital_neuron.quality.verdict import Reference

_STEPWISE_BATCHES = 4
"""A conversion is checked at every tensor, which takes memory, and a fault shows on few samples."""

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Model:
    """Samples `x` are what the interpreter takes: for an int8 file, numbers from -128 to 127."""

    path: Path
    graph: PartitionedGraph[MapOperation]
    front_end: FrontEnd
    signature: Signature
    translated: Callable[[bool], PartitionedGraph[MapOperation]]
    """Imports it afresh, with all the file's rounding of activations or without."""

    @property
    def interpreter(self) -> str:
        return self.front_end.interpreter

    @property
    def files(self) -> list[Path]:
        """The model and its external data."""
        return self.front_end.files

    @property
    def input_range(self) -> tuple[float, float] | None:
        """What the input can hold, if it is an integer or the file quantises it."""
        if ends := integer_range(self.signature.input_dtype):
            return float(ends[0]), float(ends[1])
        is_quantised = synthetic.is_quantised(self.front_end.model)
        return synthetic.clipped_range(self.graph.accelerator) if is_quantised else None

    def check(self, x: Reals) -> None:
        """Raise CheckError unless the graph computes what the file does on these samples."""
        x = self._taken(x)
        try:
            batches = self.signature.batches_of(x)[:_STEPWISE_BATCHES]
            with np.errstate(all="ignore"):
                self.front_end.check_conversion(batches)
        except CannotRun as error:
            _log.warning(
                f"{self.path}: the import could not be checked, since {self.interpreter} "
                f"refuses the file: {error}"
            )
        source = check.Source(self.path, self.front_end.model, self.signature, self.translated)
        check.check_graph(source, self.graph, x)

    def reference(self, x: Reals) -> dict[str, Array]:
        """The interpreter's outputs by name, samples first, or the graph's if it refuses the file.

        A quantised output is given as the real values that it stands for.
        """
        x = self._taken(x)
        try:
            results = self.front_end.run(self.signature.batches_of(x))
        except CannotRun:
            return self.graph.run(x)
        rows = self.signature.by_sample(results, len(x))
        return {
            name: rows[name].reshape(len(x), *like.shape[1:]).astype(like.dtype)
            for name, like in self.graph.run(x[:1]).items()
        }

    @property
    def as_reference(self) -> Reference:
        steps = synthetic.output_steps(self.front_end.model)
        return Reference(self.reference, steps, self.signature.integer_bits)

    def rounded_graph(self) -> PartitionedGraph[MapOperation] | None:
        """The graph with all the file's rounding of activations, if it has any and that imports."""
        if not synthetic.is_quantised(self.front_end.model):
            return None
        try:
            return self.translated(True)
        except UserError:
            return None

    def synthetic_samples(self, count: int) -> Reals | None:
        """Made-up inputs over the input's whole range. None unless the file is quantised."""
        model, ends = self.front_end.model, self.input_range
        if ends is None or not synthetic.is_quantised(model):
            return None
        is_integer = integer_range(self.signature.input_dtype) is not None
        zero = synthetic.input_zero_point(model) if is_integer else 0.0
        return self._taken(synthetic.samples(self.graph.input, count, ends, zero))

    def _taken(self, x: Reals) -> Reals:
        """The samples as the input's type holds them."""
        dtype = self.signature.input_dtype
        if ends := integer_range(dtype):
            x = np.clip(np.rint(x), *ends)
        with np.errstate(all="ignore"):
            return np.asarray(x).astype(dtype, copy=False).astype(np.float32, copy=False)
