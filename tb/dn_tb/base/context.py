"""What one test, with one seed, knows about the run that it is part of."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import cocotb
from numpy.random import Generator, default_rng

from dn_tb.base.pins import Handle


@dataclass(frozen=True)
class Context:
    """`rng` is the only source of randomness: cocotb does not seed NumPy.

    `instrumented` says that code coverage is being measured. `tally` counts what a report adds up
    over tests, such as injected faults. `notes` are printed with the verdict.
    """

    dut: Handle
    rng: Generator
    weight_bits: int
    shortened: bool
    options: Mapping[str, Any]
    instrumented: bool = False
    tally: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)

    def length(self, full: int, short: int) -> int:
        """How much stimulus to send. Icarus is a hundred times slower, and gets less."""
        return short if self.shortened else full


def from_cocotb() -> Context:
    """For components in a bench that is not ours, which cocotb's own seed then steers."""
    return Context(cocotb.top, default_rng(cocotb.RANDOM_SEED), 8, False, {})
