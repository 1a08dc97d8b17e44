"""A user's model file: its float graph, and its own interpreter to hold that graph to."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from digital_neuron.frontend import check, synthetic
from digital_neuron.frontend.operators.conversions import FLOAT_EPSILON, integer_range
from digital_neuron.frontend.reading import FrontEnd
from digital_neuron.frontend.signature import Import, Signature
from digital_neuron.frontend.state import starts_of
from digital_neuron.ir.inputs import Inputs
from digital_neuron.ir.onnx.session import CannotRun
from digital_neuron.ir.operation import MapOperation
from digital_neuron.ir.partitioned import PartitionedGraph
from digital_neuron.ir.tensor import Array, Reals
from digital_neuron.messages.errors import UserError
from digital_neuron.quality.verdict import Reference

_STEPWISE_BATCHES, _STEPWISE_STEPS = 4, 24
"""A conversion is checked at every tensor, which takes memory, and a fault shows on few samples."""

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Model:
    """Samples `x` are what the interpreter takes: for an int8 file, numbers from -128 to 127.

    A plain array serves for a model with one input.
    """

    path: Path
    graph: PartitionedGraph[MapOperation]
    front_end: FrontEnd
    signature: Signature
    translated: Callable[[bool], Import]
    """Imports it afresh, with all the file's rounding of activations or without."""

    @property
    def interpreter(self) -> str:
        return self.front_end.interpreter

    @property
    def files(self) -> list[Path]:
        """The model and its external data."""
        return self.front_end.files

    @property
    def input_ranges(self) -> list[tuple[float, float] | None]:
        """What each input can hold, if it is an integer or the file quantises it."""
        graph, is_quantised = self.graph.accelerator, synthetic.is_quantised(self.front_end.model)
        ranges: list[tuple[float, float] | None] = []
        for fed, tensor in zip(self.signature.inputs, graph.given, strict=True):
            if ends := integer_range(fed.dtype):
                ranges.append((float(ends[0]), float(ends[1])))
            else:
                ranges.append(synthetic.clipped_range(graph, tensor) if is_quantised else None)
        return ranges

    @property
    def input_range(self) -> tuple[float, float] | None:
        """The first's."""
        return self.input_ranges[0]

    def check(self, x: Array | Inputs) -> None:
        """Raise CheckError unless the graph computes what the file does on these samples."""
        x, file = self._taken(x), self.front_end
        count = _STEPWISE_STEPS if file.state else _STEPWISE_BATCHES * self.signature.batch_size
        try:
            with np.errstate(all="ignore"):
                file.check_conversion(self.signature.batches_of(x[:count]), starts_of(x))
        except CannotRun as error:
            _log.warning(
                f"{self.path}: the import could not be checked, since {self.interpreter} "
                f"refuses the file: {error}"
            )
        source = check.Source(self.path, file.model, self.signature, file.state, self.translated)
        check.check_graph(source, self.graph, x)

    def reference(self, x: Array | Inputs) -> dict[str, Array]:
        """The interpreter's outputs by name, samples first, or the graph's if it refuses the file.

        A quantised output is given as the real values that it stands for. State is fed back.
        """
        x = self._taken(x)
        try:
            results = self.front_end.run(self.signature.batches_of(x), starts_of(x))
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
        is_litert, signature = self.interpreter == "LiteRT", self.signature
        is_narrow = signature.epsilon > FLOAT_EPSILON["float32"]
        may_round = is_litert or is_narrow or synthetic.is_quantised(self.front_end.model)
        return Reference(self.reference, steps, signature.integer_bits, is_litert, may_round)

    def rounded_graph(self) -> PartitionedGraph[MapOperation] | None:
        """The graph with all the file's rounding of activations, if it has any and that imports."""
        if not synthetic.is_quantised(self.front_end.model):
            return None
        try:
            return self.translated(True).graph
        except UserError:
            return None

    def synthetic_samples(self, count: int) -> Reals | Inputs | None:
        """Made-up samples over each input's whole range. None unless the file is quantised."""
        model, arrays = self.front_end.model, list[Reals]()
        ports = zip(self.signature.inputs, self.graph.host.inputs, self.input_ranges, strict=True)
        for fed, port, ends in ports:
            if ends is None or not synthetic.is_quantised(model):
                return None
            zero = synthetic.input_zero_point(model, fed.name) if integer_range(fed.dtype) else 0.0
            arrays.append(synthetic.samples(port, count, ends, zero, seed=len(arrays)))
        x = self._taken(Inputs(tuple(arrays)))
        return x if len(arrays) > 1 else x.arrays[0]

    def _taken(self, x: Array | Inputs) -> Inputs:
        """The samples as the inputs' types hold them."""
        x, arrays = Inputs.of(x), []
        for fed, array in zip(self.signature.inputs, x.arrays, strict=True):
            if ends := integer_range(fed.dtype):
                array = np.clip(np.rint(array), *ends)
            with np.errstate(all="ignore"):
                arrays.append(array.astype(fed.dtype, copy=False).astype(np.float32, copy=False))
        return Inputs(tuple(arrays), x.starts)
