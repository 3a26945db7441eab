"""Wall time and peak memory of whole `quaketensor solve` processes, cold and warm.

python -m benchmarks.solve [--against COMMAND] [BUNDLE...]

With --against, the warm runs alternate with those of another release's command.
"""

import argparse
import os
import statistics
import subprocess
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


def measure(arguments, environment=None, command=COMMAND):
    """Seconds, and MiB of resident memory."""
    started = time.perf_counter()
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = subprocess.Popen([command, *arguments], env=environment, **quiet)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise SystemExit(f"{arguments} exited with {process.returncode}")
    return time.perf_counter() - started, usage.ru_maxrss / 1024


def main(folders, other):
    print("| Bundle | Cold, s | Warm, s | Peak, MiB | Times the other's |\n|---|---|---|---|---|")
    commands = [COMMAND, *filter(None, [other])]
    for folder in folders:
        with tempfile.TemporaryDirectory() as scratch:
            # Cold means no Green's functions and no compiled code either.
            environment = os.environ | {"XDG_CACHE_HOME": scratch, "NUMBA_CACHE_DIR": scratch}
            arguments = ["solve", folder, "--out", scratch]
            runs = [
                [measure(arguments, environment, each) for each in commands]
                for _ in range(1 + WARM_RUNS)
            ]
        warm_s = [statistics.median(run[n][0] for run in runs[1:]) for n in range(len(commands))]
        peak_mib, ratio = (
            max(run[0][1] for run in runs),
            f"{warm_s[0] / warm_s[1]:.2f}" if other else "",
        )
        print(
            f"| {folder.name} | {runs[0][0][0]:.1f} | {warm_s[0]:.1f} | {peak_mib:.0f} | {ratio} |",
            flush=True,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument(
        "bundles", nargs="*", type=Path, default=[EVENTS / name for name in BUNDLES]
    )
    parser.add_argument("--against")
    given = parser.parse_args()
    main(given.bundles, given.against)
