"""From `compile`'s arguments to each input's preprocessing, and to samples to calibrate on."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

import numpy as np

from digital_neuron.api.options import Progress
from digital_neuron.artifact.preprocessing import Preprocessing, preprocess
from digital_neuron.artifact.records import CalibrationRecord
from digital_neuron.ir.inputs import Inputs
from digital_neuron.messages.errors import UserError
from digital_neuron.quality import input_units
from digital_neuron.samples import InputSamples, SampleSpec

if TYPE_CHECKING:
    from digital_neuron.pipeline import Model

Value = TypeVar("Value")
ByInput: TypeAlias = Value | Mapping[Any, Value]
"""One value for all inputs, or values by name. That under None is for the inputs not named."""

_READ_TOGETHER = 32
_SYNTHETIC_SAMPLES = 64

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class CalibrationData:
    """`x` is what the network takes: samples after preprocessing. Each input has a record."""

    x: Inputs
    records: Sequence[CalibrationRecord]
    labels: np.ndarray | None = None


def preprocessing_of(
    specs: Sequence[SampleSpec],
    scale: ByInput[float],
    mean: ByInput[float | Sequence[float]],
    std: ByInput[float | Sequence[float]],
) -> list[Preprocessing]:
    """That of each input."""
    names = [spec.name for spec in specs]
    meant: dict[Any, str] = {
        alias: spec.name for spec in specs for alias in spec.aliases if alias not in names
    }

    def each(flag: str, given: Any, default: float) -> list[Any]:
        values = given if isinstance(given, Mapping) else {None: given}
        values = {meant.get(name, name): value for name, value in values.items()}
        if unknown := [name for name in values if name not in (None, *names)]:
            raise UserError(
                f"{flag} names {unknown[0]!r}, but the network takes samples of "
                f"{', '.join(map(repr, names))}"
            )
        return [values.get(name, values.get(None, default)) for name in names]

    values = each("--scale", scale, 1), each("--mean", mean, 0), each("--std", std, 1)
    return list(map(_preprocessing, specs, *values))


def _preprocessing(
    spec: SampleSpec, scale: float, mean: float | Sequence[float], std: float | Sequence[float]
) -> Preprocessing:
    means, stds = (tuple(np.ravel(values).astype(float).tolist()) for values in (mean, std))
    if not np.isfinite([scale, *means, *stds]).all() or 0 in (scale, *stds):
        raise UserError("scale, mean and std must be finite, and scale and std cannot be 0")
    axis = 0 if spec.layout == "channels-first" else max(len(spec.shape) - 1, 0)
    channels = spec.shape[axis] if spec.shape else 1
    for name, values in (("mean", means), ("std", stds)):
        if len(values) not in (1, channels, spec.size if spec.flat else 1):
            raise UserError(
                f"{name} has {len(values)} values, but the input {spec.name!r}, of shape "
                f"{spec.shape}, has {channels} channel{'s' * (channels != 1)}"
            )
    if spec.flat:  # Each element takes its channel's values.
        channel = np.indices(spec.shape)[axis].ravel()
        means, stds = (
            tuple(values[c] for c in channel) if len(values) == channels > 1 else values
            for values in (means, stds)
        )
        axis = int(np.argmax(spec.flat))
    return Preprocessing(float(scale), means, stds, axis, spec.resize, bool(spec.bgr))


def made_up(source: "Model", most: int, preprocessing: Sequence[Preprocessing]) -> CalibrationData:
    """For a quantised file, which states its own ranges."""
    is_stream = bool(source.graph.accelerator.state)
    samples = source.synthetic_samples(min(most, _SYNTHETIC_SAMPLES * (4 if is_stream else 1)))
    if samples is None:
        raise UserError(
            f"{source.path}: is not quantised, so its ranges are unknown; pass --calibration with "
            "100 or more typical samples"
        )
    x, records = Inputs.of(samples), []
    for port, values, held, step in zip(
        source.graph.host.inputs, x.arrays, source.input_ranges, preprocessing, strict=True
    ):
        low, high = held or (float(values.min()), float(values.max()))
        if step.is_identity:
            name = f" {port.name!r}" * (len(x.arrays) > 1)
            _log.info(
                f"The model's input{name} holds {low:.4g} to {high:.4g}. Samples in other units "
                "need --scale, --mean or --std."
                + " Pixels need --mean 128."
                * (low == -128 and not is_stream)
            )
        records.append(input_units.record_range(low, high, step, source.signature.integer_bits))
    return CalibrationData(x, records)


def read(
    source: "Model",
    samples: InputSamples,
    labels: np.ndarray | None,
    most: int,
    preprocessing: Sequence[Preprocessing],
    tell: Progress,
) -> CalibrationData:
    """At most so many of the user's samples, with the signs of a mistake among them."""
    chosen, parts, spread_parts, kind_parts, ends = samples.choose(most), [], [], [], []
    if samples.streams and len(chosen) < samples.count:
        _log.info(
            f"Calibrating on {len(chosen):,} of the {samples.count:,} steps, from the start of "
            "each stream. To draw on the later ones, pass --reset-every."
        )
    for start in range(0, len(chosen), _READ_TOGETHER):
        given = samples.read(chosen[start : start + _READ_TOGETHER].tolist())
        parts.append(preprocess(preprocessing, given))
        spread_parts.append(given.map(input_units.spreads_of))
        kind_parts.append(given.map(input_units.kinds_of))
        ends.append([(each.min(), each.max()) for each in given.arrays])
        tell("Reading", start + len(given), len(chosen))
    x, spreads, kinds = map(Inputs.joined, (parts, spread_parts, kind_parts))
    records = []
    for i, port in enumerate(source.graph.host.inputs):
        opened, real, step = samples.inputs[i], x.arrays[i], preprocessing[i]
        if not np.isfinite(real).all():
            raise UserError(f"{opened.source}: overflows with this scale, mean and std")
        if step.bgr and not opened.names:
            _log.warning(f"{opened.source}: --bgr is for image files; an array must be BGR already")
        raw, is_only = np.array(ends)[:, i], len(x.arrays) == 1
        is_alike = len(real) > 1 and (real == real[0]).all()
        doubts = (
            "the samples are all alike, so other values may saturate" if is_alike else None,
            input_units.beyond_range(real, source.input_ranges[i], source.signature.integer_bits)
            or input_units.misfit(float(raw.min()), float(raw.max()), real, step),
            input_units.mixed_units([kinds.arrays[i][steps] for steps in x.streams()])
            if samples.streams
            else input_units.change_of_units(spreads.arrays[i], chosen),
        )
        where = "In the calibration data" + f" for {port.name!r}" * (not is_only)
        records.append(
            replace(
                input_units.record_samples(real, spreads.arrays[i], port),
                doubts=tuple(f"{where}, {doubt}." for doubt in doubts if doubt),
                columns=opened.columns,
            )
        )
    return CalibrationData(x, records, None if labels is None else labels[chosen])
