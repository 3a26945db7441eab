"""Time and peak memory of whole `quaketensor solve` processes, cold and warm.

python -m benchmarks.solve [--against COMMAND] [BUNDLE...]

With --against, the runs alternate with those of another release's command, and the warm runs'
processor time is given as a ratio too.
"""

import argparse
import os
import statistics
import subprocess
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from benchmarks.tables import print_head, print_row
from tests.support.helpers import COMMAND
from tests.support.shared_data import EVENTS

BUNDLES = (
    "california-2019-10-15",
    "illinois-2008-04-18",
    "alaska-2009-04-07",
    "iran-2017-12-01",
    "loyalty-2017-11-19",
)
WARM_RUNS = 7


class Usage(NamedTuple):
    wall_s: float
    peak_mib: float
    processor_s: float


def measure(arguments, environment=None, command=COMMAND):
    started = time.perf_counter()
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = subprocess.Popen([command, *arguments], env=environment, **quiet)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise SystemExit(f"{arguments} exited with {process.returncode}")
    processor_s = usage.ru_utime + usage.ru_stime
    return Usage(time.perf_counter() - started, usage.ru_maxrss / 1024, processor_s)


def runs_of(folder, commands):
    """For each command, a cold run and then the warm ones."""
    with tempfile.TemporaryDirectory() as scratch:
        # Cold means no Green's functions, and no compiled engines or templates either.
        folders = dict.fromkeys(("XDG_CACHE_HOME", "NUMBA_CACHE_DIR", "TMPDIR"), scratch)
        environment = os.environ | folders
        environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
        arguments = ["solve", folder, "--out", scratch]
        rounds = [
            [measure(arguments, environment, each) for each in commands]
            for _ in range(1 + WARM_RUNS)
        ]
    return zip(*rounds, strict=True)


def warm_processor_s(runs):
    return statistics.median(run.processor_s for run in runs[1:])


def main(folders, other):
    print_head("Bundle", "Cold, s", "Warm, s", "Peak, MiB", "Ratio to the previous release")
    ratios = []
    for folder in folders:
        ours, *others = runs_of(folder, [COMMAND, *filter(None, [other])])
        ratios += [warm_processor_s(ours) / warm_processor_s(runs) for runs in others]
        cells = (
            folder.name,
            f"{ours[0].wall_s:.1f}",
            f"{statistics.median(run.wall_s for run in ours[1:]):.1f}",
            f"{max(run.peak_mib for run in ours):.0f}",
            f"{ratios[-1]:.2f}" if other else "",
        )
        print_row(*cells)
    if other:
        print_row("median", "", "", "", f"{statistics.median(ratios):.2f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument(
        "bundles", nargs="*", type=Path, default=[EVENTS / name for name in BUNDLES]
    )
    parser.add_argument("--against")
    given = parser.parse_args()
    main(given.bundles, given.against)
