"""Weights and parameters with which a job's results are worth comparing."""

from math import sqrt

import numpy as np
from numpy.random import Generator

from dn_models import packing
from dn_models.execution.lanes import wiring
from dn_models.geometry import ELEMENT_LANES, NT_ELEMENTS, Hardware
from dn_models.isa import Feed, Job, Reduce
from dn_tb.base import corners
from dn_tb.programs.jobs import SUMMED, window_starts

_BYTE_RMS = 147
_PRODUCT_RMS = _BYTE_RMS**2


def random_weights(rng: Generator, hardware: Hardware, rows: int, job: Job) -> bytes:
    """Any codes, PSI values or not. A lane that has no byte within the job's span gets 0."""
    wires = wiring(job.feed, hardware.line)
    places = window_starts(job, hardware)[:, None, None] + wires.places[wires.takes]
    fed = places.ravel() < job.span
    if fed.all():
        return rng.bytes(len(packing.pack_weights([0] * hardware.lanes, hardware)) * rows)
    weights = rng.choice(corners.weight_range(hardware.weight_bits), (rows, hardware.lanes))
    return packing.pack_weights(weights * fed, hardware)


def random_params(rng: Generator, hardware: Hardware, rows: int, job: Job) -> bytes:
    """Biases and scales that spread most of the job's sums over its range, and a few at random."""
    shape, passes = (rows, hardware.accumulators), job.lines * job.taps * job.depths
    weight_rms = 2**hardware.weight_bits / sqrt(12)
    spread = _BYTE_RMS * weight_rms * sqrt(ELEMENT_LANES) * passes ** (1 if job.hold else 0.5)
    if job.feed == Feed.PRODUCT:  # None is negative, so they add up.
        spread = _PRODUCT_RMS * passes / hardware.product_passes
    spreads = np.full(shape, spread * 16**job.shift)
    spreads[:, ::NT_ELEMENTS] *= 4 if job.reduce in SUMMED else 1
    mantissas = rng.integers(4, 8, shape)
    shifts = np.log2(spreads.clip(max=2**30) * mantissas / 48).round().astype(np.int64)
    if job.reduce == Reduce.MAX:
        shifts[:] = 3
    biases = (rng.uniform(96, 160, shape) * 2.0**shifts / mantissas).astype(np.int64)
    if job.planes and not job.use_table:
        shifts = (shifts - 8).clip(0)
    scales = (mantissas - 4) * 32 + shifts + 128 * rng.integers(2, size=shape)
    wild = rng.random(shape) < (1 if job.wide else 0.1)
    biases[wild] = corners.accumulators(rng, int(wild.sum()))
    scales[wild] = rng.integers(256, size=wild.sum())
    return packing.pack_params(biases, scales, hardware)
