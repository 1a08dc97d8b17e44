"""The front end for ONNX files, whose interpreter is onnxruntime."""

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

from digital_neuron.importer import ends
from digital_neuron.importer.model_file import read_onnx
from digital_neuron.importer.runtime import CannotRun, Runner, pads_wrongly, session
from digital_neuron.importer.view import Array


class OnnxFile:
    interpreter = "onnxruntime"

    def __init__(
        self, path: Path, content: bytes, input_shape: Sequence[int] | None, cut_at: Sequence[str]
    ) -> None:
        written, external = read_onnx(path, content)
        self.files = [path, *external]
        self._path = path
        ends.fix_input(path, written, input_shape)
        self._written = ends.cut(path, written, cut_at)
        self.model = self._written

    @cached_property
    def _session(self) -> Runner:
        if any(map(pads_wrongly, self._written.graph.node)):
            raise CannotRun("it gets this kind of SAME padding wrong")
        return session(self._written)

    def _feeds(self, batch: Array) -> dict[str, Array]:
        return {value.name: batch for value in ends.fed_inputs(self._written)}

    def run(self, batches: Sequence[Array]) -> list[dict[str, Array]]:
        names = [output.name for output in self._written.graph.output]
        return [dict(zip(names, self._session(self._feeds(b)), strict=True)) for b in batches]

    def check_conversion(self, batches: Sequence[Array]) -> None:
        pass
