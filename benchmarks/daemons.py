"""What the benchmarks of the running daemon share."""

import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

import psutil

from tests.support.rig import Rig, simulated_bundle
from tests.support.tools import Postgres


@contextmanager
def fresh_rig(on_postgres=False):
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        bundle = simulated_bundle(folder / "scenario", "near-source")
        database = stack.enter_context(Postgres()).new_database() if on_postgres else None
        yield stack.enter_context(Rig(folder, bundle, database))


def footprint(process_id):
    """Resident MiB, and open file handles."""
    process = psutil.Process(process_id)
    return round(process.memory_info().rss / 2**20), process.num_fds()


def span(values):
    """The least and the greatest, as a table's cell."""
    return "\N{EN DASH}".join(dict.fromkeys(str(end(values)) for end in (min, max) if values))
