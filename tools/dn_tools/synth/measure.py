"""Area, delay and energy of one design: square micrometres, ns, and pJ a clock."""

import json
from collections.abc import Callable, Mapping
from dataclasses import astuple, dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from digital_neuron.messages.errors import CheckError
from digital_neuron.sim.cache import cached, digest
from dn_models import mbs
from dn_models.geometry import BEAT, Hardware
from dn_tb.element.env import MODELS
from dn_tools.synth import timing
from dn_tools.synth.designs import Adder, Element
from dn_tools.synth.flow import Circuit, synthesise
from dn_tools.synth.liberty import Library, read_library
from dn_tools.synth.netlist import Netlist, buffered, read_netlist
from dn_tools.synth.stimulus import Stream
from dn_tools.synth.switching import Bits, Switching, clock_energy, method, simulate, toggle_energy

Figures = dict[str, Any]
_TRIAL_CLOCKS = 500


@dataclass(frozen=True, eq=False)
class Candidate:
    """One try's netlist, timed."""

    path: Path
    netlist: Netlist
    library: Library
    timing: timing.Timing

    @classmethod
    def read(cls, path: Path, liberty: Path) -> "Candidate":
        netlist, library = buffered(read_netlist(path)), read_library(liberty)
        return cls(path, netlist, library, timing.analyse(netlist, library))

    @property
    def area(self) -> float:
        return self.netlist.area(self.library)

    def run(self, inputs: Mapping[str, Bits]) -> Switching:
        return simulate(self.netlist, self.library, self.timing, inputs)


def to_bits(values: NDArray, width: int) -> Bits:
    """(clocks, ...) integers as one port, with the first integer lowest."""
    return (values[..., None] >> np.arange(width) & 1).astype(bool).reshape(len(values), -1)


def to_signed(bits: Bits) -> NDArray[np.int64]:
    places = 1 << np.arange(bits.shape[1])
    return bits.astype(np.int64) @ np.append(places[:-1], -places[-1])


def measure_adder(design: Adder, bits: int, liberty: Path) -> Figures:
    return _best(design.circuit(bits), liberty, lambda _: 1.0)[1]


def measure_element(
    design: Element, bits: int, liberty: Path, streams: Mapping[str, Stream], decoding: bool
) -> Figures:
    """With `decoding`, each lane has a decoder. Without, `decoder` gives the figures of one."""
    codes, decoder = to_bits(np.arange(1 << bits), design.code_bits(bits)), None
    model = MODELS[design.weights]
    if decoding:
        codes = to_bits(np.arange(1 << bits), bits)
    elif design.decoder:
        codes, decoder = measure_decoder(design.decoder, bits, liberty, streams["rotate"])

    circuit = design.with_decoders(bits) if decoding else design.circuit(bits)

    def fill(folder: Path) -> None:
        figures = _switch(circuit, liberty, codes, streams, lambda x, w: model(x, w, bits))
        (folder / "figures.json").write_text(json.dumps(figures))

    # The netlists' paths already name their content.
    key = digest(
        repr((design, synthesise(circuit, liberty))),
        codes.tobytes(),
        *(array.tobytes() for stream in streams.values() for array in astuple(stream)),
        Path(__file__).read_bytes(),
        method(),
    )
    figures = json.loads((cached(f"synth-figures-{key}", fill) / "figures.json").read_text())
    # The system has a decoder for each weight of a beat.
    figures["decoders"] = 8 * BEAT // bits / Hardware().accumulators
    return figures | {"energy": figures["rotate"]["element"], "decoder": decoder}


def measure_decoder(module: str, bits: int, liberty: Path, stream: Stream) -> tuple[Bits, Figures]:
    """Its code for each weight, from the mapped netlist. Its energy is that of a busy clock."""
    weights = {"weight_i": to_bits(stream.weights[:, 0], bits)}
    circuit = Circuit(module, {"WEIGHT_BITS": bits})
    best, figures = _best(circuit, liberty, lambda candidate: candidate.run(weights).energy.sum())
    codes = best.run({"weight_i": to_bits(np.arange(1 << bits), bits)}).outputs["code_o"]
    return codes, figures | {"energy": float(best.run(weights).energy.mean())}


def as_built(figures: Figures) -> Figures:
    """An element with its share of the decoders, charged as if they never rested."""
    decoder = figures["decoder"] or {}
    shares = {key: figures["decoders"] * decoder.get(key, 0) for key in ("gates", "area", "energy")}
    return figures | {key: figures[key] + share for key, share in shares.items()}


def _switch(
    circuit: Circuit,
    liberty: Path,
    codes: Bits,
    streams: Mapping[str, Stream],
    dot: Callable[[NDArray, NDArray], NDArray],
) -> Figures:
    """Run the best netlist on each stream. Every sum must equal `dot`'s."""

    def inputs(stream: Stream) -> dict[str, Bits]:
        code = codes[stream.weights].reshape(len(stream.x), -1)
        return {"x_i": to_bits(stream.x, mbs.INPUT_BITS), "code_i": code}

    trial = inputs(streams["rotate"].excerpt(_TRIAL_CLOCKS))
    best, figures = _best(circuit, liberty, lambda candidate: candidate.run(trial).energy.sum())
    live_code_bits = np.count_nonzero(codes.any(axis=0))

    for way, stream in streams.items():
        ports = inputs(stream)
        switching = best.run(ports)
        expected = list(map(dot, stream.x, stream.weights))
        if wrong := np.count_nonzero(to_signed(switching.outputs["sum_o"]) != expected):
            raise CheckError(f"{best.path}: {circuit.top} gives {wrong} wrong sums on LeNet-5")
        energies = {
            "element": switching.energy,
            "x_bus": _register(ports["x_i"], stream.x_loads * mbs.INPUT_BITS, best.library),
            "w_bus": _register(ports["code_i"], stream.weight_loads * live_code_bits, best.library),
        }
        figures[way] = {part: float(energy.mean()) for part, energy in energies.items()}
    return figures


def _best(
    circuit: Circuit, liberty: Path, energy: Callable[[Candidate], float]
) -> tuple[Candidate, Figures]:
    """The try with the least product of area, delay and energy."""
    mapped = synthesise(circuit, liberty)
    candidates = [Candidate.read(path, liberty) for path in mapped.tries]
    best = min(candidates, key=lambda each: each.area * each.timing.delay * energy(each))
    gates = read_netlist(mapped.gates)
    return best, {
        "gates": len(gates.gates),
        "depth": len(gates.levels()),
        "area": best.area,
        "delay": best.timing.delay,
        "netlist": str(best.path),
    }


def _register(values: Bits, clocked: NDArray, library: Library) -> NDArray[np.float64]:
    """Flip-flops that get a clock only when they are written."""
    toggles = np.diff(values, axis=0, prepend=values[:1]).sum(axis=1)
    clock, data = library.flip_flop.clock, library.flip_flop.data
    toggle = toggle_energy(library) + data.energy + data.capacitance * library.volts**2 / 2
    return clocked * clock_energy(library, clock) + toggles * toggle
