"""The module that cocotb loads inside the simulator: one cocotb test for each case of the job."""

import importlib
import json
import os
import warnings
from pathlib import Path
from typing import Any

import cocotb

from dn_models.geometry import Hardware
from dn_tb.base import pins, test
from dn_tb.base.context import Context
from dn_tb.base.failure import BenchError
from dn_tb.run import user_module
from dn_tb.run.job import JOB_VARIABLE, generator
from dn_tb.stimulus import scope

# cocotb-bus and cocotbext-axi still use the names of cocotb 1.
warnings.filterwarnings("ignore", category=DeprecationWarning, module="cocotb(ext|_bus)")


async def _watchdog(limit: int) -> None:
    await pins.clocks(limit)
    raise BenchError("hang", f"the test was still running after {limit} clocks")


def _cocotb_test(job: dict[str, Any], case: dict[str, Any]) -> object:
    async def body(dut: pins.Handle) -> None:
        test_type = getattr(importlib.import_module(case["module"]), case["class"])
        settings = (job[name] for name in ("weight_bits", "shortened", "options", "instrumented"))
        context = Context(dut, generator(test_type.name, case["seed"]), *settings)
        dut._log.warning("seed %d; to replay: %s", case["seed"], case["replay"])
        cocotb.start_soon(_watchdog(test_type.clock_limit))
        start = pins.now()
        hardware = Hardware(context.weight_bits)
        with scope.of_test(hardware, test_type.constraints, job["constraints"]) as steered:
            hits = await test.run(test_type, context)
        context.tally["clocks"] = pins.now() - start
        record = {"hits": hits, "tally": context.tally, "notes": context.notes}
        Path(case["record"]).write_text(json.dumps(record | {"drawn": sorted(steered.drawn)}))

    return cocotb.test(name=case["id"])(body)


if JOB_VARIABLE in os.environ:
    _job = json.loads(Path(os.environ[JOB_VARIABLE]).read_text())
    if _job["user_module"]:
        user_module.load(Path(_job["user_module"]))
    globals().update({case["id"]: _cocotb_test(_job, case) for case in _job["cases"]})
