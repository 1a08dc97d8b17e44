"""Run a command, and print as JSON what it used.

A process starts with its parent's peak memory as its own. So the commands that we measure are
started by this small program, and not by the benchmark.
"""

import json
import resource
import subprocess
import sys
import time

_MAXRSS_BYTES = 1 if sys.platform == "darwin" else 1024


def main() -> int:
    started = time.monotonic()
    status = subprocess.call(sys.argv[1:], stdout=subprocess.DEVNULL)
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    used = {
        "seconds": round(time.monotonic() - started, 1),
        "cpu_seconds": round(usage.ru_utime + usage.ru_stime, 2),
        "megabytes": round(usage.ru_maxrss * _MAXRSS_BYTES / 1e6, 1),
    }
    print(json.dumps(used))
    return status


if __name__ == "__main__":
    sys.exit(main())
