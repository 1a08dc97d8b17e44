"""The front end for ONNX files, whose interpreter is onnxruntime."""

import logging
from collections.abc import Collection, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np
import onnx

from digital_neuron.frontend import ends, onnx_ends, ort
from digital_neuron.frontend.model_file import read_onnx
from digital_neuron.frontend.ordering import live_nodes
from digital_neuron.frontend.ort import blocked
from digital_neuron.frontend.ort.quantised import unsign_weights
from digital_neuron.frontend.state import Values, closed_loop
from digital_neuron.frontend.stepwise import FLOAT_TOLERANCE, ONE_STEP, Steps, rms
from digital_neuron.ir.onnx.session import CannotRun, Runner, by_name, pads_wrongly, session
from digital_neuron.ir.tensor import Array
from digital_neuron.messages.errors import UserError

_log = logging.getLogger(__name__)


class OnnxFile:
    interpreter = "onnxruntime"
    recurrent = ()

    def __init__(self, path: Path, content: bytes, wishes: ends.Ends) -> None:
        self._path = path
        self.aliases: dict[str, str] = {}
        written, external = read_onnx(path, content)
        self.files = [path, *external]
        try:
            state = onnx_ends.apply(path, written, wishes)
            self._rewriting = ort.rewrite(written)
            unsign_weights(written)
        except (ValueError, KeyError) as error:
            raise UserError(f"{path}: is corrupt: {error}") from error
        model = self._rewriting.model if self._rewriting else written
        self.model, self.state = ends.cut(path, model, wishes.cut_at, state)
        own = {name for node in written.graph.node for name in node.output}
        outputs, is_cut = (
            [output.name for output in self.model.graph.output],
            self.model is not model,
        )
        if self._rewriting and is_cut and own - self._rewriting.changed >= set(outputs):
            written, _ = ends.with_state(written, outputs, self.state)
        elif is_cut:  # A value that only the rewritten model has is that model's to give.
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

    def run(self, batches: Sequence[Values], starts: Collection[int] = (0,)) -> list[Values]:
        step = by_name(self._written, self._session)
        names = ends.given_outputs(self._written, self.state)
        results = closed_loop(step, self.state, batches, starts)
        return [{name: values[name] for name in names} for values in results]

    def check_conversion(self, batches: Sequence[Values], starts: Collection[int] = (0,)) -> None:
        if self._rewriting is None:
            return
        changed, gains = self._rewriting.changed, self._rewriting.gains
        nodes = live_nodes(self._written.graph)
        whole = ends.ending_at(self._written, [name for n in nodes for name in n.output if name])
        results = closed_loop(by_name(whole, _faithful_session(whole)), self.state, batches, starts)
        steps = None
        for batch, values in zip(batches, results, strict=True):
            feeds = {**batch, **{each.input: values[each.input] for each in self.state}}
            values |= batch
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
