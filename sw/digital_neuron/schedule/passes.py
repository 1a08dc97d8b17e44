"""The scheduler, as its list of passes. docs/mapping.md says what each one decides."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple, TypeVar

from digital_neuron.errors import UserError
from digital_neuron.schedule.allocation import Cascade, allocate
from digital_neuron.schedule.banks import LEAST_RING, ring_rows
from digital_neuron.schedule.cascades import choose_cascades
from digital_neuron.schedule.coefficients import Coefficients, pack_coefficients
from digital_neuron.schedule.cost import REFERENCE_MEMORY, CostModel, Memory
from digital_neuron.schedule.emitter import Options, Queues, emit
from digital_neuron.schedule.lowering import Mode, lower
from digital_neuron.schedule.ordering import Stream, order
from digital_neuron.schedule.planning import Plan, choose_layouts, map_operations
from digital_neuron.schedule.program import Program, assemble
from digital_neuron.schedule.simplify import simplify
from digital_neuron.schedule.tiling import Tiling, choose_tiles
from dn_models.geometry import Hardware
from dn_models.network import Network

PASSES = (
    *("simplify", "lower", "layouts", "cascades", "allocate"),
    *("map", "pack", "tile", "emit", "order"),
)
# The program is made again for an option only if it could save such a share of the clocks. Loads of
# weights are mostly hidden, so keeping some must promise more.
_WORTH_EASING = 1 / 2000
_WORTH_KEEPING = 1 / 60

_Result = TypeVar("_Result")


def schedule(
    network: Network,
    hardware: Hardware | None = None,
    mode: Mode = "fast",
    memory: Memory = REFERENCE_MEMORY,
    show: Callable[[str, object], object] | None = None,
) -> Program:
    """Make the program. In mode "paper", convolutions use only the paper's six cases.

    `show` is called with the name and the result of each pass.
    """
    hardware = hardware or Hardware(network.weight_bits)
    if hardware.weight_bits != network.weight_bits:
        raise UserError(
            f"the network has {network.weight_bits}-bit weights,"
            f" but the hardware has {hardware.weight_bits}-bit"
        )

    def done(name: str, result: _Result) -> _Result:
        if show:
            show(name, result)
        return result

    network = done("simplify", simplify(network) if mode == "fast" else network)
    graph = done("lower", lower(network, hardware, mode))
    plan = done("layouts", choose_layouts(graph, CostModel(hardware, memory)))
    cascades = done("cascades", choose_cascades(plan)).cascades
    allocation = done("allocate", allocate(plan, cascades))
    mappings = done("map", map_operations(plan, allocation.layouts))
    coefficients = done("pack", pack_coefficients(mappings, hardware))

    @cache
    def tile(kept_rows: int) -> list[Tiling]:
        ring = ring_rows(coefficients.weights, hardware.w_rows, kept_rows)
        return choose_tiles(mappings, cascades, allocation, plan.cost, ring)

    def draft(options: Options) -> _Draft:
        tilings = tile(options.kept_rows)
        queues = emit(cascades, allocation, mappings, tilings, coefficients, hardware, options)
        return _Draft(options, tilings, queues, order(queues, hardware, memory))

    best = _tuned(draft, cascades, coefficients, plan)
    done("tile", best.tilings)
    done("emit", best.queues)
    stream = done("order", best.stream)
    return assemble(network, allocation, mappings, coefficients, stream, plan.cost)


def listings(
    network: Network,
    hardware: Hardware | None = None,
    mode: Mode = "fast",
    memory: Memory = REFERENCE_MEMORY,
) -> dict[str, str]:
    """The result of each pass as text, by the pass's name."""
    results: dict[str, object] = {}
    schedule(network, hardware, mode, memory, results.__setitem__)
    return {name: "\n".join(_lines(result)) for name, result in results.items()}


class _Draft(NamedTuple):
    options: Options
    tilings: list[Tiling]
    queues: Queues
    stream: Stream


def _tuned(
    draft: Callable[[Options], _Draft],
    cascades: Sequence[Cascade],
    coefficients: Coefficients,
    plan: Plan,
) -> _Draft:
    """Try each option in turn on the timeline, and keep it if it helps."""
    cost, bank, best = plan.cost, plan.cost.hardware.w_rows, draft(Options())

    def price(stream: Stream) -> float:
        return stream.clocks + cost.hidden(stream.beats + stream.header.length)

    def helps(options: Options) -> bool:
        nonlocal best
        best = min(best, draft(options), key=lambda it: price(it.stream))
        return best.options == options

    if ring_rows(coefficients.weights, bank) is not None:
        spare = bank - max(cascade.chain.weight_rows(plan) for cascade in cascades)
        for rows in (spare * 3 // 4, spare - LEAST_RING):
            saved = cost.bus_clocks(cost.weight_beats(rows)) / best.stream.clocks
            worth = rows > best.options.kept_rows and saved > _WORTH_KEEPING
            if not (worth and helps(Options(kept_rows=rows))):
                break
    # A stripe's tiles are small already.
    least = best.stream.clocks * _WORTH_EASING
    if best.stream.lead_in > least and not cascades[0].chain.progress:
        helps(replace(best.options, ease_in=True))
    if best.stream.lead_out > least and not cascades[-1].chain.progress:
        helps(replace(best.options, ease_out=True))
    return best


def _lines(result: object) -> Iterator[str]:
    if isinstance(result, Network):
        for tensor, layer in enumerate(result.layers, 1):
            shape = "x".join(map(str, result.shapes[tensor]))
            yield f"t{tensor} {shape} = {type(layer).__name__} {layer.name!r}"
    elif isinstance(result, list):
        yield from (f"operation {index}: {item}" for index, item in enumerate(result))
    else:
        yield str(result)
