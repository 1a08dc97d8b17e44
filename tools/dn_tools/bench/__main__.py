"""Run the benchmarks, and gather what they measure in build/bench.json."""

import json
import subprocess
import sys

from digital_neuron.files.atomic import write_atomically
from dn_tools.checkout import BUILD, exit_status

PARTS = ("clocks", "accuracy", "edge", "speed")


def main() -> int:
    """Each has a process of its own, so that one's memory does not count in another's figures."""
    results, statuses = {}, []
    for part in PARTS:
        path = BUILD / "bench" / f"{part}.json"
        path.unlink(missing_ok=True)
        print(f"\n## {part.capitalize()}\n", flush=True)
        statuses.append(subprocess.call([sys.executable, "-m", f"dn_tools.bench.{part}"]))
        results[part] = json.loads(path.read_text()) if path.exists() else None
    write_atomically(BUILD / "bench.json", json.dumps(results, indent=1) + "\n")
    return 1 if any(statuses) else 0


if __name__ == "__main__":
    sys.exit(exit_status(main))
