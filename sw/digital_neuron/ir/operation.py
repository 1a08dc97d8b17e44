"""What a kind of operation must know. Each kind is a subclass, in a file of its own in ops/.

The host runs plain Operations. The accelerator runs Layers, which become integer layers, and
Activations, which are fused into them. The passes ask a kind only what is declared
here, and a kind that leaves out an abstract method is a type error.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from math import inf
from typing import ClassVar

import numpy as np

from digital_neuron.ir.tensor import Array, Doubles, Reals, Tensor
from digital_neuron.quantise import tables
from digital_neuron.quantise.encoding import Encoding
from digital_neuron.quantise.lowering import Lowered, Lowering
from digital_neuron.quantise.statistics import Statistics


@dataclass(frozen=True, eq=False)
class Operation(ABC):
    """Unless `outputs` are given, it makes its own, by its shape rule."""

    name: str
    inputs: tuple[Tensor, ...]
    outputs: tuple[Tensor, ...] = field(default=(), kw_only=True)

    def __post_init__(self) -> None:
        if not self.outputs:
            object.__setattr__(self, "outputs", self.new_outputs())

    @property
    def output(self) -> Tensor:
        (tensor,) = self.outputs
        return tensor

    def new_outputs(self) -> tuple[Tensor, ...]:
        return (Tensor(self.name, self.output_shape()),)

    def output_shape(self) -> tuple[int, ...]:
        """The shape rule. It raises ValueError if the operation does not suit its inputs."""
        return self.inputs[0].shape

    @abstractmethod
    def run(self, inputs: Sequence[Array]) -> Sequence[Array]:
        """The values of its outputs."""

    def details(self) -> list[str]:
        """What a listing says of it, besides its kind and its tensors."""
        return []


@dataclass(frozen=True, eq=False)
class MapOperation(Operation):
    """Makes one feature map of others, in float32."""

    @abstractmethod
    def compute(self, inputs: Sequence[Reals]) -> Array:
        """Its definition, on arrays of (samples, height, width, channels)."""

    def evaluate(self, inputs: Sequence[Array]) -> Reals:
        return np.asarray(self.compute([np.asarray(x, np.float32) for x in inputs]), np.float32)

    def run(self, inputs: Sequence[Array]) -> list[Reals]:
        return [self.evaluate(inputs)]

    def output_range(self, inputs: Sequence[Doubles]) -> Doubles:
        """Bounds, as (2, channels), on all that it can make of inputs within these."""
        return np.array([[-inf], [inf]]).repeat(self.output.channels, axis=1)

    def commutes_with(self, gain: Reals, bias: Reals) -> bool:
        """Whether a gain and a bias for each channel do the same before it as after it."""
        return False

    @property
    def macs(self) -> int:
        """Multiply-accumulates with learned weights, for one sample."""
        return 0

    @property
    def taps(self) -> int:
        """The values that its windows read, for one sample."""
        return self.macs


@dataclass(frozen=True, eq=False)
class Activation(MapOperation):
    """A function of one value."""

    is_by_channel: ClassVar[bool] = False
    """Whether each channel has a function of its own."""

    @property
    def clips_to(self) -> tuple[float, float] | None:
        """Its bounds, if it only clips. Any other function takes a table."""
        return None

    def levels(self, channels: int) -> Encoding | None:
        """The encoding that its results must have, if it rounds them."""
        return None


@dataclass(frozen=True, eq=False)
class Layer(MapOperation):
    """Its output is `activations` applied to its sums, which are what `compute` gives."""

    activations: tuple[Activation, ...] = field(default=(), kw_only=True)
    interleaved: bool = field(default=False, kw_only=True)
    """Whether its reader has an `input_period`."""

    may_be_free: ClassVar[bool] = False
    """Whether it can often be folded into its neighbours, and so does not count as a layer."""
    has_gains: ClassVar[bool] = False
    """Whether it has a factor for each channel, with which it can meet any scale exactly."""
    takes_sixteen_bits: ClassVar[bool] = False
    """Whether its integer layer can read and make tensors of 16 bits."""
    has_computed_factors: ClassVar[bool] = False
    """Whether what it multiplies by comes from another tensor."""

    @abstractmethod
    def gradients(self, gradient: Reals, inputs: Sequence[Reals]) -> list[Reals]:
        """The gradient at each input, from that at its sums."""

    @abstractmethod
    def lower(self, task: Lowering) -> Lowered:
        """The integer layer that comes closest to it."""

    def importances(self, importance: Doubles, inputs: Sequence[Statistics]) -> list[Doubles]:
        """How much noise in each channel of each input matters, from how much it does in the sums.

        By default noise passes whole, even through an average: neighbours' errors are much alike.
        """
        return [importance]

    def array_steps(self, are_weights_streamed: bool) -> int:
        """About how many clocks one pass over its factors takes, if it may be given a second."""
        return 0

    @property
    def moves_bytes(self) -> bool:
        """Whether its output is made of its inputs' own bytes."""
        return False

    @property
    def keeps_encoding(self) -> bool:
        """Whether its output's bytes mean what its inputs' do, as a weighted mean's can."""
        return self.moves_bytes

    @property
    def is_convex(self) -> bool:
        """Whether its sums lie among the values that it reads, padding included."""
        return self.moves_bytes

    @property
    def zeroed_inputs(self) -> tuple[Tensor, ...]:
        """The inputs in which one byte must mean 0 in every channel, as for padding."""
        return ()

    @property
    def input_period(self) -> int | None:
        """After how many channels its input's encoding must repeat, if it must."""
        return None

    @property
    def alike_channels(self) -> dict[int, Array]:
        """By an input's position, labels for its channels. Equal ones should be encoded alike."""
        return {}

    def heeded(self, x: Reals) -> Reals:
        """Its first input, with the values that make no difference moved in towards the others."""
        return x

    @property
    def gives_sixteen_bits(self) -> bool:
        """Whether its output must have them."""
        return False

    def absorbs(self, activation: Activation) -> bool:
        """Whether its requantiser can apply this. A Relu asks for no particular scale."""
        return self.has_gains or (not self.moves_bytes and activation.clips_to == (0, inf))

    def lets_through(self, activation: Activation) -> bool:
        """Whether the activation does the same before it as after it."""
        return self.moves_bytes

    # The rest is the same for every kind.

    @property
    def sums(self) -> Tensor:
        """The tensor that it gave before its activations were fused into it."""
        return self.activations[0].inputs[0] if self.activations else self.output

    @property
    def levels(self) -> Encoding | None:
        """The encoding that its output must have, if its last activation rounds."""
        return self.activations[-1].levels(self.output.channels) if self.activations else None

    @property
    def needs_table(self) -> bool:
        return any(activation.clips_to is None for activation in self.activations)

    @property
    def bounds(self) -> tuple[float, float]:
        """The one clip that its clips amount to."""
        low, high = -inf, inf
        for least, most in filter(None, (each.clips_to for each in self.activations)):
            low, high = (min(max(bound, least), most) for bound in (low, high))
        return low, high

    def activate(self, sums: Reals) -> Reals:
        for activation in self.activations:
            sums = activation.evaluate([sums])
        return sums

    def slope(self, sums: Reals) -> Reals:
        """The derivative of its activations."""
        if not self.activations:
            return np.ones_like(sums)
        if self.needs_table:
            return tables.slope(self.activate, sums)
        low, high = self.bounds
        return ((sums > low) & (sums < high)).astype(np.float32)

    def run(self, inputs: Sequence[Array]) -> list[Reals]:
        return [self.activate(self.evaluate(inputs))]

    def details(self) -> list[str]:
        return [" ".join(["then", type(a).__name__, *a.details()]) for a in self.activations]
