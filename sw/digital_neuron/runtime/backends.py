"""The model and the RTL, each as something that takes one batch after another.

A batch may end in the middle of a stream, which the next then goes on with.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from digital_neuron.ir.inputs import Inputs
from digital_neuron.sim.verilator import job_count
from dn_models import inference
from dn_models.network import Network

_MODEL_TASK_MACS = 1 << 29
"""A thread takes about this much work at a time, so that Ctrl-C is answered soon."""

Heads = Sequence[NDArray]


def model_backend(network: Network) -> Callable[[Inputs], Heads]:
    """The bit-exact model."""
    stream = inference.Stream(network)

    def in_order(x: Inputs) -> Heads:
        parts = []
        for steps in x.streams():
            if x.starts is not None and x.starts[steps.start]:
                stream.reset()
            parts.append(stream.run(*x[steps].arrays))
        return _joined(parts)

    def side_by_side(x: Inputs) -> Heads:
        jobs = job_count()
        tasks = min(len(x), max(jobs, len(x) * network.macs // _MODEL_TASK_MACS))
        pool = ThreadPoolExecutor(jobs)
        try:
            shares = (np.array_split(array, tasks) for array in x.arrays)
            return _joined(list(pool.map(inference.run_outputs, [network] * tasks, *shares)))
        finally:
            pool.shutdown(cancel_futures=True)

    def run(x: Inputs) -> Heads:
        with threadpool_limits(1):  # Sharing out small matrix products only slows them.
            return in_order(x) if network.state else side_by_side(x)

    return run


def _joined(parts: Sequence[Heads]) -> Heads:
    return [np.concatenate(head) for head in zip(*parts, strict=True)]
