"""Notice samples that are not in the units, or of the kind, that the network expects.

Such a mistake raises no error: the network saturates, or sees a blank, and answers all the same.
A few odd samples are part of any real set, so it takes a run or a share of them to give notice.
A stream has silences and bursts, and is judged as a whole.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from digital_neuron.artifact.preprocessing import Preprocessing
from digital_neuron.artifact.records import CalibrationRecord
from digital_neuron.ir.host import Port
from digital_neuron.ir.tensor import Reals

_RUN = 16
"""Three quarters of so many samples in a row must be odd, unless they are gross."""
_ODD_SPREAD, _GROSS_SPREAD = 1.5, 12.0
"""How many times a sample's spread lies outside those of the calibration samples."""
_ODD_EXCESS, _GROSS_EXCESS = 0.03, 4.0
"""How far its values lie outside their range: the RMS, as a share of that range."""
_ODD_SHIFT = 0.15
"""How far its mean lies outside their means, as a share of the same range."""
_GROSS_RUN, _GROSS_SHARE = 3, 0.05
_RARE = 0.02
"""The share of calibration samples, at either end, whose spreads are not taken as usual."""
_ASSUMED_SPREAD = 1 / 32
"""The least spread, as a share of the input's range, where no calibration samples are known."""
_SMALL = 16.0
"""Normalised values lie within this, and pixels or other raw counts go beyond it."""
_NOISE, _SMOOTH = 0.1, 0.5
"""The correlation of neighbours in made-up noise at most, and in real signals at least."""
_STEP = 3.0
"""A set changes units where the spreads on one side are so many times those on the other."""
_SATURATED_STEPS = 0.25
"""The share of a stream's steps beyond the range that is more than bursts."""
_BEYOND_RANGE = 0.1
"""The share of values outside a quantised input's range at which their units are in doubt."""


def spreads_of(given: Reals) -> NDArray[np.float64]:
    """Each sample's standard deviation, or its size if it is a single value."""
    flat = given.reshape(len(given), -1)
    return (
        flat.std(axis=1, dtype=np.float64) if flat.shape[1] > 1 else np.abs(flat[:, 0], dtype=float)
    )


def kinds_of(given: Reals) -> NDArray[np.int8]:
    """1 for each sample of raw counts, -1 for one of normalised values, and otherwise 0."""
    flat = given.reshape(len(given), -1)
    is_whole, is_large = (flat % 1 == 0).all(axis=1), np.abs(flat).max(axis=1) > _SMALL
    return (is_whole & is_large).astype(np.int8) - (~is_whole & ~is_large)


def smoothness(real: Reals, port: Port) -> float:
    """The correlation between neighbours, along the input's rows if it has any."""
    x = real[:_RUN].reshape(len(real[:_RUN]), -1)[:, port.order].reshape(-1, *port.tensor.shape)
    axis = next((axis for axis in (2, 1, 3) if x.shape[axis] > 2), None)
    spread = x.var(axis=None if axis == 3 else (0, 1, 2), dtype=np.float64).mean()
    if axis is None or not 0 < spread < np.inf:
        return _SMOOTH / 2
    return float(1 - np.mean(np.square(np.diff(x, axis=axis), dtype=np.float64)) / (2 * spread))


def record_samples(real: Reals, spreads: NDArray[np.float64], port: Port) -> CalibrationRecord:
    """What later samples are compared with. Blank samples have no spread to go by."""
    varied = spreads[spreads > 0]
    least, most = np.quantile(varied, (_RARE, 1 - _RARE)) if varied.size else (0, 0)
    means = real.reshape(len(real), -1).mean(axis=1, dtype=np.float64)
    ranges = float(real.min()), float(real.max()), (means.min().item(), means.max().item())
    return CalibrationRecord(*ranges, float(least), float(most), smoothness=smoothness(real, port))


def record_range(
    low: float, high: float, preprocessing: Preprocessing, bits: int
) -> CalibrationRecord:
    """The same for a network of which only the input's range is known."""
    width = (high - low) / _gain(preprocessing)
    return CalibrationRecord(
        low, high, (low, high), _ASSUMED_SPREAD * width, width, range_bits=bits
    )


