"""What is asked of one simulator process, and what comes back."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from dn_tb.base.failure import SEPARATOR

SIMULATORS = ("verilator", "icarus")
WEIGHT_FORMATS = (8, 5)
JOB_VARIABLE = "DN_JOB"
"""Names the file that tells the code inside the simulator what to run."""
PLAN_VARIABLE = "DN_PLAN"
"""Names the file that tells a regression's workers what to run."""


@dataclass(frozen=True)
class Setup:
    """How a bench is built and run."""

    weight_bits: int = 8
    simulator: str = "verilator"
    coverage: bool = False
    waves: bool = False
    optimisation: str = "-O1"
    plusargs: tuple[str, ...] = ()
    stop_at_failure: bool = False
    timeout_seconds: float | None = None


@dataclass(frozen=True)
class Result:
    """One test with one seed. It passed if `failure` is empty."""

    test: str
    seed: int
    weight_bits: int
    simulator: str
    failure: str = ""
    seconds: float = 0.0
    waveform: str = ""
    tally: Mapping[str, int] = field(default_factory=dict)
    hits: Mapping[str, Mapping[str, int]] = field(default_factory=dict, repr=False)

    @property
    def passed(self) -> bool:
        return not self.failure

    @property
    def cause(self) -> str:
        """The failure without its particulars, so that failures of one kind compare equal."""
        return re.sub(r"\d+", "N", self.failure.partition(SEPARATOR)[0])

    @property
    def replay(self) -> str:
        return replay_command(self.test, self.seed, self.weight_bits, self.simulator)


def replay_command(test: str, seed: int, weight_bits: int, simulator: str) -> str:
    """The command that runs one test again, with the same stimulus, and keeps a waveform."""
    return f"make sim TEST={test} SEED={seed} WEIGHTS={weight_bits} SIM={simulator} WAVES=1"
