"""What `compile` saw of the calibration samples, which the .dnn file keeps for later commands."""

from dataclasses import dataclass


@dataclass(frozen=True)
class CalibrationRecord:
    """After preprocessing, all values lay from `low` to `high`, and each sample's mean in `means`.

    A sample's spread is the standard deviation of its values, before preprocessing. Nearly all had
    one from `least_spread` to `most_spread`. `doubts` are the signs of a mistake that `compile`
    gave notice of. `columns` are the headings of the inputs, if they came from a table.
    """

    low: float
    high: float
    means: tuple[float, float]
    least_spread: float
    most_spread: float
    doubts: tuple[str, ...] = ()
    columns: tuple[str, ...] = ()
