"""What is asked of one simulator process, and what comes back."""

import re
import shlex
import sys
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from dn_models.geometry import MAX_NTS
from dn_tb.base.failure import SEPARATOR

SIMULATORS = ("verilator", "icarus")
WEIGHT_FORMATS = (8, 5)
NT_COUNTS = (1, 2, 4)
JOB_VARIABLE = "DN_JOB"
"""Names the file that tells the code inside the simulator what to run."""
PLAN_VARIABLE = "DN_PLAN"
"""Names the file that tells a regression's workers what to run."""
MISTAKE_FILE = "mistake.txt"
"""Beside that file, what a worker has found wrong with the user's request."""
_IN_CHECKOUT = Path(__file__).parents[2].name == "tb"


@dataclass(frozen=True)
class Setup:
    """How a bench is built and run. `module` is the user's file that has the tests, if any."""

    weight_bits: int = 8
    simulator: str = "verilator"
    coverage: bool = False
    waves: bool = False
    optimisation: str = "-O1"
    plusargs: tuple[str, ...] = ()
    stop_at_failure: bool = False
    timeout_seconds: float | None = None
    nts: int = MAX_NTS
    module: str = ""
    constraints: tuple[str, ...] = ()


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
    module: str = ""
    notes: Sequence[str] = ()
    constraints: Sequence[str] = ()
    """Those of the command line."""
    drawn: Sequence[str] = ()
    """The labels of the items that it drew."""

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
        options = {
            **({"module": self.module} if self.module else {}),
            "test": self.test,
            "seed": self.seed,
            "weights": self.weight_bits,
            **({"nts": self.nts} if self.nts != MAX_NTS else {}),
            "sim": self.simulator,
            **({"constrain": " ".join(self.constraints)} if self.constraints else {}),
        }
        if _IN_CHECKOUT and not self.module:
            settings = (f"{name.upper()}={value}" for name, value in options.items())
            return shlex.join(["make", "sim", *settings, "WAVES=1"])
        flags = (f"--{name}={value}" for name, value in options.items())
        return shlex.join([sys.executable, "-m", "dn_tb.sim", *flags, "--waves"])


def trace_file(instance: str) -> str:
    """Where the probe notes one `dn_top`'s writes, in the folder in which the simulator runs."""
    return f"{instance}.u_probe.trace"


def generator(test: str, seed: int) -> np.random.Generator:
    """The stimulus depends on the test and the seed alone, not on what else a process runs."""
    return np.random.default_rng([seed, zlib.crc32(test.encode())])
