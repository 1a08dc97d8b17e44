"""The scheduler, as its list of passes. docs/design/mapping.md says what each one decides."""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from typing import NamedTuple, TypeVar

from digital_neuron.messages.errors import UserError
from digital_neuron.schedule.codegen.assembly import assemble
from digital_neuron.schedule.codegen.banks import ring_rows
from digital_neuron.schedule.codegen.coefficients import pack_coefficients
from digital_neuron.schedule.codegen.emitter import Options, emit
from digital_neuron.schedule.codegen.ordering import order
from digital_neuron.schedule.codegen.reset import reset_code
from digital_neuron.schedule.codegen.tuning import Draft, tuned
from digital_neuron.schedule.cost import REFERENCE_MEMORY, CostModel, Memory
from digital_neuron.schedule.energy.estimate import program_activity
from digital_neuron.schedule.energy.process import load_process
from digital_neuron.schedule.graph.lowering import lower
from digital_neuron.schedule.graph.simplify import simplify
from digital_neuron.schedule.lanes.planning import choose_layouts, map_operations
from digital_neuron.schedule.mapping import Mapping
from digital_neuron.schedule.memory.allocation import allocate
from digital_neuron.schedule.memory.cascades import choose_cascades
from digital_neuron.schedule.memory.tiling import choose_tiles
from digital_neuron.schedule.operations import Mode, StatePlace
from digital_neuron.schedule.prediction import predict
from digital_neuron.schedule.program import Program
from digital_neuron.schedule.tiles import Tiling
from dn_models.geometry import Hardware
from dn_models.network import Network

PASSES = (
    *("simplify", "lower", "layouts", "cascades", "allocate"),
    *("map", "pack", "tile", "emit", "order"),
)
_MOST_SLOWDOWN = 1.1
_THRIFTS = (1.0, 0.6, 0.3, 0.05)
"""The shares of energy in the cost that are tried, until a program is fast enough."""
_Result = TypeVar("_Result")


@contextmanager
def _collector_paused() -> Iterator[None]:
    """The passes make many objects that live to the end. Python's collector of cycles would scan
    them again and again, which takes up to a fifth of the time for a long program."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


@_collector_paused()
def schedule(
    network: Network,
    hardware: Hardware | None = None,
    mode: Mode = "fast",
    memory: Memory = REFERENCE_MEMORY,
    show: Callable[[str, object], object] | None = None,
    state: StatePlace = "chip",
) -> Program:
    """Make the program. In mode "paper", convolutions use only the paper's six cases. In mode
    "energy" it takes the least energy that is found within a tenth more clocks than "fast".

    `show` is called with the name and the result of each pass. With `state="memory"` the state lies
    at the start of the scratch buffer, as it does anyway if it is too large for the chip.
    """
    hardware = hardware or Hardware(network.weight_bits)
    if hardware.weight_bits != network.weight_bits:
        raise UserError(
            f"the network has {network.weight_bits}-bit weights,"
            f" but the hardware has {hardware.weight_bits}-bit"
        )
    cost = CostModel(hardware, memory)
    best = _run_passes(network, mode, state, cost)
    if mode == "energy":
        most_clocks = predict(best.program).clocks * _MOST_SLOWDOWN
        for thrift in _THRIFTS:
            thrifty = _run_passes(network, mode, state, replace(cost, thrift=thrift), most_clocks)
            if predict(thrifty.program).clocks <= most_clocks:
                best = min(best, thrifty, key=lambda it: _picojoules(it.program))
                break
    if show:
        for name, result in best.results.items():
            show(name, result)
    return best.program


class _Passed(NamedTuple):
    program: Program
    results: dict[str, object]


def _picojoules(program: Program) -> float:
    """On the chip and off it."""
    process, prediction = load_process(), predict(program)
    layers = program_activity(program, prediction)
    off_chip = process.off_chip * (prediction.read_bytes + prediction.written_bytes)
    return off_chip + sum(process.picojoules(layer, program.hardware) for layer in layers)


def _run_passes(
    network: Network, mode: Mode, state: StatePlace, cost: CostModel, most_clocks: float = 0
) -> _Passed:
    hardware, memory = cost.hardware, cost.memory
    results: dict[str, object] = {}

    def done(name: str, result: _Result) -> _Result:
        results[name] = result
        return result

    network = done("simplify", network if mode == "paper" else simplify(network))
    graph = done("lower", lower(network, hardware, mode, state))
    plan = done("layouts", choose_layouts(graph, cost))
    cascades = done("cascades", choose_cascades(plan)).cascades
    allocation = done("allocate", allocate(plan, cascades))
    mappings = done("map", map_operations(plan, allocation))
    constants = b"".join(plan.constants.values())
    coefficients = done("pack", pack_coefficients(mappings, hardware, constants))

    @cache
    def tile(kept_rows: int) -> list[Tiling]:
        ring = ring_rows(coefficients.weights, hardware.w_rows, kept_rows)
        return choose_tiles(mappings, cascades, allocation, plan.cost, ring)

    def draft(options: Options) -> Draft:
        tilings = tile(options.kept_rows)
        queues = emit(cascades, allocation, mappings, tilings, coefficients, hardware, options)
        reset = reset_code(plan.state, coefficients.beats, queues.setup, hardware)
        return Draft(options, tilings, queues, order(queues, hardware, memory, reset))

    best = tuned(draft, cascades, coefficients, plan, most_clocks)
    done("tile", best.tilings)
    done("emit", best.queues)
    stream = done("order", best.stream)
    program = assemble(network, plan, allocation, mappings, coefficients.data + stream.data, stream)
    return _Passed(program, results)


def listings(
    network: Network,
    hardware: Hardware | None = None,
    mode: Mode = "fast",
    memory: Memory = REFERENCE_MEMORY,
    state: StatePlace = "chip",
) -> dict[str, str]:
    """The result of each pass as text, by the pass's name."""
    results: dict[str, object] = {}
    schedule(network, hardware, mode, memory, results.__setitem__, state)
    return {name: "\n".join(_lines(result)) for name, result in results.items()}


def _lines(result: object) -> Iterator[str]:
    if isinstance(result, Network):
        for tensor, layer in enumerate(result.layers, 1):
            shape = "x".join(map(str, result.shapes[tensor]))
            yield f"t{tensor} {shape} = {type(layer).__name__} {layer.name!r}"
    elif isinstance(result, list):
        for index, item in enumerate(result):
            yield f"operation {index}: {item}"
            yield from (
                f"  {block}" for block in (item.blocks if isinstance(item, Mapping) else ())
            )
    else:
        yield str(result)
