"""What the NT bench is built from."""

from dn_tb.nt.item import SLOTS
from dn_tb.run.bench import ARITHMETIC, Bench, sources_of


def nt_bench(weight_bits: int) -> Bench:
    return Bench(
        "dn_nt_bench",
        sources_of("dn_nt", "dn_weight_decoder"),
        {"WEIGHT_BITS": weight_bits, "SLOTS": SLOTS},
        verified_below=sources_of(*ARITHMETIC),
    )
