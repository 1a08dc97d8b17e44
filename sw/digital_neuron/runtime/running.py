"""Take samples through a compiled network a batch at a time, so that memory stays level."""

import logging
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import count

import numpy as np
from numpy.typing import NDArray

from digital_neuron.artifact.compiled import CompiledNetwork, InputRecord
from digital_neuron.artifact.records import CalibrationRecord
from digital_neuron.ir.host import Port
from digital_neuron.ir.inputs import Inputs
from digital_neuron.messages.errors import CheckError, UserError
from digital_neuron.quality.input_units import StreamWatch, UnitWatch, record_range
from digital_neuron.runtime.backends import model_backend
from digital_neuron.runtime.board import Board
from digital_neuron.runtime.saving import Save
from digital_neuron.samples import InputSamples
from digital_neuron.schedule import Program, predict
from digital_neuron.sim.diagnosis import diagnose
from digital_neuron.sim.run import Simulators
from digital_neuron.sim.verilator import job_count

FEW_SAMPLES = 20
_FEW_VALUES = 8
_BATCH_VALUES = 1 << 18
_STREAM_SHARES = 32

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class RunResult:
    """What `digital-neuron run` prints, and the outputs that it can save.

    `mismatches` counts the samples on which the RTL and the model differ in any bit of any head.
    `named_outputs` has each of the file's outputs, samples first, and `outputs` is the first.
    `preview` has those of the first few samples, kept or not, if a sample gives only a few values.
    `names` are those of the image files, and `classes` those of the classes, where there are any.
    `classifies` says whether the predictions are classes, and is None where nothing shows that.
    If the network `has_state`, the samples were the steps of streams. `seconds_per_inference` is
    what a board measured.
    """

    samples: int
    predictions: NDArray[np.int64]
    accuracy: float | None
    clocks_per_inference: int
    utilisation: float
    mismatches: int
    named_outputs: dict[str, NDArray] | None
    preview: dict[str, NDArray]
    output_shapes: dict[str, tuple[int, ...]]
    labels: NDArray[np.int64] | None
    names: tuple[str, ...]
    classes: tuple[str, ...]
    classifies: bool | None
    has_state: bool
    seconds_per_inference: float | None = None

    @property
    def outputs(self) -> NDArray | None:
        """None if the outputs were not kept."""
        return next(iter(self.named_outputs.values())) if self.named_outputs else None


def run_samples(
    compiled: CompiledNetwork,
    program: Program,
    samples: InputSamples,
    labels: NDArray[np.int64] | None,
    classes: tuple[str, ...],
    *,
    rtl: Simulators | Board | None,
    keep_outputs: bool,
    save: Save | None,
    progress: Callable[[int], object],
) -> RunResult:
    """Run every sample on the model, and on any `rtl` too, whose outputs then count."""
    predictions = np.empty(samples.count, np.int64)
    kept: dict[str, NDArray] = {}
    preview: dict[str, NDArray] = {}
    predictor, run_model, mismatches = compiled.predictor, model_backend(compiled.network), 0
    kind = StreamWatch if samples.streams else UnitWatch
    watches = [
        kind(_calibration(each, port), port, samples.count)
        for each, port in zip(compiled.records, compiled.host.inputs, strict=True)
    ]
    progress(0)
    for batch in _batches(compiled, samples.count):
        given = samples.read(batch)
        real = compiled.preprocess(given)
        for watch, before, after in zip(watches, given.arrays, real.arrays, strict=True):
            watch.see(batch, before, after)
        x = Inputs(tuple(compiled.host.send(real)), given.starts)
        raws = expected = run_model(x)
        if rtl:
            raws = rtl.run(x.arrays, () if x.starts is None else np.flatnonzero(x.starts).tolist())
            wrong = _mismatched(raws, expected)
            if len(wrong) and not mismatches:
                _explain(compiled, batch.start, int(wrong[0]), raws, expected)
                if isinstance(rtl, Simulators):
                    _diagnose(compiled, program, samples, batch[wrong[0]])
            mismatches += len(wrong)
        outputs = compiled.dequantise_outputs(raws)
        predictions[batch.start : batch.stop] = predictor(outputs)
        for name, values in outputs.items() if keep_outputs else ():
            if name not in kept:
                kept[name] = np.empty((samples.count, *values.shape[1:]), values.dtype)
            kept[name][batch.start : batch.stop] = values
        if not batch.start and sum(each[0].size for each in outputs.values()) <= _FEW_VALUES:
            preview = {name: values[:FEW_SAMPLES].copy() for name, values in outputs.items()}
        if save is not None:
            save(outputs)
        progress(batch.stop)
    clocks = rtl.warm_counters()["clocks"] if rtl else predict(program).clocks
    for watch, each in zip(watches, samples.inputs, strict=True):
        if doubt := watch.doubt():
            _log.warning(f"{each.source}: {doubt}")
    return RunResult(
        samples=samples.count,
        predictions=predictions,
        accuracy=None if labels is None else float(np.mean(predictions == labels)),
        clocks_per_inference=int(clocks),
        utilisation=program.network.macs / (program.hardware.lanes * clocks),
        mismatches=mismatches,
        named_outputs=kept if keep_outputs else None,
        preview=preview,
        output_shapes=compiled.host.output_shapes,
        labels=labels,
        names=samples.first.names,
        classes=classes,
        classifies=_classifies(compiled, labels is not None or bool(classes)),
        has_state=bool(samples.streams),
        seconds_per_inference=clocks / rtl.hertz if isinstance(rtl, Board) else None,
    )


