"""The front end for ONNX files, whose interpreter is onnxruntime."""

import logging
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

import numpy as np
import onnx

from digital_neuron.frontend import ends, ort
from digital_neuron.frontend.model_file import read_onnx
from digital_neuron.frontend.ordering import live_nodes
from digital_neuron.frontend.ort import blocked
from digital_neuron.frontend.ort.quantised import unsign_weights
from digital_neuron.frontend.stepwise import FLOAT_TOLERANCE, ONE_STEP, Steps, rms
from digital_neuron.ir.onnx.session import CannotRun, Runner, pads_wrongly, session
from digital_neuron.ir.tensor import Array
from digital_neuron.messages.errors import UserError

_log = logging.getLogger(__name__)


class OnnxFile:
    interpreter = "onnxruntime"

    def __init__(
        self, path: Path, content: bytes, input_shape: Sequence[int] | None, cut_at: Sequence[str]
    ) -> None:
        self._path = path
        written, external = read_onnx(path, content)
        self.files = [path, *external]
        ends.fix_input(path, written, input_shape)
        try:
            self._rewriting = ort.rewrite(written)
            unsign_weights(written)
        except ValueError as error:
            raise UserError(f"{path}: is corrupt: {error}") from error
        self.model = ends.cut(path, self._rewriting.model if self._rewriting else written, cut_at)
        own = {name for node in written.graph.node for name in node.output}
        outputs = [output.name for output in self.model.graph.output]
        if self._rewriting and cut_at and own - self._rewriting.changed >= set(outputs):
            written = ends.ending_at(written, outputs)
        elif cut_at:  # A value that only the rewritten model has is that model's to give.
            written, self._rewriting = self.model, None
        self._written = written
        if _is_blocked(written) and not _is_blocked(self.model):
            _log.warning(
                f"{path}: onnxruntime's optimiser laid it out for one kind of processor. It is "
                f"read as for this one, in blocks of {blocked.block()} channels, which is wrong if "
                "it was optimised on another: then give the original file"
            )

    @cached_property
    def _session(self) -> Runner:
        return _faithful_session(self._written)

    def _feeds(self, batch: Array) -> dict[str, Array]:
        return {value.name: batch for value in ends.fed_inputs(self._written)}

    def run(self, batches: Sequence[Array]) -> list[dict[str, Array]]:
        names = [output.name for output in self._written.graph.output]
        return [dict(zip(names, self._session(self._feeds(b)), strict=True)) for b in batches]

    def check_conversion(self, batches: Sequence[Array]) -> None:
        if self._rewriting is None:
            return
        changed, gains = self._rewriting.changed, self._rewriting.gains
        nodes = live_nodes(self._written.graph)
        names = [name for node in nodes for name in node.output if name]
        run, steps = _faithful_session(ends.ending_at(self._written, names)), None
        for feeds in map(self._feeds, batches):
            values = feeds | dict(zip(names, run(feeds), strict=True))
            seen, allowed = {}, {}
            for node in nodes:
                if node.op_type == "DynamicQuantizeLinear":
                    integers, scale, zero = (values[name] for name in node.output)
                    seen[node.output[0]] = (integers.astype(np.float32) - zero) * scale
                for name in set(node.output) - changed:
                    if isinstance(values.get(name), np.ndarray):
                        inputs = [values[n] for n in node.input if n in values]
                        seen[name] = values[name]
                        allowed[name] = _allowed(seen[name], inputs, gains.get(name, 0.0))
            steps = steps or Steps(self._path, self.model, seen)
            steps.check(feeds, seen, allowed)


def _is_blocked(model: onnx.ModelProto) -> bool:
    return any(node.domain == blocked.DOMAIN for node in model.graph.node)


def _faithful_session(model: onnx.ModelProto) -> Runner:
    if any(map(pads_wrongly, model.graph.node)):
        raise CannotRun("it gets this kind of SAME padding wrong")
    return session(model)


def _allowed(result: Array, inputs: list[Array], gain: float) -> float:
    """The RMS difference that one node's own rounding accounts for."""
    if result.dtype.kind != "f":
        return ONE_STEP if result.dtype.itemsize <= 2 and result.dtype != bool else 0.0
    reals = [x for x in inputs if isinstance(x, np.ndarray) and x.dtype.kind == "f"]
    share = max(FLOAT_TOLERANCE, 4 * float(np.finfo(result.dtype).eps))
    step = float(np.ptp(np.append(reals[0], 0))) / 255 if gain else 0.0
    return share * float(np.max([rms(x) for x in [result, *reals]])) + step * gain
