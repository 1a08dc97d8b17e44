"""Run the benchmarks, and gather what they measure in build/bench.json."""

import argparse
import json
import subprocess
import sys

from dn_tools.checkout import BUILD, exit_status, write_json

PARTS = ("clocks", "accuracy", "edge", "streams", "attention", "speed")


def main() -> int:
    """Each has a process of its own, so that one's memory does not count in another's figures."""
    parser = argparse.ArgumentParser(prog="python -m dn_tools.bench", description=__doc__)
    parser.add_argument("--publish", action="store_true", help="rewrite the manual's tables")
    flags = ["--publish"] if parser.parse_args().publish else []
    results, statuses = {}, []
    for part in PARTS:
        path = BUILD / "bench" / f"{part}.json"
        path.unlink(missing_ok=True)
        print(f"\n## {part.capitalize()}\n", flush=True)
        statuses.append(subprocess.call([sys.executable, "-m", f"dn_tools.bench.{part}", *flags]))
        results[part] = json.loads(path.read_text()) if path.exists() else None
    write_json(BUILD / "bench.json", results)
    return 1 if any(statuses) else 0


if __name__ == "__main__":
    sys.exit(exit_status(main))
