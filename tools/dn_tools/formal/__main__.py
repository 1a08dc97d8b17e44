"""`make formal`: run the proofs, then require each to fail on the bugs planted for it."""

import argparse
import fnmatch
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

from digital_neuron.messages.errors import CheckError
from digital_neuron.sim.verilator import job_count
from dn_tools.checkout import BUILD, exit_status, write_json
from dn_tools.formal.engine import catch, prove
from dn_tools.formal.plan import Proof, proofs

FOLDER = BUILD / "formal"


def run(proof: Proof, plant_bugs: bool) -> dict[str, Any]:
    started = time.monotonic()
    result: dict[str, Any] = {
        "name": proof.name,
        "claim": proof.claim,
        "method": proof.method,
        "bugs_caught": [],
        "failure": None,
    }
    try:
        result["assertions"], result["covers"] = prove(proof, FOLDER / proof.name)
        for index, bug in enumerate(proof.bugs if plant_bugs else ()):
            result["bugs_caught"].append(catch(proof, bug, FOLDER / f"{proof.name}.bug{index}"))
    except CheckError as error:
        result["failure"] = str(error)
    return result | {"seconds": round(time.monotonic() - started, 1)}


def describe(result: dict[str, Any]) -> str:
    if result["failure"]:
        return f"FAIL {result['name']:<20} {result['failure']}"
    return (
        f"pass {result['name']:<20} {result['method']:<11} {result['assertions']:>3} assertions "
        f"{result['covers']:>2} covers {len(result['bugs_caught'])} bugs caught "
        f"{result['seconds']:>5.0f} s"
    )


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m dn_tools.formal", description=__doc__)
    parser.add_argument("pattern", nargs="?", default="*", help="proofs to run, such as 'fifo*'")
    parser.add_argument("--no-bugs", action="store_true", help="skip the planted bugs")
    options = parser.parse_args()
    chosen = [proof for proof in proofs() if fnmatch.fnmatch(proof.name, options.pattern)]
    if not chosen:
        parser.error(f"no such proof; there are {', '.join(proof.name for proof in proofs())}")
    FOLDER.mkdir(parents=True, exist_ok=True)
    results = []
    with ThreadPoolExecutor(job_count()) as pool:
        for result in pool.map(partial(run, plant_bugs=not options.no_bugs), chosen):
            print(describe(result), flush=True)
            results.append(result)
    failures = sum(result["failure"] is not None for result in results)
    summary = {
        "proofs": len(results),
        "failures": failures,
        "bugs_caught": sum(len(result["bugs_caught"]) for result in results),
    }
    print("{proofs} proofs, {failures} failures, {bugs_caught} bugs caught".format(**summary))
    write_json(BUILD / "formal.json", summary | {"results": results})
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(exit_status(main))