class UnitWatch:
    """Is shown every sample of a run, and then says whether they are like the calibration data."""

    def __init__(self, record: CalibrationRecord, port: Port, count: int) -> None:
        self._record, self._port, self._smoothness = _as_encoded(record, port), port, 0.0
        self._excess, self._means, self._spreads = np.zeros((3, count), np.float32)
        self._ends = np.zeros((count, 2), np.float32)

    def see(self, batch: range, given: Reals, real: Reals) -> None:
        """`given` is the batch as the user gave it, and `real` the same after preprocessing."""
        place, flat = slice(batch.start, batch.stop), real.reshape(len(real), -1)
        with np.errstate(over="ignore"):
            self._excess[place] = _excess(flat, self._record)
            self._means[place] = flat.mean(axis=1)
            self._spreads[place] = _telling_spreads(given, real, self._record)
            if not batch.start and real[:_RUN].size >= _RUN**2:
                self._smoothness = smoothness(real, self._port)
        self._ends[place] = np.column_stack([flat.min(axis=1), flat.max(axis=1)])

    def doubt(self) -> str | None:
        """What is wrong, or None."""
        record, spreads = self._record, self._spreads
        if (
            record.smoothness is not None
            and record.smoothness < _NOISE < _SMOOTH < self._smoothness
        ):
            return (
                "neighbouring values are alike here, but the calibration samples looked like "
                "random noise, so the result may be wrong; compile again with real samples"
            )
        usual = np.clip(spreads, record.least_spread, record.most_spread)
        with np.errstate(all="ignore"):
            apart = np.where(spreads * usual > 0, np.maximum(spreads / usual, usual / spreads), 1)
        saturated = self._excess > _ODD_EXCESS
        gross = (self._excess > _GROSS_EXCESS) | (apart > _GROSS_SPREAD)
        shift = np.abs(self._means - np.clip(self._means, *record.means))
        odd = saturated | (apart > _ODD_SPREAD) | (shift > _ODD_SHIFT * (record.high - record.low))
        is_wrong = (
            _has_run(odd if len(odd) >= _RUN else saturated, _RUN, 0.75)
            or _has_run(gross, _GROSS_RUN, 1)
            or gross.mean() >= _GROSS_SHARE
        )
        if not is_wrong:
            return None
        which = "the samples" if odd.all() else f"{odd.sum():,} of the {len(odd):,} samples"
        which += f", from sample {odd.argmax()} on," * (not odd[0])
        ends = self._ends[odd]
        return _complaint(which, ends.min(), ends.max(), record, self._port, saturated.any())


class StreamWatch:
    """The same for the steps of streams, in memory that does not grow with them."""

    def __init__(self, record: CalibrationRecord, port: Port, count: int) -> None:
        self._record, self._port, self._count = _as_encoded(record, port), port, count
        self._held = _widened(record, port)
        self._saturated = self._gross = 0
        self._low, self._high, self._loudest = np.inf, -np.inf, 0.0

    def see(self, batch: range, given: Reals, real: Reals) -> None:
        with np.errstate(over="ignore"):
            flat = real.reshape(len(batch), -1)
            clipped, excess = _excess(flat, self._held), _excess(flat, self._record)
            self._loudest = max(
                self._loudest, float(_telling_spreads(given, real, self._record).max())
            )
        self._saturated += int(np.count_nonzero(clipped > _ODD_EXCESS))
        self._gross += int(np.count_nonzero(excess > _GROSS_EXCESS))
        self._low, self._high = min(self._low, real.min()), max(self._high, real.max())

    def doubt(self) -> str | None:
        """Steps are too faint only if the loudest is far below the calibration's quietest."""
        saturates = (
            self._saturated >= _SATURATED_STEPS * self._count
            or self._gross >= _GROSS_SHARE * self._count
        )
        if not (saturates or 0 < self._loudest * _GROSS_SPREAD < self._record.least_spread):
            return None
        return _complaint("the steps", self._low, self._high, self._record, self._port, saturates)


def _as_encoded(record: CalibrationRecord, port: Port) -> CalibrationRecord:
    """An input of 16 bits resolves far smaller samples than is assumed of a byte."""
    if record.range_bits is None:
        return record
    return replace(record, least_spread=record.least_spread / 2 ** (port.encoding.bits - 8))


def _widened(record: CalibrationRecord, port: Port) -> CalibrationRecord:
    """With all that the input's integers hold. One recording is often louder than another."""
    if port.curve is not None:
        return record
    ends = port.encoding.decode(np.array([0, port.encoding.top]).reshape(2, 1, 1, 1))
    return replace(record, low=min(record.low, ends.min()), high=max(record.high, ends.max()))


def _telling_spreads(given: Reals, real: Reals, record: CalibrationRecord) -> NDArray[np.float64]:
    """Whole numbers for an input of bytes are in its units, however faint they are."""
    if record.range_bits == 8 and record.high - record.low == 255 and (real % 1 == 0).all():
        return np.zeros(len(given))
    return spreads_of(given)


def _excess(flat: Reals, record: CalibrationRecord) -> Reals:
    outside = np.square(flat - np.clip(flat, record.low, record.high)).mean(axis=1)
    return np.sqrt(outside) / (record.high - record.low or 1)


