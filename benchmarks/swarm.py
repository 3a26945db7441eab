"""What a day of small earthquakes costs a daemon with one worker, and whether they delay an M 5.

python -m benchmarks.swarm [--events N] [--without-large] [--without-solving]

Fewer events make a shorter day at the same rate. The clock runs in real time while the daemon has
work, and skips the rest. docs/capacity.md describes the method.
"""

import argparse
import json
import logging
import math
import os
import tempfile
import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

import psutil
from lxml import etree
from sqlalchemy import func, select

from benchmarks import swarm_day
from service.clock import parse_time
from service.config.schema import PublisherSettings
from service.daemon.core import Daemon
from service.pipeline.execution.tasks import Outcome, run_task, warm_up
from service.pipeline.execution.workers import Work
from service.process import tune_interpreter
from service.publish.formats.quakeml.feed import event_element, merged_quakeml
from service.replay.fdsn_server import FdsnHandler, FdsnReplay
from service.replay.tape import ReplayClock, Tape
from service.store.tables import UNFINISHED, Event, EventState, Job, JobState
from solvers.appraisal.evidence import Refusal
from tests.support.helpers import make_settings, quakeml, wait_until
from tests.support.rig import timeless_stationxml
from tests.support.shared_data import bundle

SMALL_BELOW = 2.5
POLL_S = 20.0  # the default of a catalog
LISTED_AFTER_S = 30.0
WARMING_EVENTS = 4  # in which compiled code is loaded; they are not counted
HELD_BACK, AFTER_THE_LARGE = 20, 4
PARTS = 4
RESTING_S = 6.0
SOLVES_FILE = "solves.jsonl"


def start_worker(settings):
    warm_up(settings)
    (settings.data_dir / SOLVES_FILE).touch()


def timed_task(task):
    """Run in the worker, and note the processor time that the solvers took."""
    began = time.process_time()
    try:
        return run_task(task)
    finally:
        row = [task.trigger.public_id, task.method, time.process_time() - began]
        with (task.settings.data_dir / SOLVES_FILE).open("a") as file:
            file.write(json.dumps(row) + "\n")


def declined_task(task):
    return Outcome(Refusal(task.method, "benchmark", "nothing is solved"), 0)


class Listing(FdsnHandler):
    """Joins events that were written beforehand, since its time counts as the daemon's."""

    def do_GET(self):
        start = parse_time(parse_qs(urlsplit(self.path).query)["starttime"][0])
        now = self.server.tape.clock()
        events = [xml for origin, at, xml in self.server.events if start <= origin and at <= now]
        head, tail = merged_quakeml([etree.Element("gap")], PublisherSettings()).split(b"<gap/>")
        self.reply(200, head + b"".join(reversed(events)) + tail, "application/xml")


@dataclass(frozen=True)
class Meter:
    """Processor seconds so far, and how many solves they include."""

    daemon_s: float
    workers_s: float
    solves: int


