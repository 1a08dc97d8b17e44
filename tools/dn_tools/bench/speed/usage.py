"""Run a command, and print its seconds of CPU time and the peak megabytes of its largest process.

A process starts with its parent's peak memory as its own. So the commands that we measure are
started by this small program, and not by the benchmark.
"""

import resource
import subprocess
import sys

if __name__ == "__main__":
    status = subprocess.call(sys.argv[1:], stdout=subprocess.DEVNULL)
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e6)
    sys.exit(status)
