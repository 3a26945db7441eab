"""Wall time and peak memory of whole `quaketensor solve` processes, cold and warm.

python -m benchmarks.solve [BUNDLE...]
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tests.support.helpers import COMMAND
from tests.support.shared_data import EVENTS

BUNDLES = (
    "california-2019-10-15",
    "illinois-2008-04-18",
    "alaska-2009-04-07",
    "iran-2017-12-01",
    "loyalty-2017-11-19",
)
WARM_RUNS = 3


def measure(arguments, environment=None):
    """Seconds, and MiB of resident memory."""
    started = time.perf_counter()
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = subprocess.Popen([COMMAND, *arguments], env=environment, **quiet)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise SystemExit(f"{arguments} exited with {process.returncode}")
    return time.perf_counter() - started, usage.ru_maxrss / 1024


def main(folders):
    print("| Bundle | Cold, s | Warm, s | Peak, MiB |\n|---|---|---|---|")
    for folder in folders:
        with tempfile.TemporaryDirectory() as scratch:
            # Cold means no Green's functions and no compiled code either.
            environment = os.environ | {"XDG_CACHE_HOME": scratch, "NUMBA_CACHE_DIR": scratch}
            arguments = ["solve", folder, "--out", scratch]
            runs = [measure(arguments, environment) for _ in range(1 + WARM_RUNS)]
        warm_s = statistics.median(seconds for seconds, _ in runs[1:])
        peak_mib = max(memory for _, memory in runs)
        print(f"| {folder.name} | {runs[0][0]:.1f} | {warm_s:.1f} | {peak_mib:.0f} |", flush=True)


if __name__ == "__main__":
    main([Path(argument) for argument in sys.argv[1:]] or [EVENTS / name for name in BUNDLES])
