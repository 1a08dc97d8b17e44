"""What is asked of one simulator process, and what comes back."""

import re
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from dn_models.geometry import MAX_NTS
from dn_tb.base.failure import SEPARATOR

SIMULATORS = ("verilator", "icarus")
WEIGHT_FORMATS = (8, 5)
NT_COUNTS = (1, 2, 4)
TRACE_FILE = "trace.txt"
"""Where the probe notes the design's writes, in the folder in which the simulator runs."""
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
    nts: int = MAX_NTS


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
    nts: int = MAX_NTS

    @property
    def passed(self) -> bool:
        return not self.failure

    @property
    def cause(self) -> str:
        """The failure without its particulars, so that failures of one kind compare equal."""
        return re.sub(r"\d+", "N", self.failure.partition(SEPARATOR)[0])

    @property
    def clock(self) -> int | None:
        """That of the first wrong write, if the failure names one."""
        named = re.search(r"is at fault.*, on clock (\d+)", self.failure)
        return int(named[1]) if named else None

    @property
    def replay(self) -> str:
        """The command that runs the test again, with the same stimulus, and keeps a waveform."""
        size = f" NTS={self.nts}" * (self.nts != MAX_NTS)
        hardware = f"WEIGHTS={self.weight_bits}{size} SIM={self.simulator}"
        return f"make sim TEST={self.test} SEED={self.seed} {hardware} WAVES=1"


def generator(test: str, seed: int) -> np.random.Generator:
    """The stimulus depends on the test and the seed alone, not on what else a process runs."""
    return np.random.default_rng([seed, zlib.crc32(test.encode())])
