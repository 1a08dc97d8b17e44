"""Run tests on the compiled harness, each in a simulator process of its own."""

import threading
import time
from contextlib import nullcontext, suppress
from dataclasses import replace
from pathlib import Path

from digital_neuron.messages.errors import CheckError
from digital_neuron.sim.replay import WAVES_FILE, stretch, traced_machine
from dn_models.execution import ProgramError
from dn_models.geometry import Hardware
from dn_tb.base.failure import BenchError, require
from dn_tb.base.harness import HarnessTest
from dn_tb.run.job import Result, Setup, generator
from dn_tb.stimulus import scope
from dn_tb.stimulus.scope import ConstraintError

_FACTORY = threading.Lock()
"""Threads share pyuvm's factory, in which a user's test may set overrides."""


def run(
    test: type[HarnessTest], asked: Result, hardware: Hardware, setup: Setup, folder: Path
) -> Result:
    """With `setup.waves`, a test that fails on a known clock runs again to keep that stretch."""

    def attempt(waves: tuple[Path, range] | None = None) -> Result:
        rng = generator(test.name, asked.seed)
        options = {"seed": asked.seed, "latency": int(rng.integers(1, 20))}
        with (
            _FACTORY if setup.module else nullcontext(),
            scope.of_test(hardware, test.constraints, setup.constraints) as steered,
            traced_machine(hardware, setup.plusargs, waves, **options) as (machine, trace),
        ):
            done = test(rng, hardware, machine, trace, options["latency"])
            done.run()
        require(done.tally["transactions"], "scoreboard saw nothing", test.name)
        return replace(
            asked, tally=dict(done.tally), hits=dict(done.hits), drawn=sorted(steered.drawn)
        )

    start = time.monotonic()
    try:
        result = attempt()
    except ConstraintError as error:
        raise ConstraintError(f"{test.name}: {error}") from None
    except BenchError as error:
        result = replace(asked, failure=f"{error}\n  with {_text(hardware)}")
    except ProgramError as error:
        result = replace(asked, failure=f"illegal program: {error}")
    except CheckError as error:
        result = replace(asked, failure=f"design stopped the harness: {error}")
    if setup.waves and result.clock is not None:
        with suppress(BenchError, CheckError):
            attempt((folder.absolute() / WAVES_FILE, stretch(result.clock)))
        result = replace(result, waveform=str(folder / WAVES_FILE))
    return replace(result, seconds=time.monotonic() - start)


def _text(hardware: Hardware) -> str:
    return ",".join(f"{name}={value}" for name, value in hardware.parameters.items())