def _complaint(
    which: str, low: float, high: float, record: CalibrationRecord, port: Port, saturates: object
) -> str:
    if (record.range_bits or 8) > port.encoding.bits and not saturates:
        return (
            f"{which} span only {low:.4g} to {high:.4g} of the file's range, whose "
            f"{record.range_bits} bits became {port.encoding.bits}, so the result is coarse; "
            "compile with samples like these as --calibration"
        )
    is_unsigned = bool(record.low == -128 and low >= 0 and 127 < high <= 255)
    return (
        f"after preprocessing {which} span {low:.4g} to {high:.4g}, but the "
        f"network was compiled for {record.low:.4g} to {record.high:.4g}, so the result may "
        "be wrong; give raw samples in the same units as to `compile`, and check the --scale, "
        "--mean and --std that it was given" + " (pixels need --mean 128)" * is_unsigned
    )


def beyond_range(real: Reals, held: tuple[float, float] | None, bits: int) -> str | None:
    """Whether the samples are not what a quantised file's input holds in so many bits."""
    if held is None:
        return None
    low, high = held
    margin = (high - low) / 255
    is_beyond = np.mean((real < low - margin) | (real > high + margin)) > _BEYOND_RANGE
    if not is_beyond and np.ptp(real) > 8 * (high - low) / (2**bits - 1):
        return None
    return (
        f"the samples span {real.min():.4g} to {real.max():.4g} after preprocessing, but the "
        f"model's input is quantised from {low:.4g} to {high:.4g}; check --scale, --mean and --std "
        "(pixels for an int8 input need --mean 128)"
    )


def misfit(low: float, high: float, real: Reals, preprocessing: Preprocessing) -> str | None:
    """Whether samples from `low` to `high` seem not to be what the preprocessing is meant for."""
    size, gain = max(-low, high), _gain(preprocessing)
    mean, std = np.abs(preprocessing.mean), np.abs(preprocessing.std)
    spans = (
        f"the samples span {low:.4g} to {high:.4g}, and after preprocessing "
        f"{real.min():.4g} to {real.max():.4g}"
    )
    is_for_counts = gain < 1 / _SMALL or mean.min() > _SMALL
    is_for_fractions = preprocessing.scale == 1 and 0 < mean.max() < 1 and std.max() < 1
    if is_for_counts and size < _SMALL / 2:
        return f"{spans}: they seem to be normalised already; give raw samples, or no preprocessing"
    if is_for_fractions and size > _SMALL:
        return f"{spans}: --mean and --std seem meant for 0 to 1; is --scale 1/255 missing?"
    if is_for_fractions and abs(real.mean()) > 1 and real.std() > 2:
        return f"{spans}: they seem to be normalised already; give raw samples, or no preprocessing"
    return None


def change_of_units(spreads: NDArray[np.float64], indices: NDArray[np.int64]) -> str | None:
    """Whether the samples at `indices` fall into an earlier and a later part, far apart in size."""
    indices, logs = indices[spreads > 0], np.log(spreads[spreads > 0])
    if len(logs) < 2 * _GROSS_RUN:
        return None
    split = 1 + int(np.abs(np.cumsum(logs - logs.mean())[:-1]).argmax())
    small, large = sorted((logs[:split], logs[split:]), key=np.median)
    gap = np.quantile(large, 0.1) - np.quantile(small, 0.9)
    if min(len(small), len(large)) < _GROSS_RUN or gap < np.log(_STEP):
        return None
    factor = np.exp(np.median(large) - np.median(small))
    change = "larger" if logs[-1] > logs[0] else "smaller"
    return (
        f"from about sample {indices[split]} on, the values are {factor:,.0f} times {change}; "
        "give every sample in the same units"
    )


def mixed_units(streams: Sequence[NDArray[np.int8]]) -> str | None:
    """The same for streams, from `kinds_of` their steps. Their sizes tell nothing."""
    ends = [(kinds.min(), kinds.max()) for kinds in streams if len(kinds) >= _RUN]
    counts = sum(low >= 0 and high > 0 for low, high in ends)
    if not counts or not any(low < 0 and high <= 0 for low, high in ends):
        return None
    return (
        f"whole counts fill {counts:,} of the {len(streams):,} streams, and small fractions "
        "others; give every stream in the same units"
    )


def _gain(preprocessing: Preprocessing) -> float:
    return abs(preprocessing.scale) / float(np.abs(preprocessing.std).min())


def _has_run(flags: NDArray[np.bool_], length: int, share: float) -> bool:
    length = min(length, len(flags))
    return bool(sliding_window_view(flags, length).sum(axis=1).max() >= share * length)
