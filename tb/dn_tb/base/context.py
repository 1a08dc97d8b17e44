"""What one test, with one seed, knows about the run that it is part of."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from numpy.random import Generator

from dn_tb.base.pins import Handle


@dataclass(frozen=True)
class Context:
    """`rng` is the only source of randomness: cocotb does not seed NumPy.

    `instrumented` says that code coverage is being measured. `tally` counts what a report adds up
    over tests, such as injected faults.
    """

    dut: Handle
    rng: Generator
    weight_bits: int
    shortened: bool
    options: Mapping[str, Any]
    instrumented: bool = False
    tally: Counter[str] = field(default_factory=Counter)

    def length(self, full: int, short: int) -> int:
        """How much stimulus to send. Icarus is a hundred times slower, and gets less."""
        return short if self.shortened else full
