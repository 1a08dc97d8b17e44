"""Weights and parameters with which a job's results are worth comparing, and a plain product."""

from dataclasses import replace
from math import sqrt

import numpy as np
from numpy.random import Generator

from dn_models import packing
from dn_models.execution.lanes import OFFSET_BITS, wiring
from dn_models.geometry import BEAT, ELEMENT_LANES, MAX_NTS, NT_ELEMENTS, Hardware
from dn_models.isa import COORDINATE_LIMIT, Feed, Job, Reduce
from dn_tb.base import corners
from dn_tb.programs.jobs import SUMMED, window_starts

UNIT_SCALE = 2
"""A mantissa of 4 and a shift of 2."""
_BYTE_RMS = 147
_PRODUCT_RMS = _BYTE_RMS**2


def product_job(hardware: Hardware, a: int, b: int, **fields: int) -> Job:
    """It multiplies the lines at these two addresses, as docs/design/program.md says to."""
    job = Job(
        feed=Feed.PRODUCT,
        base=b,
        y_step=(a - b) % hardware.fmap_bytes,
        ys=2,
        fill=1,
        offsets=sum(NT_ELEMENTS * n << OFFSET_BITS * (n - 1) for n in range(1, MAX_NTS)),
        span=hardware.line,
        row_limit=2 * COORDINATE_LIMIT - 1,
        column_limit=2 * COORDINATE_LIMIT - 1,
        depths=hardware.product_passes,
        finish=1,
        mask=2**32 - 1,
    )
    return replace(job, **fields)


def random_weights(
    rng: Generator, hardware: Hardware, rows: int, job: Job, six_bits: bool = False
) -> bytes:
    """Any codes, PSI values or not. A lane that has no byte within the job's span gets 0."""
    wires = wiring(job.feed, hardware.line)
    places = window_starts(job, hardware)[:, None, None] + wires.places[wires.takes]
    fed = places.ravel() < job.span
    if fed.all():
        return rng.bytes(hardware.row_beats(six_bits) * BEAT * rows)
    values = packing.SIX_BIT_WEIGHTS if six_bits else corners.weight_range(hardware.weight_bits)
    pack = packing.pack_six_bits if six_bits else packing.pack_weights
    return pack(rng.choice(values, (rows, hardware.lanes)) * fed, hardware)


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
