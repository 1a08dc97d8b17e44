"""Arguments that several of the functions share: their types, and what they come to."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import get_args

from digital_neuron.artifact import dnn_file
from digital_neuron.artifact.compiled import CompiledNetwork
from digital_neuron.artifact.predictions import Predictor
from digital_neuron.artifact.preprocessing import Resize
from digital_neuron.messages.errors import UserError
from digital_neuron.samples import check_class_names, read_class_names
from digital_neuron.schedule import Memory, Mode, Program, StatePlace, schedule
from dn_models.geometry import Hardware

FilePath = str | os.PathLike[str]
ClassNames = FilePath | Sequence[str]
Progress = Callable[[str, int, int], None]
"""Called with the name of a stage, how much of it is done, and how much there is."""

LATENCY, BANDWIDTH = Memory().latency, Memory().bandwidth
MAX_LATENCY = 100_000


def quietly(stage: str, done: int, total: int) -> None:
    """The progress that nobody asked for."""


def check_choice(name: str, value: object, choices: tuple[object, ...]) -> None:
    """The command line has checked already, but a Python caller has not."""
    if value not in choices:
        raise UserError(f"{name} must be {' or '.join(map(repr, choices))}, not {value!r}")


def check_resize(resize: Resize | None) -> None:
    """None leaves it unsaid."""
    if resize is not None:
        check_choice("resize", resize, get_args(Resize))


@contextmanager
def blaming(path: FilePath) -> Iterator[None]:
    """Name the file in a complaint from a step that only sees what was read from it."""
    try:
        yield
    except UserError as error:
        raise UserError(f"{path}: {error}") from error


def class_names(classes: ClassNames, predictor: Predictor) -> tuple[str, ...]:
    """From a file or a list, which must have one for each class."""
    if predictor.rule == "label":
        raise UserError(
            f"the model's output {predictor.output!r} is a label of its own, and not the number of "
            "a class, so --classes cannot name it"
        )
    count = predictor.count
    if isinstance(classes, str | os.PathLike):
        return read_class_names(Path(classes), count)
    return check_class_names("the list of classes", classes, count)


def load(network: FilePath | CompiledNetwork) -> tuple[CompiledNetwork, Path]:
    """The network, and the file that it is known by."""
    if isinstance(network, CompiledNetwork):
        return network, Path("network")
    return dnn_file.load(Path(network)), Path(network)


@dataclass(frozen=True)
class System:
    """What a network is scheduled for."""

    hardware: Hardware
    mode: Mode
    memory: Memory
    state: StatePlace

    @classmethod
    def checked(
        cls,
        compiled: CompiledNetwork,
        mode: Mode,
        parameters: Mapping[str, int] | None,
        latency: int,
        bandwidth: float,
        state_in_memory: bool,
    ) -> "System":
        """From a user's arguments."""
        check_choice("schedule", mode, get_args(Mode))
        if latency > MAX_LATENCY:
            raise UserError(f"the memory's latency must be at most {MAX_LATENCY:,} clocks")
        try:
            memory = Memory(latency, bandwidth)
        except ValueError as error:
            raise UserError(str(error)) from error
        hardware = hardware_for(compiled.network.weight_bits, parameters or {})
        return cls(hardware, mode, memory, "memory" if state_in_memory else "chip")

    def program(self, compiled: CompiledNetwork, file: Path) -> Program:
        """Raises UserError, naming `file`, if the network cannot run here."""
        with blaming(file):
            return schedule(
                compiled.network, self.hardware, self.mode, self.memory, state=self.state
            )


def hardware_for(weight_bits: int, parameters: Mapping[str, int]) -> Hardware:
    """The hardware that differs from the default in these parameters of dn_top."""
    default = Hardware(weight_bits)
    for name in parameters:
        check_choice("a parameter", name, tuple(default.parameters))
    if parameters.get("WEIGHT_BITS", weight_bits) != weight_bits:
        raise UserError(f"the network has {weight_bits}-bit weights; compile it with --weights")
    try:
        return replace(default, **{name.lower(): value for name, value in parameters.items()})
    except ValueError as error:
        name, _, rule = str(error).partition(" ")
        raise UserError(f"the hardware cannot be built so: {name.upper()} {rule}") from error
