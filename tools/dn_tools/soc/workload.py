"""What the SoC is to run: a network, its program and its samples, from the command line."""

import argparse
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from digital_neuron import examples
from digital_neuron.api.options import blaming, hardware_for
from digital_neuron.api.run import sample_specs
from digital_neuron.artifact import dnn_file
from digital_neuron.artifact.compiled import CompiledNetwork
from digital_neuron.cli.arguments import parameter_values
from digital_neuron.export import export_files
from digital_neuron.messages.errors import UserError
from digital_neuron.samples import open_samples
from digital_neuron.schedule import Program, schedule
from dn_tools.soc.board import PARAMETERS, SDRAM, SDRAM_BYTES
from dn_tools.soc.compiler import SOURCES

_MOST_BYTES = SDRAM_BYTES // 2 - (2 << 20)
"""Half of the SDRAM is for constants and half for buffers, less room for code and the stack."""


@dataclass(frozen=True, eq=False)
class Workload:
    """`samples` are raw: bytes if they fit, and otherwise float32."""

    stem: str
    compiled: CompiledNetwork
    program: Program
    samples: NDArray
    sources: list[Path]

    @property
    def buffer_bytes(self) -> int:
        return _buffer_bytes(self.program)

    def export(self, folder: Path) -> None:
        """Under its own name for the user's code, and as `network` for code that suits any."""
        for stem in (self.stem, "network"):
            files = export_files(stem, self.compiled, self.program, driver=True, self_test=True)
            for name, content in files.items():
                (folder / name).write_bytes(content)


def add_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--network", type=Path, metavar="FILE.dnn", help="default: LeNet-5")
    add("--samples", type=Path, help="as for `digital-neuron run`; default: digits, or noise")
    add("--limit", type=int, default=100, help="the most samples to build in (default: 100)")
    add("--main", type=Path, nargs="+", metavar="FILE.c", help="your own firmware")
    add("--parameters", type=parameter_values, default={}, metavar="NAME=N,...", help="of dn_top")


def workload_of(options: argparse.Namespace) -> Workload:
    for source in options.main or ():
        if not source.is_file():
            raise UserError(f"{source}: no such file")
    if options.limit < 1:
        raise UserError(f"--limit must be at least 1, not {options.limit}")
    source = options.network or Path("lenet5.dnn")
    if options.network:
        compiled = dnn_file.load(source)
    else:
        compiled = examples.compile_lenet(5 if options.parameters.get("WEIGHT_BITS") == 5 else 8)
    hardware = hardware_for(compiled.network.weight_bits, PARAMETERS | options.parameters)
    with blaming(source):
        program = schedule(compiled.network, hardware, memory=SDRAM)
    if max(len(program.image), _buffer_bytes(program)) > _MOST_BYTES:
        raise UserError(f"{source}: its image and its buffers may each take {_MOST_BYTES:,} bytes")
    room = (_MOST_BYTES - len(program.image)) // (4 * compiled.input.order.size)
    samples = _samples(options, compiled, min(options.limit, max(room, 1)))
    return Workload(source.stem, compiled, program, samples, options.main or [SOURCES / "main.c"])


def _buffer_bytes(program: Program) -> int:
    return program.input_bytes + program.output_bytes + program.scratch_bytes


def _samples(options: argparse.Namespace, compiled: CompiledNetwork, limit: int) -> NDArray:
    if options.samples:
        opened = open_samples(options.samples, sample_specs(compiled)[0], limit=limit)
        values = opened.read(range(opened.count))
        for kind in (np.uint8, np.int8):
            with np.errstate(invalid="ignore"):
                if (values.astype(kind) == values).all():
                    return values.astype(kind)
        return values.astype(np.float32)
    if options.network is None:
        return examples.digits()[0][:limit]
    return np.random.default_rng(0).integers(0, 256, (min(limit, 4), *compiled.input.shape), "u1")
