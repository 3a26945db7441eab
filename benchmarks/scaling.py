"""Time and memory of a warm solve against the number of stations, and of the mode catalogue.

python -m benchmarks.scaling
"""

import time
import tracemalloc

from threadpoolctl import threadpool_limits

from benchmarks.synthetic_events import make_event
from benchmarks.tables import print_head, print_row
from service.config.loading import load_settings
from service.pipeline.offline import solve_bundle
from solvers.earth.spherical import prem
from solvers.greens.cache import ArrayCache
from solvers.greens.normal_modes.catalogue import mode_catalogue

CASES = {
    "near-source": "near",
    "regional": "regional",
    "wphase": "teleseismic",
    "cmt": "teleseismic",
}
SEED = 8


def measure(method, stations):
    """CPU seconds, and MiB allocated at the peak."""
    event, settings = make_event(CASES[method], SEED, stations), load_settings(None)
    rules = tuple(
        rule.model_copy(update={"max_stations": stations}) for rule in settings.plan.rules
    )
    settings = settings.model_copy(
        update={"plan": settings.plan.model_copy(update={"rules": rules})}
    )
    tracemalloc.start()
    solve_bundle(event.bundle, settings, method)
    tracemalloc.reset_peak()
    held = tracemalloc.get_traced_memory()[0]
    solve_bundle(event.bundle, settings, method)
    peak_mib = (tracemalloc.get_traced_memory()[1] - held) / 2**20
    tracemalloc.stop()
    started = time.process_time()
    solve_bundle(event.bundle, settings, method)
    return time.process_time() - started, peak_mib


def main():
    with threadpool_limits(1):
        started = time.process_time()
        mode_catalogue(prem(), 0.025, ArrayCache())
        print_head("Computed once", "Processor time, s")
        print_row("PREM's normal modes to 25 mHz", f"{time.process_time() - started:.1f}")
    times = "30 stations, s", "300 stations, s", "Ratio"
    print_head("Method", *times, "30 stations, MiB", "300 stations, MiB", "Ratio")
    for method in CASES:
        few, many = measure(method, 30), measure(method, 300)
        times = f"{few[0]:.2f}", f"{many[0]:.1f}", f"{many[0] / few[0]:.1f}"
        sizes = f"{few[1]:.0f}", f"{many[1]:.0f}", f"{many[1] / few[1]:.1f}"
        print_row(f"`{method}`", *times, *sizes)


if __name__ == "__main__":
    main()
