"""Pass: read a model file of either format as one ONNX model."""

from collections.abc import Sequence
from pathlib import Path
from typing import Protocol

import onnx

from digital_neuron.frontend.model_file import is_tflite, read_bytes
from digital_neuron.frontend.onnx_file import OnnxFile
from digital_neuron.ir.tensor import Array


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


def read(path: Path, input_shape: Sequence[int] | None, cut_at: Sequence[str]) -> FrontEnd:
    """`input_shape` fixes the input's dynamic axes, in the file's order, with or without the batch.

    `cut_at` names tensors to take as the outputs, in place of the file's own.
    """
    content = read_bytes(path)
    if is_tflite(path, content):
        # LiteRT's libraries take time and memory to load, so an ONNX file does without.
        from digital_neuron.frontend.tflite import TfliteFile

        return TfliteFile(path, content, input_shape, cut_at)
    return OnnxFile(path, content, input_shape, cut_at)
