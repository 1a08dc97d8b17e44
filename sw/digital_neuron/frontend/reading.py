"""Pass: read a model file of either format as one ONNX model."""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Protocol

import onnx

from digital_neuron.frontend.ends import Ends
from digital_neuron.frontend.model_file import is_tflite, read_bytes
from digital_neuron.frontend.onnx_file import OnnxFile
from digital_neuron.frontend.state import Carried, Values


class FrontEnd(Protocol):
    """A file of one format. Its methods raise CannotRun if its interpreter refuses it.

    A batch has the inputs that are not state. Streams begin at the batches `starts`.
    """

    interpreter: str
    files: list[Path]
    model: onnx.ModelProto
    """One step, in standard operators, with its shapes fixed and the outputs asked for."""

    @property
    def state(self) -> Sequence[Carried]: ...

    @property
    def recurrent(self) -> Collection[str]:
        """The values that are given by cells and loops which `model` spells out."""

    @property
    def aliases(self) -> Mapping[str, str]:
        """The inputs' names, by any others that the file has for them."""

    def run(self, batches: Sequence[Values], starts: Collection[int] = (0,)) -> Sequence[Values]:
        """The interpreter's values of the outputs that are not fed back, for each batch."""

    def check_conversion(self, batches: Sequence[Values], starts: Collection[int] = (0,)) -> None:
        """Raise CheckError unless the model computes what the file does."""


def read(path: Path, ends: Ends) -> FrontEnd:
    content = read_bytes(path)
    if is_tflite(path, content):
        # LiteRT's libraries take time and memory to load, so an ONNX file does without.
        from digital_neuron.frontend.tflite import TfliteFile

        return TfliteFile(path, content, ends)
    return OnnxFile(path, content, ends)
