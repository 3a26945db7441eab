"""Our own delay in a running daemon: from a job's data being in to its stored solution.

python -m benchmarks.latency

A real event is replayed through sockets with only one method planned, after a first replay has
filled the cache. The clock jumps to shortly before the job is due, and runs in real time while it is
solved. The figures are the daemon's own metric, quaketensor_stage_duration_seconds.
"""

import tempfile
from pathlib import Path

from sqlalchemy import select

from service.config.schema import Settings
from service.replay.player import Player
from service.store.tables import Job
from tests.support.helpers import make_settings, metric, wait_until
from tests.support.shared_data import bundle

CASES = (
    ("near-source", "california-2019-10-15"),
    ("regional", "illinois-2008-04-18"),
    ("regional", "alaska-2009-04-07"),
    ("wphase", "sumatra-2004-12-26"),
    ("cmt", "loyalty-2017-11-19"),
)
SPEED = 4
LEAD_S = 20
STAGES = ("queue", "gathering", "solving", "storing")


def measure(method, name):
    rules = [rule for rule in Settings().plan.rules if rule.method == method]
    last_stage = [rule.model_dump() for rule in rules if rule.stage == rules[-1].stage]
    with tempfile.TemporaryDirectory() as scratch:
        settings = make_settings(Path(scratch), plan={"rules": last_stage, "attempts": 1})
        with Player([bundle(name)], settings, SPEED) as player:
            wait_until(lambda: player.advance().unfinished_jobs)
            with player.daemon.database.reading() as session:
                due = session.scalar(select(Job.due_at))
            player.clock.set(max(due - LEAD_S, player.clock()), SPEED)
            wait_until(lambda: player.advance().is_complete)
            url = player.daemon.url
            wait_until(lambda: metric(url, "stage_duration_seconds_count", stage=STAGES[-1]), 120)
            return [metric(url, "stage_duration_seconds_sum", stage=stage) for stage in STAGES]


def main():
    print(f"| Method | Event | {' | '.join(STAGES)} | Total, s |\n" + "|---" * 7 + "|")
    for method, name in CASES:
        measure(method, name)
        stages_s = measure(method, name)
        cells = " | ".join(f"{seconds:.2f}" for seconds in (*stages_s, sum(stages_s)))
        print(f"| {method} | {name} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