class Observatory(ExitStack):
    """A daemon in this process. `listed_at` holds when the catalog first lists each trigger."""

    def __init__(self, folder, name, listed_at, solve):
        super().__init__()
        self.clock = ReplayClock(min(listed_at.values()), 0)
        self.next_poll = self.clock()
        server = self.enter_context(FdsnReplay(Tape(self.clock), handler=Listing))
        server.events = [
            (trigger.time, at, etree.tostring(event_element(quakeml(trigger).decode())))
            for trigger, at in listed_at.items()
        ]
        self.settings = make_settings(
            folder,
            data_dir=name,
            log={"level": "error"},
            triggers={"min_magnitude": 1.0},
            catalogs=[{"name": "local", "url": server.url, "poll_s": 1e6}],
            stations={"files": ["stations.xml"]},
            waveforms={"archives": ["archive"]},
            plan={"archive_delay_s": 0},
            push=[{"name": "reader", "folder": f"{name}/pushed"}],
        )
        self.daemon = self.enter_context(
            Daemon(self.settings, self.clock, Work(start_worker, run=solve))
        )
        runner, self.for_larger_s = self.daemon.status.dispatcher.runner, []
        runner.run, runner.kept.keep = self._timed(runner.run), self._timed(runner.kept.keep)
        self.polling = self.enter_context(ThreadPoolExecutor(1))
        self.poll = self.polling.submit(self.daemon.pollers[0].poll)
        wait_until((self.settings.data_dir / SOLVES_FILE).exists, 900)

    def _timed(self, step):
        """Return a step of the daemon that notes its processor time, if it is for a larger event."""

        def timed(*arguments):
            began = time.thread_time()
            step(*arguments)
            trigger = next(each.trigger for each in arguments if hasattr(each, "trigger"))
            if trigger.magnitude >= SMALL_BELOW:
                self.for_larger_s.append(time.thread_time() - began)

        return timed

    def run_until(self, end, is_done=lambda: False):
        """Poll the catalog by the replay's clock, and skip the stretches without work."""
        self.clock.set(self.clock(), 1)
        while not (self.clock() >= end or is_done()):
            if self.poll.done() and self.clock() >= self.next_poll:
                self.poll.result()
                self.poll = self.polling.submit(self.daemon.pollers[0].poll)
                self.next_poll += POLL_S * ((self.clock() - self.next_poll) // POLL_S + 1)
            elif self.poll.done() and (following := self._next_work()):
                self.clock.set(max(min(following, self.next_poll, end), self.clock()), 1)
            else:
                time.sleep(0.05)

    def _next_work(self):
        """Return when a job is next due, or None while the daemon is busy."""
        now = self.clock()
        if self.daemon.book.waiting():
            return None
        with self.daemon.database.reading() as session:
            pending = session.scalar(select(Event.id).filter_by(state=EventState.PENDING).limit(1))
            jobs = session.execute(
                select(Job.state, Job.not_before).where(Job.state.in_(UNFINISHED))
            ).all()
        if pending or any(job.state != JobState.WAITING for job in jobs):
            return None
        return min((job.not_before for job in jobs if job.not_before > now), default=math.inf)

    def solves(self):
        path = self.settings.data_dir / SOLVES_FILE
        return list(map(json.loads, path.read_text().splitlines()))

    def meter(self):
        """Left out are this thread, which only drives the clock, and the jobs of larger events."""
        living = [each.cpu_times() for each in psutil.Process().children()]
        ended = os.times()
        workers_s = sum(each.user + each.system for each in living)
        workers_s += ended.children_user + ended.children_system
        daemon_s = time.process_time() - time.thread_time() - sum(self.for_larger_s)
        return Meter(daemon_s, workers_s, len(self.solves()))

    def resting_share(self):
        """Return the share of a core that the daemon takes while the clock stands still."""
        self.clock.set(self.clock(), 0)
        wait_until(self._next_work, 900)
        before = self.meter()
        time.sleep(RESTING_S)
        return (self.meter().daemon_s - before.daemon_s) / RESTING_S

    def delays_of(self, trigger):
        """Run until all the event's jobs are done. Return the seconds from its origin time to its
        first publication, and to the end of its last job."""

        def delays():
            with self.daemon.database.reading() as session:
                event = session.scalar(select(Event).filter_by(magnitude=trigger.magnitude))
                if event is None or event.state == EventState.PENDING:
                    return None
                if any(job.state in UNFINISHED for job in event.jobs):
                    return None
                ends = event.first_published_at or math.nan, max(j.finished_at for j in event.jobs)
                return [each - trigger.time for each in ends]

        self.run_until(math.inf, delays)
        return delays()


def report_costs(observatory, triggers):
    """Print a row for each part of the day, and then the solvers' time by method."""
    small = {each.public_id for each in triggers if each.magnitude < SMALL_BELOW}
    observatory.run_until(triggers[WARMING_EVENTS].time + LISTED_AFTER_S)
    counted, meters = triggers[WARMING_EVENTS:], [observatory.meter()]
    parts = [
        counted[len(counted) * n // PARTS : len(counted) * (n + 1) // PARTS] for n in range(PARTS)
    ]
    print(f"Processor seconds for an event under M {SMALL_BELOW}:\n")
    print("| Events | Solves an event | Solvers | Rest of the worker | Daemon | In all |")
    print("|---" * 6 + "|")

    def print_row(events, before, after):
        solves = observatory.solves()[before.solves : after.solves]
        own = [seconds for key, _, seconds in solves if key in small]
        count = max(sum(each.public_id in small for each in events), 1)
        rest_s = after.workers_s - before.workers_s - sum(row[-1] for row in solves)
        costs_s = [sum(own) / count, rest_s / count]
        costs_s.append((after.daemon_s - before.daemon_s) / count)
        cells = (f"{each:.2f}" for each in (len(own) / count, *costs_s, sum(costs_s)))
        span = f"{triggers.index(events[0]) + 1} to {triggers.index(events[-1]) + 1}"
        print(f"| {span} | {' | '.join(cells)} |", flush=True)

    for part in parts:
        observatory.run_until(part[-1].time + LISTED_AFTER_S + 2 * POLL_S)
        meters.append(observatory.meter())
        print_row(part, *meters[-2:])
    print_row(counted, meters[0], meters[-1])
    by_method = defaultdict(list)
    for key, method, seconds in observatory.solves()[meters[0].solves :]:
        by_method[key not in small, method].append(seconds)
    print("\n| Magnitude | Method | Solves | Processor seconds a solve |\n" + "|---" * 4 + "|")
    for (is_larger, method), each in sorted(by_method.items()):
        size = f"{'from' if is_larger else 'under'} {SMALL_BELOW}"
        print(f"| {size} | {method} | {len(each)} | {sum(each) / len(each):.2f} |")
    files = (each for each in observatory.settings.data_dir.rglob("*") if each.is_file())
    with observatory.daemon.database.reading() as session:
        states = session.execute(select(Event.status, func.count()).group_by(Event.status))
        print("\nEvents by state:", ", ".join(f"{count} {state}" for state, count in states))
    stored_mib = sum(each.stat().st_size for each in files) / 2**20
    print(f"The data folder holds {stored_mib / len(triggers):.2f} MiB an event.")
    print(f"At rest, the daemon takes {observatory.resting_share():.1%} of a core.", flush=True)


def main(events, without_large, without_solving):
    solve = declined_task if without_solving else timed_task
    copies, real = swarm_day.small_events(events), bundle(swarm_day.LARGE)
    triggers = [each.trigger for each in copies]
    counted, held = triggers, []
    if not without_large:
        time_of_large = triggers[-AFTER_THE_LARGE].time - 1
        copies.append(swarm_day.copy_of(real, "large", time_of_large, real.trigger.magnitude))
        counted = triggers[: -HELD_BACK - AFTER_THE_LARGE]
        held = triggers[len(counted) : -AFTER_THE_LARGE]
    if len(counted) < WARMING_EVENTS + PARTS:
        raise SystemExit(
            f"--events must be {events - len(counted) + WARMING_EVENTS + PARTS} or more"
        )
    listed_at = {each.trigger: each.trigger.time + LISTED_AFTER_S for each in copies}
    large = copies[-1].trigger
    listed_at |= dict.fromkeys(held, listed_at[large])

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        swarm_day.write_archive(folder / "archive", copies)
        (folder / "stations.xml").write_bytes(timeless_stationxml(bundle(swarm_day.SMALL[0])))
        delays_s = {}
        for run in () if without_large else ("to fill the cache", "in an idle daemon"):
            with Observatory(folder, run, {large: listed_at[large]}, solve) as observatory:
                delays_s[run] = observatory.delays_of(large)
        with Observatory(folder, "swarm", listed_at, solve) as observatory:
            report_costs(observatory, counted)
            if without_large:
                return
            observatory.run_until(listed_at[large] - POLL_S)
            observatory.next_poll = listed_at[large]  # as in the idle daemon
            delays_s[f"with {HELD_BACK} small events in line"] = observatory.delays_of(large)
    print(f"\n| The M {large.magnitude} | Published after, s | Last job done after, s |")
    print("|---" * 3 + "|")
    for run, (published_s, done_s) in delays_s.items():
        print(f"| {run} | {published_s:.1f} | {done_s:.1f} |")


if __name__ == "__main__":
    tune_interpreter()
    logging.disable(logging.WARNING)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=swarm_day.EVENTS_A_DAY)
    parser.add_argument("--without-large", action="store_true", help="Leave out the M 5.")
    parser.add_argument(
        "--without-solving", action="store_true", help="Decline every job, to time the rest alone."
    )
    # By the module's own name, under which the worker imports its functions.
    import_module("benchmarks.swarm").main(**vars(parser.parse_args()))
