"""What `compile` saw of the calibration samples, which the .dnn file keeps for later commands."""

from dataclasses import dataclass


@dataclass(frozen=True)
class CalibrationRecord:
    """A sample's spread is the standard deviation of its values, before preprocessing.

    Nearly all of the samples had one from `least_spread` to `most_spread`. The accuracies are
    over `labelled` samples. `doubts` are the signs of a mistake that `compile` gave notice of.
    """

    least_spread: float
    most_spread: float
    labelled: int = 0
    accuracy: float | None = None
    float_accuracy: float | None = None
    doubts: tuple[str, ...] = ()
