"""What the two system benches are built from."""

from collections.abc import Callable

from digital_neuron.schedule import Hardware
from dn_tb.run.bench import Bench, sources_of

HARDWARE: dict[str, Callable[[int], Hardware]] = {"system": Hardware, "small": Hardware.small}
"""`small` has tiny memories, so that a network of a few hundred clocks is tiled and streamed."""


def system_bench(name: str, weight_bits: int) -> Bench:
    return Bench(
        "dn_system_bench",
        sources_of("dn_top"),
        HARDWARE[name](weight_bits).parameters,
        options={"hardware": name},
        verified_below=sources_of("dn_element", "dn_weight_decoder"),
    )
