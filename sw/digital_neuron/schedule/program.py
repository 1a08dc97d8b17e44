"""A program, which is all that a host needs to know of a schedule."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from digital_neuron.schedule.cost import Memory
from digital_neuron.schedule.layout import Layout
from digital_neuron.schedule.tiles import Results
from dn_models.geometry import BEAT, Hardware, round_up
from dn_models.isa import Header, Instruction
from dn_models.network import Network


@dataclass(frozen=True, eq=False)
class Program:
    """What a host puts in memory to run a network, and how to lay its input and read its output."""

    hardware: Hardware
    image: bytes
    """The header, the instructions, then the coefficients. It runs from any address."""
    input_layouts: tuple[Layout, ...]
    input_offsets: tuple[int, ...]
    """Where each of the network's inputs starts in the input buffer."""
    output_layouts: tuple[Layout, ...]
    output_offsets: tuple[int, ...]
    """Where each of the network's outputs starts in the output buffer."""
    scratch_bytes: int
    state_bytes: int
    """Those at the start of the scratch buffer that hold state. State on chip takes none."""
    header: Header
    instructions: tuple[Instruction, ...]
    """The set-up and the reset code, which a warm run skips, and then the body."""
    owners: tuple[int, ...]
    """The layer that each instruction of the body works for."""
    layers: tuple[tuple[str, str], ...]
    """Each layer's name, and a few words on its mapping."""
    network: Network
    """The one that it computes, which may have fewer channels than the one that was given."""
    memory: Memory
    """The one that it was tuned for. It is right on any."""
    _results: tuple[Results | None, ...] = field(repr=False)

    @property
    def body(self) -> tuple[Instruction, ...]:
        return self.instructions[-len(self.owners) :]

    @property
    def input_layout(self) -> Layout:
        """The first input's."""
        return self.input_layouts[0]

    @property
    def input_bytes(self) -> int:
        return self.input_offsets[-1] + _occupied(self.input_layouts[-1])

    @property
    def output_bytes(self) -> int:
        return max(start + _occupied(layout) for start, layout in self._outputs)

    @property
    def _outputs(self) -> list[tuple[int, Layout]]:
        return list(zip(self.output_offsets, self.output_layouts, strict=True))

    @cached_property
    def _output_indices(self) -> list[NDArray[np.int64]]:
        return [(at + layout.offsets()) // layout.element_bytes for at, layout in self._outputs]

    def results(self, index: int) -> tuple[int, NDArray[np.int64], NDArray[np.int64]] | None:
        """What instruction `index` of the body is meant to write, if it is part of a tensor of
        `network`: that tensor, and each element's address on chip and index in it."""
        results = self._results[index]
        if results is None or results.tensor >= len(self.network.shapes):
            return None
        return results.tensor, *results.elements()

    def pack_input(self, *inputs: NDArray[np.integer]) -> NDArray[np.uint8]:
        """(samples, height, width, channels) of each input to the input buffer of each sample."""
        each = zip(self.input_layouts, inputs, strict=True)
        return np.hstack([layout.packed(samples) for layout, samples in each])[
            :, : self.input_bytes
        ]

    def unpack_outputs(self, buffers: NDArray[np.uint8]) -> tuple[NDArray[np.integer], ...]:
        """The output buffer of each sample to (samples, height, width, channels) of each output."""
        packed = np.ascontiguousarray(buffers)
        return tuple(
            packed.view("<i4" if layout.element_bytes == 4 else "u1")[:, indices]
            for layout, indices in zip(self.output_layouts, self._output_indices, strict=True)
        )


def _occupied(layout: Layout) -> int:
    """Bytes up to the end of the last row, in whole beats."""
    return round_up(layout.size - layout.plane_pitch + layout.shape[0] * layout.row_pitch, BEAT)
