"""The NumPy model beside onnxruntime, on the same batch and one thread each."""

import time
import timeit
from collections.abc import Callable

import onnxruntime
from threadpoolctl import threadpool_limits

from dn_models import inference
from dn_tools.bench.accuracy.cases import Case
from dn_tools.bench.accuracy.compiling import compile_case, input_bytes
from dn_tools.bench.reporting import Row

_BATCH = 100
_ROUNDS = 5


def measure_model(title: str, case: Case) -> Row:
    """onnxruntime has all its optimisations. A model of fixed batch size is fed in pieces."""
    compiled, _ = compile_case(case, 8)
    stored = case.x[:_BATCH]
    integers = input_bytes(compiled, stored)
    reals = case.preprocessing.apply(stored.reshape(len(stored), *compiled.input.shape))
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    session = onnxruntime.InferenceSession(case.model, options, ["CPUExecutionProvider"])
    (port,) = session.get_inputs()
    step = port.shape[0] if isinstance(port.shape[0], int) else len(reals)
    feeds = [{port.name: reals[at : at + step]} for at in range(0, len(reals), step)]
    with threadpool_limits(1):
        ours = _milliseconds(lambda: inference.run(compiled.network, integers))
        theirs = _milliseconds(lambda: [session.run(None, feed) for feed in feeds])
    times = {"Model, ms": ours, "onnxruntime, ms": theirs, "Ratio": ours / theirs}
    return {"Network": title} | {key: round(value, 1) for key, value in times.items()}


def _milliseconds(work: Callable[[], object]) -> float:
    return 1000 * min(timeit.repeat(work, timer=time.process_time, repeat=_ROUNDS, number=1))
