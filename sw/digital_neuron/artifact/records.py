"""What `compile` saw and measured, which the .dnn file keeps. It affects no result."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Quality:
    """How close the integer network came to the model file, and what `compile` said of that.

    An error is an RMS difference over a standard deviation. `error` is that of the worst output.
    Each of `layer_errors` includes what earlier layers added. `classifies` says whether the
    largest value of the first output names a class, and is None where the samples could not tell.
    """

    error: float
    layer_errors: tuple[float, ...]
    two_pass_layers: tuple[int, ...] = ()
    classifies: bool | None = None
    summary: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class CalibrationRecord:
    """After preprocessing, all values lay from `low` to `high`, and each sample's mean in `means`.

    A sample's spread is the standard deviation of its values, before preprocessing. Nearly all had
    one from `least_spread` to `most_spread`. `smoothness` is the correlation between neighbouring
    values. `doubts` are the signs of a mistake that `compile` gave notice of. `columns` are the
    headings of the inputs, if they came from a table. With no samples, the figures are worked out
    from the input's range, and `range_bits` is the width of the file's own values.
    `aliases` are the input's other names, in a TFLite file's signatures.
    """

    low: float
    high: float
    means: tuple[float, float]
    least_spread: float
    most_spread: float
    doubts: tuple[str, ...] = ()
    columns: tuple[str, ...] = ()
    smoothness: float | None = None
    range_bits: int | None = None
    aliases: tuple[str, ...] = ()
