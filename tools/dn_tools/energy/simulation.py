"""Run a program on the netlist, under the harness that otherwise drives Verilator's model."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from digital_neuron.messages.errors import CheckError
from digital_neuron.schedule import Prediction, Program
from digital_neuron.schedule.energy.activity import Ram, Way
from digital_neuron.sim.cache import cached, digest
from digital_neuron.sim.machine import HARNESS, Machine
from digital_neuron.sim.run import Host, Outcome
from dn_tools.energy.chip import LOGIC, Chip
from dn_tools.synth.switching import build_simulator

BLOCKS = (*LOGIC, "ram_pins")
ROW = np.dtype(
    [
        *((name, np.float32) for name in ("irq", "replayed", "clock", "clocked")),
        *((name, np.float32, (len(BLOCKS),)) for name in ("settled", "with_glitches")),
        ("rams", [("bits", np.float32), ("energy", np.float32)], (len(Ram), len(Way))),
    ]
)
"""What dn_clocked.h logs of a clock. `with_glitches` is known only if it was `replayed`."""
_SPARE_CLOCKS = 20_000


@dataclass(frozen=True, eq=False)
class Runs:
    """The outputs of every run, and a ROW for each clock of the warm ones: (runs, clocks)."""

    outputs: tuple[NDArray[np.integer], ...]
    log: NDArray[np.void]


def run_netlist(
    chip: Chip, program: Program, prediction: Prediction, x: Sequence[NDArray], stride: int
) -> Runs:
    """The first sample of `x` gets the cold run, which loads the resident weights. It is cached."""
    server, samples = _server(chip), program.pack_input(*x)
    sizes = (program.input_bytes, program.output_bytes, program.scratch_bytes)
    plusargs = [f"+stride={stride}", f"+max_burst={program.hardware.max_burst}"]

    def fill(folder: Path) -> None:
        print(
            f"running {len(samples)} x {prediction.clocks:,} clocks on the netlist", file=sys.stderr
        )
        with Machine(
            server, [*plusargs, f"+deck={chip.deck}", f"+log={folder / 'log'}"]
        ) as machine:
            host = Host(machine, program.image, *sizes)
            needs_reset = program.state_bytes > 0  # A cold run resets only state on the chip.
            limit = 2 * prediction.cold_clocks + _SPARE_CLOCKS
            outcomes = [
                _checked(host.infer(sample.tobytes(), limit, reset=i == 0 and needs_reset))
                for i, sample in enumerate(samples)
            ]
        if (clocks := outcomes[-1].counters["clocks"]) != prediction.clocks:
            raise CheckError(f"the netlist took {clocks:,} clocks, not {prediction.clocks:,}")
        (folder / "outputs").write_bytes(b"".join(outcome.output for outcome in outcomes))

    deck = chip.deck.read_bytes()
    key = digest(str(server), deck, *plusargs, repr(sizes), program.image, samples.tobytes())
    folder = cached(f"energy-run-{key}", fill)
    rows, buffers = np.fromfile(folder / "log", ROW), np.fromfile(folder / "outputs", np.uint8)
    ends = np.flatnonzero(np.diff(rows["irq"]) > 0) + 1
    warm = rows[np.add.outer(ends, np.arange(-prediction.clocks, 0))]
    return Runs(program.unpack_outputs(buffers.reshape(len(samples), -1)), warm)


def _checked(outcome: Outcome) -> Outcome:
    if outcome.error:
        raise CheckError(f"the netlist stopped with {outcome.error.name} at PC {outcome.pc}")
    return outcome


def _server(chip: Chip) -> Path:
    files = {path.name: path.read_bytes() for path in sorted(HARNESS.glob("*.h"))}
    files["main.cpp"] = (HARNESS / "dn_server.cpp").read_bytes()
    files["dn_clocked.h"] = Path(__file__).with_name("dn_clocked.h").read_bytes()
    return build_simulator(files | {"Vtop.h": _ports_header(chip).encode()})


def _ports_header(chip: Chip) -> str:
    """The ports as Verilator would declare them, and lists of them in the deck's order."""

    def kind(bits: int) -> str:
        if bits > 32:
            return f"std::array<uint32_t, {-(-bits // 32)}>"
        return f"uint{next(size for size in (8, 16, 32) if bits <= size)}_t"

    lines = [
        *("#pragma once", "#include <array>", "#include <cstdint>", "#include <vector>"),
        "struct Vtop {",
        "struct Port { void* at; unsigned bits; uint8_t* bytes() const { return (uint8_t*)at; } };",
    ]
    for way, ports in chip.ports.items():
        lines += [f"{kind(bits)} {port}{{}};" for port, bits in ports.items()]
        listed = ", ".join(f"{{&{port}, {bits}}}" for port, bits in ports.items())
        lines.append(f"std::vector<Port> {way}{{{listed}}};")
    return "\n".join([*lines, "};"])
