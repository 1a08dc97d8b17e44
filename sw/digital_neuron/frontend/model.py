"""A user's model file: its float graph, and its own interpreter to hold that graph to."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import numpy as np
import onnx

from digital_neuron.frontend import check, synthetic
from digital_neuron.frontend.model_file import is_tflite, read_bytes
from digital_neuron.frontend.onnx_file import OnnxFile
from digital_neuron.frontend.operators.conversions import integer_range
from digital_neuron.frontend.translate import Translation, translate
from digital_neuron.ir.graph import Graph
from digital_neuron.ir.onnx.session import CannotRun
from digital_neuron.ir.tensor import Array, Reals
from digital_neuron.messages.errors import UserError

_STEPWISE_BATCHES = 4
"""A conversion is checked at every tensor, which takes memory, and a fault shows on few samples."""

_log = logging.getLogger(__name__)


class FrontEnd(Protocol):
    """A file of one format. Its methods raise CannotRun if its interpreter refuses it."""

    interpreter: str
    files: list[Path]
    model: onnx.ModelProto
    """Of standard operators, with the input's shape fixed and the outputs that were asked for."""

    def run(self, batches: Sequence[Array]) -> list[dict[str, Array]]:
        """The interpreter's values of the model's outputs, for each batch."""

    def check_conversion(self, batches: Sequence[Array]) -> None:
        """Raise CheckError unless the model computes what the file does."""


@dataclass(frozen=True, eq=False)
class Model:
    """Samples `x` are what the interpreter takes: for an int8 file, numbers from -128 to 127."""

    path: Path
    graph: Graph
    front_end: FrontEnd
    translation: Translation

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
        if ends := integer_range(self.translation.input_dtype):
            return float(ends[0]), float(ends[1])
        is_quantised = synthetic.is_quantised(self.front_end.model)
        return synthetic.clipped_range(self.graph) if is_quantised else None

    def check(self, x: Reals) -> None:
        """Raise CheckError unless the graph computes what the file does on these samples."""
        x = self._taken(x)
        try:
            batches = check.batches_of(self.translation, x)[:_STEPWISE_BATCHES]
            with np.errstate(all="ignore"):
                self.front_end.check_conversion(batches)
        except CannotRun as error:
            _log.warning(
                f"{self.path}: the import could not be checked, since {self.interpreter} "
                f"refuses the file: {error}"
            )
        check.check_graph(self.path, self.front_end.model, self.translation, self.graph, x)

    def reference(self, x: Reals) -> dict[str, Array]:
        """The interpreter's outputs by name, samples first, or the graph's if it refuses the file.

        A quantised output is given as the real values that it stands for.
        """
        x = self._taken(x)
        try:
            results = self.front_end.run(check.batches_of(self.translation, x))
        except CannotRun:
            return check.evaluated(self.graph, x)
        rows = check.by_sample(self.translation, results, len(x))
        return {
            name: rows[name].reshape(len(x), *like.shape[1:]).astype(like.dtype)
            for name, like in check.evaluated(self.graph, x[:1]).items()
        }

    def rounded_graph(self) -> Graph | None:
        """The graph with all the file's rounding of activations, if it has any and that imports."""
        if not synthetic.is_quantised(self.front_end.model):
            return None
        try:
            return translate(self.front_end.model, self.path, keep_rounding=True).graph
        except UserError:
            return None

    def synthetic_samples(self, count: int) -> Reals | None:
        """Made-up inputs over the input's whole range. None unless the file is quantised."""
        model, ends = self.front_end.model, self.input_range
        if ends is None or not synthetic.is_quantised(model):
            return None
        is_integer = integer_range(self.translation.input_dtype) is not None
        zero = synthetic.input_zero_point(model) if is_integer else 0.0
        return self._taken(synthetic.samples(self.graph, count, ends, zero))

    def _taken(self, x: Reals) -> Reals:
        """The samples as the input's type holds them."""
        dtype = self.translation.input_dtype
        if ends := integer_range(dtype):
            x = np.clip(np.rint(x), *ends)
        with np.errstate(all="ignore"):
            return np.asarray(x).astype(dtype, copy=False).astype(np.float32, copy=False)


def read_model(
    path: Path | str, input_shape: Sequence[int] | None = None, cut_at: Sequence[str] = ()
) -> Model:
    """Import an ONNX or a TFLite file. A UserError lists every node that cannot be imported.

    `input_shape` fixes the input's dynamic axes, in the file's order, with or without the batch.
    `cut_at` names tensors to take as the outputs, in place of the file's own.
    """
    path = Path(path)
    content = read_bytes(path)
    front_end: FrontEnd
    if is_tflite(path, content):
        # LiteRT's libraries take time and memory to load, so an ONNX file does without.
        from digital_neuron.frontend.tflite import TfliteFile

        front_end = TfliteFile(path, content, input_shape, cut_at)
    else:
        front_end = OnnxFile(path, content, input_shape, cut_at)
    translation = translate(front_end.model, path)
    return Model(path, translation.graph, front_end, translation)
