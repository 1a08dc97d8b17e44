"""A channel's unit is the real value of one count of its accumulator.

It must suit the weights, the requantiser (unit / output scale is 4, 5, 6 or 7 over a power of
two) and a residual, whose gain is its own scale over the unit. Arrays are (filters, trials).
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from digital_neuron.quantise import codebooks
from digital_neuron.quantise.codebooks import Codebook
from digital_neuron.quantise.encoding import Doubles
from digital_neuron.quantise.targets import RequantTarget
from dn_models.network import MANTISSAS, MAX_SHIFT, Requant

_SHIFTS = np.repeat(np.arange(MAX_SHIFT, -1, -1), len(MANTISSAS))
_MANTISSAS = np.tile(MANTISSAS, MAX_SHIFT + 1)
_RATIOS = _MANTISSAS / 2.0**_SHIFTS
"""All that the requantiser can multiply by, in rising order."""
_SLACK = 1 + 1e-9
_GAIN_TOLERANCE = 0.2
"""The share by which a cheaper residual gain may raise a layer's noise."""


def _ratio_index(units: Doubles, scales: Doubles) -> NDArray[np.intp]:
    """The largest ratio that leaves the output's scale at least `scales`."""
    return np.maximum(np.searchsorted(_RATIOS, units / scales * _SLACK, side="right") - 1, 0)


def reachable(units: Doubles, target: RequantTarget | None) -> Doubles:
    """Move each unit that would take its channel's scale past the limit to one that meets it."""
    if target is None:
        return units
    scales, limits = target.encoding.scale[:, None], target.limit[:, None]
    fits = units / _RATIOS[_ratio_index(units, scales)] <= limits * _SLACK
    above = np.minimum(np.searchsorted(_RATIOS, units / limits / _SLACK), len(_RATIOS) - 1)
    return np.where(fits, units, limits * _RATIOS[above])


def output_noise(units: Doubles, target: RequantTarget | None) -> Doubles:
    """The squared error of rounding to the scale that each reachable unit leads to."""
    if target is None:
        return np.zeros_like(units)
    return (units / _RATIOS[_ratio_index(units, target.encoding.scale[:, None])]) ** 2 / 12


def requantiser(units: Doubles, target: RequantTarget) -> tuple[Requant, Doubles]:
    """The requantiser for one reachable unit a channel, and the scales that it gives."""
    index = _ratio_index(units, target.encoding.scale)
    requant = Requant(
        _MANTISSAS[index],
        _SHIFTS[index],
        target.low,
        target.high,
        target.table,
        target.table_of,
        target.result.bits,
    )
    scale, wanted = units / _RATIOS[index], target.encoding.scale
    return requant, np.where(np.isclose(scale, wanted, 1e-8, 0), wanted, scale)


@dataclass(frozen=True, eq=False)
class Residual:
    """A residual's real `worth` a byte and its bytes' `energy`, as (filters, 1)."""

    worth: Doubles
    energy: Doubles

    def gains(self, units: Doubles, codebook: Codebook) -> Doubles:
        return codebook.nearest(self.worth / units).astype(np.float64)

    def error(self, units: Doubles, codebook: Codebook) -> Doubles:
        """The squared error that rounding the gain causes."""
        return (self.gains(units, codebook) * units - self.worth) ** 2 * self.energy

    def suit(self, units: Doubles, codebook: Codebook, target: RequantTarget | None) -> Doubles:
        """Reachable units near `units`, with which the gain is exact where it can be."""
        units = np.maximum(units, np.abs(self.worth) / codebook.top)
        gains = self.gains(units, codebook)
        exact = self.worth / np.where(gains == 0, np.inf, gains)
        return reachable(np.where(exact > units / 1.5, exact, units), target)

    def cheapest_codebook(
        self,
        weight_bits: int,
        units: Doubles,
        noise: Doubles,
        importance: Doubles,
        target: RequantTarget | None,
    ) -> Codebook:
        """The gains' codebook with the fewest passes that adds little to the layer's noise.

        `units` are the best for the weights alone, and `noise` is what they leave.
        """
        unavoidable = importance @ (noise + self.worth**2 / 12)[:, 0]
        trials = units * 2 ** np.linspace(0, 1, 9)

        def added_noise(codebook: Codebook) -> float:
            suited = self.suit(trials, codebook, target)
            stretch = np.maximum(suited / units, (units / suited) ** 2) ** 2
            return float(
                importance @ (noise * (stretch - 1) + self.error(suited, codebook)).min(axis=1)
            )

        for passes in range(1, len(codebooks.PASS_WEIGHTS)):
            best = min(codebooks.every(weight_bits, passes), key=added_noise)
            if added_noise(best) <= _GAIN_TOLERANCE * unavoidable:
                break
        return best
