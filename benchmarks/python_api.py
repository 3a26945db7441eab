"""Seconds to import `quaketensor`, to solve from Python beside the command, and for synthetics.

python -m benchmarks.python_api
"""

import statistics
import subprocess
import sys
import tempfile
import timeit
from functools import partial

import quaketensor
from benchmarks.solve import measure
from benchmarks.tables import print_head, print_row
from tests.support.shared_data import EVENTS

RUNS = 5
ILLINOIS = EVENTS / "illinois-2008-04-18"
_IMPORT = "from time import perf_counter as now; t = now(); import quaketensor; print(now() - t)"


def import_s():
    return float(subprocess.check_output([sys.executable, "-c", _IMPORT]))


def warm_s(work):
    work()
    return statistics.median(timeit.repeat(work, number=1, repeat=RUNS))


def main():
    print_head("Task", "Seconds")
    print_row(
        "`import quaketensor`, in a new process",
        f"{statistics.median(import_s() for _ in range(RUNS)):.3f}",
    )
    source = quaketensor.Source.from_fault(30, 60, 110, mw=5, depth_km=10)
    regional, distant = ([(step_km * n, 37 * n) for n in range(1, 21)] for step_km in (20, 800))
    synthetics = partial(quaketensor.synthetics, source)
    with tempfile.TemporaryDirectory() as out:
        tasks = {
            "`solve`, Illinois": partial(quaketensor.solve, ILLINOIS),
            "The command, Illinois": partial(measure, ["solve", ILLINOIS, "--out", out]),
            "`synthetics`, 20 stations to 400 km, to 0.5 Hz": partial(synthetics, regional),
            "The same to 5 Hz": partial(synthetics, regional, sampling_rate_hz=10),
            "`synthetics`, 20 stations in PREM, two hours": partial(
                synthetics, distant, model="prem", length_s=7200
            ),
        }
        for name, work in tasks.items():
            print_row(name, f"{warm_s(work):.2f}")


if __name__ == "__main__":
    main()