def simulators(program: Program, progress: Callable[[int], object]) -> Simulators:
    """`progress` is told how many samples are done."""
    done = count(1)
    return Simulators(
        program,
        program.memory.latency,
        progress=lambda _: progress(next(done)),
        announce=partial(_log.info, "Building the simulator. This happens once."),
    )


def _classifies(compiled: CompiledNetwork, has_classes: bool) -> bool | None:
    """The largest value of a map, of a rebuilt input or of a set of points is no class."""
    predictor, first = compiled.predictor, compiled.host.after.outputs[0]
    if predictor.rule != "largest":
        return True
    if sum(length > 1 for length in first.shape) != 1:
        return False
    is_softmax = compiled.heads[0].softmax and compiled.heads[0].name == first.name
    return True if has_classes or is_softmax else compiled.quality.classifies


def _batches(compiled: CompiledNetwork, total: int) -> Iterator[range]:
    outputs = compiled.host.output_shapes.values()
    values = max(
        sum(port.order.size for port in compiled.host.inputs), sum(map(math.prod, outputs))
    )
    # Steps go one at a time, so a large batch of them would only take memory.
    shares = _STREAM_SHARES if compiled.network.state else job_count()
    size = max(2, _BATCH_VALUES // values // shares) * job_count()
    return (range(start, min(start + size, total)) for start in range(0, total, size))


def _mismatched(rtl: Sequence[NDArray], model: Sequence[NDArray]) -> NDArray[np.intp]:
    """The samples on which any head differs."""
    heads = [(a != b).reshape(len(a), -1).any(axis=1) for a, b in zip(rtl, model, strict=True)]
    return np.flatnonzero(np.any(heads, axis=0))


def _explain(
    compiled: CompiledNetwork,
    first: int,
    sample: int,
    rtl: Sequence[NDArray],
    model: Sequence[NDArray],
) -> None:
    for head, got, wanted in zip(compiled.heads, rtl, model, strict=True):
        for position in np.argwhere(got[sample] != wanted[sample])[:1].tolist():
            place, name = (sample, *position), f" {head.name!r}" * (len(rtl) > 1)
            _log.error(
                f"sample {first + sample}, output{name} (y, x, channel) = {tuple(position)}: "
                f"the RTL gives {got[place]} and the model {wanted[place]}"
            )


def _diagnose(
    compiled: CompiledNetwork, program: Program, samples: InputSamples, wrong: int
) -> None:
    """The mismatch is the result, and stands even if its cause cannot be found."""
    first = int(samples.streams.start_of(wrong)) if samples.streams else wrong
    try:
        text = diagnose(
            compiled.network, program, compiled.send(samples.read(range(first, wrong + 1)))
        )
    except (UserError, CheckError) as error:
        text = f"the cause could not be found: {error}"
    for line in text.splitlines():
        _log.error(line)


def _calibration(record: InputRecord, port: Port) -> CalibrationRecord:
    """A file of version 1 has no record, but the range of its input's encoding is much the same."""
    if record.calibration is not None:
        return record.calibration
    encoding = port.encoding
    ends = encoding.decode(np.array([0, encoding.top]).reshape(2, 1, 1, 1))
    return record_range(float(ends.min()), float(ends.max()), record.preprocessing, encoding.bits)
