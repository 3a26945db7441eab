"""Time and memory of a warm solve against the number of stations, and of the mode catalogue.

python -m benchmarks.scaling
"""

import time
import tracemalloc

from threadpoolctl import threadpool_limits

from benchmarks.synthetic_events import make_event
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
        print(f"PREM's modes to 25 mHz: {time.process_time() - started:.1f} CPU seconds\n")
    print(
        "| Method | 30 stations, s | 300, s | Ratio | 30 stations, MiB | 300, MiB | Ratio |\n"
        + "|---" * 7
        + "|"
    )
    for method in CASES:
        few, many = measure(method, 30), measure(method, 300)
        cells = [f"{a:.2f} | {b:.2f} | {b / a:.1f}" for a, b in zip(few, many, strict=True)]
        print(f"| {method} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
