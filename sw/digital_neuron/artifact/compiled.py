"""A compiled network: the integer layers, and what the host does before and after them."""

from collections.abc import Sequence
from dataclasses import dataclass

from digital_neuron.artifact.predictions import Predictor
from digital_neuron.artifact.preprocessing import Preprocessing
from digital_neuron.artifact.records import CalibrationRecord, Quality
from digital_neuron.ir.host import Host, Port
from digital_neuron.ir.tensor import Array, Reals
from dn_models.network import Network


@dataclass(frozen=True, eq=False)
class CompiledNetwork:
    """All that a .dnn file holds. `classes` names those that `predictor` gives."""

    network: Network
    host: Host
    preprocessing: Preprocessing
    quality: Quality
    classes: tuple[str, ...] = ()
    calibration: CalibrationRecord | None = None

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

    def quantise_input(self, real: Reals) -> Array:
        """Preprocessed samples in the layout of the file's input, as the integer network's."""
        return self.host.send(real)[0]

    def dequantise_outputs(self, raws: Sequence[Array]) -> dict[str, Array]:
        """The file's outputs by name, softmax and tail included, from the integer network's.

        Each channel has a scale of its own, so take the largest of these values, not of `raws`.
        """
        return self.host.receive(raws)

    def dequantise_output(self, raw: Array) -> Array:
        """The file's first output, for a network of one head."""
        return next(iter(self.host.receive([raw]).values()))
