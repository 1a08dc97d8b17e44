"""What the benches of the whole system are built from."""

from dn_models.geometry import Hardware
from dn_tb.run.bench import ARITHMETIC, Bench, sources_of


def system_bench(hardware: Hardware) -> Bench:
    """`dn_top` under pyuvm."""
    return Bench(
        "dn_top",
        sources_of("dn_top"),
        hardware.parameters,
        options={"parameters": hardware.parameters},
        verified_below=sources_of(*ARITHMETIC),
    )


def harness_bench(hardware: Hardware) -> Bench:
    """`dn_top` under the compiled harness."""
    return Bench(
        "dn_top",
        sources_of("dn_top"),
        hardware.parameters,
        verified_below=sources_of(*ARITHMETIC),
        harnessed=hardware,
    )
