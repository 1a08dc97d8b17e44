"""How well a network was quantised, and what to tell the user about it."""

from dataclasses import dataclass

from dn_models.network import Network

POOR_ERROR = 0.15
POOR_AGREEMENT = 0.90
"""A result beyond either of these gets a warning."""
_CHANCE_CHANGES = 2
"""Among a handful of samples, this many may be near ties."""


@dataclass(frozen=True)
class Quality:
    """How close the integer network came to the float one, as measured when it was compiled.

    Ranges and weights were chosen on `fitted` samples. The figures are from `checked` other
    samples if `held_out`, and from the same ones if not. An error is the RMS difference from the
    float tensor over that tensor's standard deviation, and includes what earlier layers added.
    """

    fitted: int
    checked: int
    held_out: bool
    outliers: int
    agreement: float
    input_error: float
    layer_errors: tuple[float, ...]
    two_pass_layers: tuple[int, ...] = ()

    def check(self, network: Network) -> None:
        """Raise ValueError unless the figures can be those of this network."""
        layers = range(len(network.layers))
        if len(self.layer_errors) != len(layers) or not set(self.two_pass_layers) <= set(layers):
            raise ValueError("quality is malformed")

    def summary(self, network: Network) -> list[str]:
        """Lines that say how well the quantisation went."""
        kind = "held-out" if self.held_out else "calibration"
        samples, error = _samples(self.checked, kind), self.layer_errors[-1]
        lines = [
            f"Top-1 agrees with the float model on {self.agreement:.1%} of {samples}, and the "
            f"output's error is {error:.2%}."
            if self._gives_classes(network)
            else f"The output agrees with the float model to an error of {error:.2%} on {samples}."
        ]
        if self.two_pass_layers:
            names = ", ".join(repr(network.layers[i].name) for i in self.two_pass_layers)
            lines.append(f"Two-pass weights, for accuracy at twice the layer's clocks: {names}.")
        return lines

    def warnings(self, network: Network) -> list[str]:
        """What the user should know before trusting the network. Usually nothing."""
        lines = []
        if self.outliers:
            lines.append(
                f"Left out {_samples(self.outliers, 'calibration')} far larger than the rest. "
                "Inputs as large will saturate."
            )
        if not self.held_out:
            lines.append(
                f"Only {_samples(self.fitted, 'calibration')}: the ranges are a guess and the "
                "agreement is optimistic. Give 100 or more."
            )
        changed = round((1 - self.agreement) * self.checked) if self._gives_classes(network) else 0
        disagrees = self.agreement < POOR_AGREEMENT and changed > _CHANCE_CHANGES
        if self.layer_errors[-1] > POOR_ERROR or disagrees:
            advice = "Check the preprocessing and the calibration data"
            lines.append(
                "The result agrees poorly with the float model. "
                f"{self._worst_step(network)}. {advice}"
                + (", or use 8-bit weights." if network.weight_bits == 5 else ".")
            )
        return lines

    @staticmethod
    def _gives_classes(network: Network) -> bool:
        """The largest value of an image, or of a single number, says nothing about its quality."""
        height, width, channels = network.shapes[-1]
        return height == width == 1 < channels

    def _worst_step(self, network: Network) -> str:
        """Name the layer that adds most to the squared error."""
        errors = (self.input_error, *self.layer_errors)
        steps = [("the input", 0.0, errors[0])] + [
            (f"layer {layer.name!r}", max(errors[i] for i in layer.inputs), after)
            for layer, after in zip(network.layers, errors[1:], strict=True)
        ]
        place, before, after = max(steps, key=lambda step: step[2] ** 2 - step[1] ** 2)
        return f"The error grows most at {place}, from {before:.1%} to {after:.1%}"


def _samples(count: int, kind: str) -> str:
    return f"{count} {kind} sample{'s' * (count != 1)}"
