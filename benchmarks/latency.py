"""How soon a running daemon publishes, and how much of that is our own delay.

python -m benchmarks.latency [EVENT...]

Each real event is replayed through sockets with the default settings, after `solve` has filled the
cache. Records arrive as a digitiser sends them, when 512 bytes are full. The clock runs fast
between passes, and in real time while one is solved. Beside that stands the earliest cut
of the records, in steps of 5 %, from which `solve` publishes a right solution.
"""

import sys
import tempfile
from dataclasses import replace
from pathlib import Path

from sqlalchemy import select

from benchmarks.tables import print_head, print_row
from service.config.schema import Settings
from service.pipeline.offline import solve_bundle
from service.replay.player import Player
from service.store.tables import Event
from solvers.source.tensor import MomentTensor
from tests.support.helpers import make_settings, metric, wait_until
from tests.support.shared_data import angle_deg, bundle, published_tensor, reference

EVENTS = {
    "illinois-2008-04-18": 60,
    "alaska-2009-04-07": 30,
    "mexico-2016-07-19": 40,
    "newzealand-2026-07-16": 40,
    "okhotsk-2008-11-24": 300,
    "sumatra-2004-12-26": 400,
}
"""With a cut at which nothing is published yet."""
FAST = 200
STAGES = ("queue", "gathering", "solving", "storing")


def is_right(name, tensor):
    return (
        angle_deg(tensor, published_tensor(name)) <= 35
        and abs(tensor.mw - reference(name)["mw"]) <= 0.3
    )


def earliest_right_cut_s(name):
    whole, cut_s = bundle(name), EVENTS[name]
    while True:
        end = whole.trigger.time + cut_s
        segments = [
            each.cut(0, end) for each in whole.segments if each.start < end - 3 * each.interval_s
        ]
        best = solve_bundle(replace(whole, segments=segments), Settings()).preferred
        if best and best.grade.is_publishable and is_right(name, best.tensor):
            assert cut_s > EVENTS[name], "the first cut must be too early"
            return cut_s
        cut_s *= 1.05


def replayed(name):
    """Seconds to the first publication, whether it is right, and the number of notices."""
    with tempfile.TemporaryDirectory() as scratch:
        settings = make_settings(Path(scratch), workers={"processes": 2})
        with Player([bundle(name)], settings, speed=EVENTS[name] / 12) as player:

            def is_over():
                is_complete = player.advance().is_complete
                with player.daemon.database.reading() as session:
                    event = session.scalar(select(Event).where(Event.is_published))
                    player.speed = FAST if event else player.speed
                    return is_complete and (event, event.solutions)

            event, solutions = wait_until(is_over, 900)
            url, first = player.daemon.url, next(each for each in solutions if each.was_published)
            stored = metric(url, "stage_duration_seconds_count", stage=STAGES[-1])
            own_s = sum(metric(url, "stage_duration_seconds_sum", stage=stage) for stage in STAGES)
            passes = metric(url, "early_passes_total")
    verdict = (
        "right"
        if is_right(name, MomentTensor.from_use(first.summary["tensor_use_nm"]))
        else "WRONG"
    )
    counts = (
        f"{passes:.0f} early passes, {len(solutions)} versions, {own_s / stored:.1f} s of delay"
    )
    print(f"{name}: `{first.method}` came first, at grade {first.grade}; {counts}", file=sys.stderr)
    return event.first_published_at - event.time, verdict, event.sequence


def main(names):
    heads = "Right from a cut at, s", "Published at, s", "Ratio", "First solution", "Notices"
    print_head("Event", *heads)
    for name in names:
        cut_s = earliest_right_cut_s(name)
        delay_s, *cells = replayed(name)
        print_row(name, f"{cut_s:.0f}", f"{delay_s:.0f}", f"{delay_s / cut_s:.2f}", *cells)


if __name__ == "__main__":
    main(sys.argv[1:] or EVENTS)
