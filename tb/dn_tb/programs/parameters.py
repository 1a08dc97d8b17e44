"""Sets of `dn_top`'s parameters: the largest, and legal ones drawn at random."""

import numpy as np

from dn_models.geometry import MAX_NTS, Hardware
from dn_tb.base.corners import pick

_SEEDS_IN_A_BLOCK = 10

SIZES = {
    "w_rows": list(range(4, 4096)),
    **{
        name: [1 << power for power in range(least, most + 1)]
        for name, (least, most) in {
            "fmap_bytes": (11, 18),
            "out_bytes": (10, 18),
            "slots": (4, 12),
            "param_rows": (2, 10),
            "program_beats": (4, 15),
            "max_burst": (0, 8),
        }.items()
    },
    "hold_weights": [0, 1],
    "one_port": [0, 1],
    "deep_pipeline": [0, 1],
}
"""The legal values of each parameter but the weights' format and the NTs."""


def seed_block(seed: int) -> int:
    """Seeds 1 to 10, 11 to 20 and so on share a set, and so a build and a batch."""
    return max(seed - 1, 0) // _SEEDS_IN_A_BLOCK


def largest(weight_bits: int, nts: int = MAX_NTS) -> Hardware:
    return Hardware(weight_bits, nts=nts, **{name: sizes[-1] for name, sizes in SIZES.items()})


def drawn(weight_bits: int, seed: int) -> Hardware:
    """Each size is at an end of its range half the time. The sets take the NTs in turn."""
    number = seed_block(seed)
    rng = np.random.default_rng([number, weight_bits])
    chosen = {
        name: pick(rng, (sizes[0], sizes[-1], pick(rng, sizes), pick(rng, sizes)))
        for name, sizes in SIZES.items()
    }
    return Hardware(weight_bits, nts=1 << (2 * number + (weight_bits == 5)) % 3, **chosen)
