"""How long `quaketensor export` takes, and how much memory, with many events stored.

python -m benchmarks.export [--events N] [--formats NAME...]
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from pathlib import Path

from benchmarks.pages import multiply
from service.clock import iso
from service.pipeline.offline import solve_bundle
from service.store.database import Database
from tests.support.helpers import make_settings, make_trigger
from tests.support.office import Office
from tests.support.rig import simulated_bundle

YEAR_S = 365 * 86400


def measure(folder, name, *options):
    """Print a row for one export, in a process of its own."""
    out, config = folder / "export", folder / "quaketensor.toml"
    command = [sys.executable, "-m", "service", "export", "--config", config, "--out", out]
    began = time.perf_counter()
    with subprocess.Popen(
        [*command, "--format", name, *options], stderr=subprocess.PIPE
    ) as process:
        count = int(process.stderr.read().split()[2])
        usage = os.wait4(process.pid, 0)[2]
    times_s = time.perf_counter() - began, usage.ru_utime + usage.ru_stime
    sizes_mib = usage.ru_maxrss / 2**10, out.stat().st_size / 2**20
    cells = " | ".join(f"{each:.0f}" for each in (*times_s, *sizes_mib))
    print(f"| `{name}` | {count:,} | {cells} |", flush=True)


def fill(folder, events):
    settings = make_settings(folder)
    bundle = simulated_bundle(folder / "bundle", "near-source")
    solution = solve_bundle(bundle, settings, "near-source").preferred
    with closing(Database(settings)) as database:
        database.prepare()
        Office(folder, database).solve(make_trigger(), solution)
        multiply(database, events)
    (folder / "quaketensor.toml").write_text(f'data_dir = "{settings.data_dir}"\n')


def main(events, formats):
    with tempfile.TemporaryDirectory() as name:
        # In another process, since a child's peak of memory starts from that of its parent.
        with ProcessPoolExecutor(1) as pool:
            pool.submit(fill, Path(name), events).result()
        print("| Format | Events | Time, s | Processor, s | Peak memory, MiB | File, MiB |")
        print("|---" * 6 + "|")
        measure(Path(name), formats[0], "--start", iso(time.time() - 2 * YEAR_S))
        for each in formats:
            measure(Path(name), each)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=100_000)
    parser.add_argument("--formats", nargs="+", default=["csv", "quakeml"])
    main(**vars(parser.parse_args()))
