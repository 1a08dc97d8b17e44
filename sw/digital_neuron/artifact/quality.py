"""How well a network was quantised, and what to tell the user about it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from dn_models.network import Accumulating, Network

POOR_ERROR = 0.15
POOR_AGREEMENT = 0.90
"""A result beyond either of these gets a warning."""
_CHANCE_CHANGES = 2
"""Among a handful of samples, this many may be near ties."""
_LONG_TAIL_ERROR, _LONG_TAIL_RATIO = 0.05, 1.5
"""So does a `tail_error` that is beyond the first, and so many times the measured error."""
_POOR_MADE_UP_ERROR = 0.25
_MOST_LISTED = 8


@dataclass(frozen=True)
class OutputError:
    """The errors of one output's worst channel and of its median one.

    `channel` is None if there is only one, or if the worst are a softmax's rare classes together.
    """

    name: str
    channel: int | None
    error: float
    median: float


@dataclass(frozen=True)
class Growth:
    """The tensor whose making adds most to the squared error."""

    tensor: int
    before: float
    after: float

    @classmethod
    def largest(cls, network: Network, errors: Sequence[float]) -> "Growth":
        """From the error of every tensor."""
        steps = [cls(0, 0.0, errors[0])] + [
            cls(tensor, max(errors[i] for i in layer.inputs), errors[tensor])
            for tensor, layer in enumerate(network.layers, start=1)
        ]
        # Beyond 100 % there is no signal left to lose.
        return max(steps, key=lambda step: min(step.after, 1) ** 2 - min(step.before, 1) ** 2)


@dataclass(frozen=True)
class Scores:
    """The share of so many labelled samples that each of the two networks gets right."""

    samples: int
    accuracy: float
    float_accuracy: float


@dataclass(frozen=True)
class Collapse:
    """The float model hardly depends on its input. It may give one class to most samples."""

    commonest: int | None = None
    share: float = 1.0


@dataclass(frozen=True)
class Quality:
    """How close the integer network came to the model file, as measured when it was compiled.

    Ranges and weights were chosen on `fitted` samples. The figures are from `checked` other
    samples if `held_out`, and from the same ones if not. An error is an RMS difference over a
    standard deviation, and includes what earlier layers added. `layer_errors` pool each tensor's
    channels, and `outputs` do not. A version 1 file has no field after `two_pass_layers`.

    The worst channel's error is also given on the fitted samples alone, as `fitted_error`; against
    the float graph, as `own_error`; for that graph against the file, as `file_error`; and for
    made-up samples from further out in the tails, as `tail_error`.
    """

    fitted: int
    checked: int
    held_out: bool
    outliers: int
    agreement: float
    input_error: float
    layer_errors: tuple[float, ...]
    two_pass_layers: tuple[int, ...] = ()
    outputs: tuple[OutputError, ...] = ()
    growth: Growth | None = None
    fitted_error: float | None = None
    own_error: float = 0.0
    file_error: float = 0.0
    tail_error: float = 0.0
    classifies: bool | None = None
    scores: Scores | None = None
    collapse: Collapse | None = None
    constant_inputs: tuple[int, ...] = ()
    synthetic: bool = False
    host_curve: bool = False
    follows_rounding: bool = False

    @property
    def error(self) -> float:
        """That of the worst channel of any output. A version 1 file has only the pooled one."""
        return max((output.error for output in self.outputs), default=self.layer_errors[-1])

    @property
    def blames_rounding(self) -> bool:
        """Whether most of the error is there before any quantising of ours."""
        return self.file_error > 0.7 * self.error

    def check(self, network: Network) -> None:
        """Raise ValueError unless the figures can be those of this network."""
        layers = range(len(network.layers))
        fits = len(self.layer_errors) == len(layers) and set(self.two_pass_layers) <= set(layers)
        if not fits or (self.growth and not 0 <= self.growth.tensor <= len(layers)):
            raise ValueError("quality is malformed")

    def summary(self, network: Network) -> list[str]:
        """Lines that say how well the quantisation went."""
        lines = [self._headline(network)]
        if self.scores:
            lines.append(
                f"Accuracy on {_samples(self.scores.samples, 'labelled calibration')}: "
                f"{self.scores.accuracy:.1%}, and the float model's is "
                f"{self.scores.float_accuracy:.1%}."
            )
        if self.two_pass_layers:
            names = ", ".join(repr(network.layers[i].name) for i in self.two_pass_layers)
            lines.append(f"Two-pass weights, for accuracy at twice the layer's clocks: {names}.")
        if self.host_curve:
            lines.append("The host applies the model's first function, which bytes cannot follow.")
        if self.follows_rounding:
            lines.append("The file's own rounding changes its outputs, so the layers follow it.")
        return lines

    def warnings(self, network: Network) -> list[str]:
        """What the user should know before trusting the network. Usually nothing."""
        lines = list(self._doubts())
        changed = round((1 - self.agreement) * self.checked) if self._gives_classes(network) else 0
        disagrees = self.agreement < POOR_AGREEMENT and changed > _CHANCE_CHANGES
        if self.synthetic:
            # Made-up samples are near ties for a classifier, so a softmax magnifies every error.
            worst = max(self.layer_errors[tensor - 1] for tensor in network.outputs)
            if worst > _POOR_MADE_UP_ERROR or self.follows_rounding:
                lines.append(
                    "The result is far from the quantised file's on made-up samples. "
                    "Give real ones with --calibration."
                )
        elif (self._is_poor or disagrees) and not self.collapse:
            lines.append(self._complaint(network))
        return lines

    def _headline(self, network: Network) -> str:
        if self.collapse:
            return "The float model has collapsed, so agreement with it would mean nothing."
        if self.synthetic:
            return (
                "The ranges are the file's own. The error is not measured, since made-up samples "
                "cannot show it: give --calibration, or run labelled samples."
            )
        samples = _samples(self.checked, "held-out" if self.held_out else "calibration")
        model = self._model
        error = f"{self.error:.2%}" + " in its worst channel" * bool(self.outputs)
        if self._gives_classes(network):
            return (
                f"Top-1 agrees with {model} on {self.agreement:.1%} of {samples}, and the "
                f"output's error is {error}."
            )
        output = "The output"
        if len(self.outputs) > 1:
            output = f"The worst of {len(self.outputs)} outputs, {self._worst_output.name!r},"
        return f"{output} agrees with {model} to an error of {error}, on {samples}."

    def _doubts(self) -> Iterator[str]:
        """The reasons for which the figures may not hold for real inputs."""
        if self.collapse:
            sign = "hardly depends on its input"
            if self.collapse.commonest is not None:
                share = f"{self.collapse.share:.1%} of the calibration samples"
                sign = f"gives class {self.collapse.commonest} for {share}"
            yield (
                f"The float model has collapsed: it {sign}. Check --scale, --mean and --std "
                "against those of its training, and give samples of every kind."
            )
        if self.outliers:
            yield (
                f"Left out {_samples(self.outliers, 'calibration')} far larger than the rest. "
                "Inputs as large will saturate. If they are real, give more such samples."
            )
        if not self.held_out and not self.synthetic:
            yield (
                f"Only {_samples(self.fitted, 'calibration')}: the ranges are a guess and the "
                "agreement is optimistic. Give 100 or more."
            )
        if self.constant_inputs and self.held_out:
            listed = ", ".join(map(str, self.constant_inputs[:_MOST_LISTED]))
            more = len(self.constant_inputs) - _MOST_LISTED
            yield (
                f"These inputs are the same in every calibration sample: {listed}"
                + f" and {more} more" * (more > 0)
                + ". Their ranges are a guess. If they can vary, add samples in which they do."
            )
        if self.tail_error > max(_LONG_TAIL_ERROR, _LONG_TAIL_RATIO * self.error):
            yield (
                "The values have a long tail: rare samples would saturate, and could take the "
                f"error to {self.tail_error:.0%}. Give more calibration samples, with the "
                "extreme ones among them, or clip the inputs in the model."
            )

    def _complaint(self, network: Network) -> str:
        growth = self.growth or Growth.largest(network, (self.input_error, *self.layer_errors))
        layer = network.layers[growth.tensor - 1] if growth.tensor else None
        where = ""
        if self.outputs:
            worst = self._worst_output
            channel = "" if worst.channel is None else f"channel {worst.channel} of "
            where = f": the error in {channel}output {worst.name!r} is {worst.error:.1%}"
        is_table = (
            isinstance(layer, Accumulating) and layer.requant and layer.requant.table is not None
        )
        if self.blames_rounding or self.follows_rounding:
            advice = (
                "The file's outputs depend on its own rounding, which cannot be copied exactly: "
                "compile the float model that it was made from, if you have it"
            )
        elif self.fitted_error is not None and self.error > 2 * self.fitted_error:
            advice = "It is far smaller on the samples that set the ranges: give more samples"
        elif layer is None:
            advice = "Bytes are too coarse for these inputs: centre them, or take their logarithm"
        elif network.weight_bits == 5:
            advice = "Check the preprocessing and the calibration data, or use 8-bit weights"
        elif is_table:
            advice = (
                "That layer's function may be too steep for bytes: train with a gentler one, "
                "or end before it with --cut-at and apply it on the host"
            )
        else:
            advice = "Check the preprocessing, and give more samples that are like the real ones"
        place = f"layer {layer.name!r}" if layer else "the input"
        return (
            f"The result agrees poorly with {self._model}{where}. The error grows most at "
            f"{place}, from {growth.before:.1%} to {growth.after:.1%}. {advice}."
        )

    @property
    def _is_poor(self) -> bool:
        """A classifier's faintest scores may be out by more, if the file's rounding is why."""
        is_excused = self.classifies and self.own_error < min(self.file_error, POOR_ERROR)
        return self.error > POOR_ERROR * (2 if is_excused else 1)

    @property
    def _model(self) -> str:
        is_quantised = self.file_error > 0.001 or self.follows_rounding
        return "the quantised file" if is_quantised else "the float model"

    @property
    def _worst_output(self) -> OutputError:
        return max(self.outputs, key=lambda output: output.error)

    def _gives_classes(self, network: Network) -> bool:
        """The largest value of an image, or of a single number, says nothing about its quality."""
        height, width, channels = network.shapes[-1]
        return height == width == 1 < channels if self.classifies is None else self.classifies


def _samples(count: int, kind: str) -> str:
    return f"{count} {kind} sample{'s' * (count != 1)}"
