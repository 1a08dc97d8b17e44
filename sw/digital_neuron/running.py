"""Take samples through a compiled network a batch at a time, so that memory stays level."""

import logging
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from itertools import count

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from digital_neuron.compiled import CompiledNetwork
from digital_neuron.report.table import utilisation
from digital_neuron.samples import Samples
from digital_neuron.schedule import Program, predict
from digital_neuron.sim.run import run_rtl
from digital_neuron.sim.verilator import job_count
from dn_models import inference
from dn_models.network import Network

_BATCH_VALUES = 1 << 18
_MODEL_TASK_MACS = 1 << 29
"""A thread takes about this much work at a time, so that Ctrl-C is answered soon."""
_FAR_OUTSIDE = 4
_FEW_LEVELS = 2

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class RunResult:
    """What `digital-neuron run` prints, and the outputs that it can save.

    `mismatches` counts the samples on which the RTL and the model differ in any bit.
    """

    samples: int
    predictions: NDArray[np.int64]
    accuracy: float | None
    clocks_per_inference: int
    utilisation: float
    mismatches: int
    outputs: NDArray[np.float32] | None
    labels: NDArray[np.int64] | None
    names: tuple[str, ...]


def run_samples(
    compiled: CompiledNetwork,
    program: Program,
    samples: Samples,
    labels: NDArray[np.int64] | None,
    *,
    on_rtl: bool,
    keep_outputs: bool,
    save: Callable[[NDArray[np.float32]], object] | None,
    progress: Callable[[int], object],
) -> RunResult:
    """Run every sample on the model, and if `on_rtl` on the RTL too, whose outputs then count."""
    predictions = np.empty(samples.count, np.int64)
    outputs = (
        np.empty((samples.count, *compiled.output.shape), np.float32) if keep_outputs else None
    )
    clocks, mismatches = 0 if on_rtl else predict(program).clocks, 0
    progress(0)
    for batch in _batches(compiled, samples.count):
        given = samples.read(batch)
        real = compiled.preprocessing.apply(given)
        x = compiled.quantise_input(real)
        if batch.start == 0:
            _check_range(samples.source, compiled, given, real, x)
        raw = expected = _run_model(compiled.network, x)
        if on_rtl:
            done = count(batch.start + 1)
            run = run_rtl(
                program,
                x,
                progress=lambda _, done=done: progress(next(done)),  # type: ignore[misc]
                announce=partial(_log.info, "Building the simulator. This happens once."),
            )
            raw, clocks = run.outputs, clocks or run.counters["clocks"]
            mismatches += _count_mismatches(batch.start, raw, expected, tell=not mismatches)
        values = compiled.dequantise_output(raw)
        predictions[batch.start : batch.stop] = values.reshape(len(batch), -1).argmax(axis=1)
        if outputs is not None:
            outputs[batch.start : batch.stop] = values
        if save is not None:
            save(values)
        progress(batch.stop)
    return RunResult(
        samples=samples.count,
        predictions=predictions,
        accuracy=None if labels is None else float(np.mean(predictions == labels)),
        clocks_per_inference=int(clocks),
        utilisation=utilisation(compiled.network.macs, clocks),
        mismatches=mismatches,
        outputs=outputs,
        labels=labels,
        names=samples.names,
    )


def _batches(compiled: CompiledNetwork, total: int) -> Iterator[range]:
    values = max(compiled.input.order.size, compiled.output.order.size)
    size = max(2, _BATCH_VALUES // values // job_count()) * job_count()
    return (range(start, min(start + size, total)) for start in range(0, total, size))


def _run_model(network: Network, x: NDArray[np.uint8]) -> NDArray:
    """Whole samples go to each core, which beats sharing out their small matrix products."""
    jobs = job_count()
    tasks = min(len(x), max(jobs, len(x) * network.macs // _MODEL_TASK_MACS))
    pool = ThreadPoolExecutor(jobs)
    try:
        with threadpool_limits(1):
            parts = pool.map(partial(inference.run, network), np.array_split(x, tasks))
            return np.concatenate(list(parts))
    finally:
        pool.shutdown(cancel_futures=True)


def _count_mismatches(first: int, rtl: NDArray, model: NDArray, tell: bool) -> int:
    different = rtl != model
    if tell and different.any():
        place = np.unravel_index(different.argmax(), different.shape)
        sample, *position = map(int, place)
        _log.error(
            f"sample {first + sample}, output (y, x, channel) = {tuple(position)}: "
            f"the RTL gives {rtl[place]} and the model {model[place]}"
        )
    return int(different.reshape(len(rtl), -1).any(axis=1).sum())


def _check_range(
    source: str, compiled: CompiledNetwork, given: NDArray, real: NDArray, x: NDArray
) -> None:
    """Catch samples in other units than the calibration data, which would give quiet nonsense."""
    ends = compiled.input_encoding.decode(np.array([[0], [255]]))
    low, high = float(ends.min()), float(ends.max())
    least, most = float(real.min()), float(real.max())
    is_saturated = max(most - high, low - least) > _FAR_OUTSIDE * (high - low)
    # A few levels are all that is left of the differences between samples, or within them.
    axes = (0, None) if len(x) > _FEW_LEVELS else (None,)
    is_crushed = any(np.ptp(given, on).any() and np.ptp(x, on).max() <= _FEW_LEVELS for on in axes)
    if is_saturated or is_crushed:
        _log.warning(
            f"{source}: after preprocessing the samples span {least:.4g} to {most:.4g}, but the "
            f"calibration data spanned {low:.4g} to {high:.4g}; give both in the same units"
        )
