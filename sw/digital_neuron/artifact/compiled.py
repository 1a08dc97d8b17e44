"""A compiled network: the integer layers, and what the host does before and after them."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from digital_neuron.artifact.predictions import Predictor
from digital_neuron.artifact.preprocessing import Preprocessing, preprocess
from digital_neuron.artifact.records import CalibrationRecord, Quality
from digital_neuron.ir.host import Host, Port
from digital_neuron.ir.inputs import Inputs
from digital_neuron.ir.tensor import Array, Reals
from dn_models.network import Network


@dataclass(frozen=True)
class InputRecord:
    """How one input's raw samples are preprocessed, and what `compile` saw of them."""

    preprocessing: Preprocessing = field(default_factory=Preprocessing)
    calibration: CalibrationRecord | None = None


@dataclass(frozen=True, eq=False)
class CompiledNetwork:
    """All that a .dnn file holds. `classes` names those that `predictor` gives.

    `preprocessing` and `calibration` are the first input's.
    """

    network: Network
    host: Host
    preprocessing: Preprocessing
    quality: Quality
    classes: tuple[str, ...] = ()
    calibration: CalibrationRecord | None = None
    further_inputs: tuple[InputRecord, ...] = ()

    @property
    def records(self) -> tuple[InputRecord, ...]:
        """One for each input. Further inputs that have none are not preprocessed."""
        further = self.further_inputs or (InputRecord(),) * (len(self.host.inputs) - 1)
        return InputRecord(self.preprocessing, self.calibration), *further

    @property
    def input(self) -> Port:
        return self.host.input

    @property
    def heads(self) -> tuple[Port, ...]:
        """One for each of `network.outputs`, in that order."""
        return self.host.heads

    @property
    def predictor(self) -> Predictor:
        return Predictor.of(self.host, self.network)

    def preprocess(self, raw: Array | Inputs) -> Inputs:
        return preprocess([record.preprocessing for record in self.records], Inputs.of(raw))

    def send(self, raw: Array | Inputs) -> list[Array]:
        """The integer network's inputs, for raw samples in the layouts of the file's."""
        return self.host.send(self.preprocess(raw))

    def quantise_input(self, real: Reals) -> Array:
        """The same for preprocessed samples of an only input."""
        return self.host.send(real)[0]

    def dequantise_outputs(self, raws: Sequence[Array]) -> dict[str, Array]:
        """The file's outputs by name, softmax and tail included, from the integer network's.

        Each channel has a scale of its own, so take the largest of these values, not of `raws`.
        """
        return self.host.receive(raws)

    def dequantise_output(self, raw: Array) -> Array:
        """The file's first output, for a network of one head."""
        return next(iter(self.host.receive([raw]).values()))
