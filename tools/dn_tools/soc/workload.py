"""What the SoC is to run: a network, its program and its samples, from the command line."""

import argparse
from collections.abc import Sequence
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
from digital_neuron.ir.inputs import Inputs
from digital_neuron.messages.errors import UserError
from digital_neuron.samples import open_inputs
from digital_neuron.schedule import Program, StatePlace, schedule
from dn_tools.soc.board import MOST_BYTES, PARAMETERS, SDRAM
from dn_tools.soc.compiler import SOURCES


@dataclass(frozen=True, eq=False)
class Workload:
    """`samples` are raw, in the first type that holds them, with a row for each sample that has all
    its inputs end to end. The `others` are exported too, for firmware of the user's own.
    """

    stem: str
    compiled: CompiledNetwork
    program: Program
    samples: NDArray
    sources: list[Path]
    others: Sequence[tuple[str, CompiledNetwork, Program]] = ()

    @property
    def buffer_bytes(self) -> int:
        return _buffer_bytes(self.program)

    def inputs(self, samples: NDArray) -> Inputs:
        """Such rows, taken apart."""
        ports, rows = self.compiled.host.inputs, samples.reshape(len(samples), -1)
        parts = np.split(
            rows, np.cumsum([port.order.size for port in ports[:-1]], dtype=int), axis=1
        )
        return Inputs(tuple(x.reshape(-1, *p.shape) for x, p in zip(parts, ports, strict=True)))

    def export(self, folder: Path) -> None:
        """Under its own name for the user's code, and as `network` for code that suits any."""
        own = [(stem, self.compiled, self.program) for stem in (self.stem, "network")]
        for each in (*self.others, *own):
            files = export_files(*each, driver=True, self_test=True)
            for name, content in files.items():
                (folder / name).write_bytes(content)


def add_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--network", type=Path, metavar="FILE.dnn", help="default: LeNet-5")
    add("--samples", type=Path, help="as for `digital-neuron run`; default: digits, or noise")
    add("--limit", type=int, default=100, help="the most samples to build in (default: 100)")
    add("--main", type=Path, nargs="+", metavar="FILE.c", help="your own firmware")
    add("--beside", type=Path, nargs="+", default=[], metavar="FILE.dnn", help="more networks")
    add("--state-in-memory", action="store_true", help="as for `digital-neuron export`")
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
    program = _program(options, compiled, source)
    beside = {path: dnn_file.load(path) for path in options.beside}
    others = [(path.stem, it, _program(options, it, path, program)) for path, it in beside.items()]
    room = (MOST_BYTES - len(program.image)) // (4 * _values(compiled))
    samples = _samples(options, compiled, min(options.limit, max(room, 1)))
    sources = options.main or [SOURCES / "main.c"]
    return Workload(source.stem, compiled, program, samples, sources, others)


def _program(
    options: argparse.Namespace, compiled: CompiledNetwork, file: Path, first: Program | None = None
) -> Program:
    parameters = PARAMETERS | options.parameters
    hardware = first.hardware if first else hardware_for(compiled.network.weight_bits, parameters)
    state: StatePlace = "memory" if options.state_in_memory else "chip"
    with blaming(file):
        program = schedule(compiled.network, hardware, memory=SDRAM, state=state)
    if max(len(program.image), _buffer_bytes(program)) > MOST_BYTES:
        raise UserError(f"{file}: its image and its buffers may each take {MOST_BYTES:,} bytes")
    return program


def _values(compiled: CompiledNetwork) -> int:
    return sum(port.order.size for port in compiled.host.inputs)


def _buffer_bytes(program: Program) -> int:
    return program.input_bytes + program.output_bytes + program.scratch_bytes


def _samples(options: argparse.Namespace, compiled: CompiledNetwork, limit: int) -> NDArray:
    if options.samples:
        specs, has_state = sample_specs(compiled), bool(compiled.network.state)
        opened = open_inputs(options.samples, specs, has_state=has_state, limit=limit)
        x = opened.read(range(opened.count))
        x = x[next(x.streams())]
        values = np.hstack([each.reshape(len(x), -1) for each in x.arrays])
        for kind in (np.uint8, np.int8, np.int16):
            with np.errstate(invalid="ignore"):
                if (values.astype(kind) == values).all():
                    return values.astype(kind)
        return values.astype(np.float32)
    if options.network is None:
        return examples.digits()[0][:limit]
    return np.random.default_rng(0).integers(0, 256, (min(limit, 4), _values(compiled)), "u1")
