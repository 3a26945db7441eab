"""A daemon process lives through 30 days on a fast clock, across a new year.

python -m benchmarks.soak [--days D] [--minutes M] [--postgres]

Seven stations stream without a pause. Each day brings earthquakes that are really solved and pushed,
small ones that are ignored, revisions, a deletion, a review and visits to the pages. Servers go away
now and then. The reloads fall in the first half, so that the second shows one daemon's life.
"""

import argparse
import multiprocessing
import os
import signal
import tempfile
import threading
import time
from collections import Counter
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import httpx
import numpy as np
import psutil
from sqlalchemy import func, select

from benchmarks.tables import print_head, print_row
from service.clock import parse_time
from service.daemon import core, supervision
from service.ingest.catalogs.triggers import event_id_of
from service.ingest.stations.stationxml import read_stationxml
from service.ingest.waveforms.segments import Segment, encode_miniseed
from service.publish.formats.stationxml import channels_stationxml
from service.replay.fdsn_server import FdsnReplay
from service.replay.seedlink_server import SeedLinkReplay
from service.replay.simulation import BROADBAND
from service.replay.tape import ReplayClock, Tape
from service.store.database import Database
from service.store.tables import Delivery, Event, Job, Reading
from tests.support.helpers import get, make_settings, moved, wait_until
from tests.support.office import TOKEN, only, secret_in
from tests.support.rig import Receiver, simulated_bundle
from tests.support.tools import Postgres, free_port

START = parse_time("2024-12-12T00:00:00Z")
HOUR_S, DAY_S = 3600, 86400
EVERY_HOURS = 3
KEPT_DAYS = 3
HEADS = (
    *("Day", "Published", "Daemon, MiB", "Worker, MiB", "Handles", "Threads"),
    *("Jobs, notices, ignored events", "Readings", "Buffer, MiB", "Unpublished records, MiB"),
)


def run_daemon(settings, clock, speed):
    """As `quaketensor run`, but for the clock."""
    stop, reload = threading.Event(), threading.Event()
    signal.signal(signal.SIGHUP, lambda *_: reload.set())
    signal.signal(signal.SIGTERM, lambda *_: stop.set())
    core._PRUNE_S /= speed
    supervision.supervise(lambda: settings, stop, reload, clock)


def filled_tape(bundle, days):
    """Accelerograms around each earthquake, and a long-period vertical all the time."""
    tape, random = Tape(None), np.random.default_rng(1)
    strong = [epoch.channel for epoch in bundle.inventory.at(bundle.trigger.time)]
    steady = [
        replace(each, id=each.id[:-3] + "LHZ", sample_rate_hz=1, response=BROADBAND)
        for each in strong
        if each.id.endswith("Z")
    ]
    tape.inventories.append(
        read_stationxml(channels_stationxml(strong + steady, 0, "Soak"), "soak")
    )
    segments = [
        Segment(each.id, START, 1, random.normal(0, 30, days * DAY_S).astype(np.int32))
        for each in steady
    ]
    for hour in range(EVERY_HOURS, 24 * days, EVERY_HOURS):
        shift_s = origin_time(hour) - bundle.trigger.time
        segments += [replace(each, start=each.start + shift_s) for each in bundle.segments]
    tape.add_records(encode_miniseed(segments))
    return tape


def origin_time(hour):
    """The records of one earthquake a day lie across midnight."""
    return START + hour * HOUR_S - 5


class World(ExitStack):
    def __init__(self, folder, days, speed, database):
        super().__init__()
        self.days, self.bundle = days, simulated_bundle(folder / "scenario", "near-source")
        self.tape, self.counts = filled_tape(self.bundle, days), Counter()
        self.tape.clock = self.clock = ReplayClock(START - 20 * speed, speed)  # 20 s to start in
        self.servers = {"seedlink": SeedLinkReplay(self.tape), "fdsn": FdsnReplay(self.tape)}
        for server in self.servers.values():
            server.__enter__()
        self.callback(lambda: [server.__exit__() for server in self.servers.values()])
        self.receiver, fdsn_url = self.enter_context(Receiver()), self.servers["fdsn"].url
        self.url, secret = f"http://127.0.0.1:{free_port()}", secret_in(folder)
        self.settings = make_settings(
            folder,
            web={"listen": self.url.removeprefix("http://")},
            log={"level": "error"},
            database=database,
            plan=only("near-source") | {"retry_s": 2 * HOUR_S, "attempts": 6},
            models=[{"builtin": "continental"}],
            seedlink=[
                {
                    "address": self.servers["seedlink"].address,
                    "streams": ["XX.*.*.HN?", "XX.*.*.LHZ"],
                    "retry_s": 0.3,
                }
            ],
            waveforms={"dataselect": [{"url": fdsn_url}]},
            stations={
                "services": [{"url": fdsn_url, "channels": ["*"]}],
                "refresh_hours": 12 / speed,
            },
            catalogs=[{"name": "test", "url": fdsn_url, "poll_s": 0.5, "window_hours": 12}],
            push=[{"name": "hook", "webhook": {"url": self.receiver.url, "secret": secret}}],
            operators=[{"name": "duty", "token": secret}],
            retention={"history_days": KEPT_DAYS, "readings_days": KEPT_DAYS},
        )
        self.database = Database(self.settings)
        self.callback(self.database.close)
        self.database.prepare()
        self.process = multiprocessing.get_context("spawn").Process(
            target=run_daemon, args=(self.settings, self.clock, speed)
        )
        self.process.start()
        self.callback(self.process.join)
        self.callback(self.process.terminate)

    def live(self, hour):
        triggers, day, of_day = self.tape.triggers, hour // 24, hour % 24
        quake = partial(
            moved, self.bundle.trigger, seconds=origin_time(hour) - self.bundle.trigger.time
        )
        if hour % EVERY_HOURS == 0:
            triggers[hour] = quake(name=f"quake-{hour}")
            self.counts["earthquakes"] += 1
        else:
            triggers[hour] = quake(name=f"small-{hour}", magnitude=2.5)
        if of_day in (4, 16):
            triggers[hour - 1] = moved(triggers[hour - 1], magnitude=4.2)
            self.counts["revisions"] += 1
        if of_day == 14:
            del triggers[hour - 5]
            self.counts["deletions"] += 1
        if of_day == 20:
            self.review(event_id_of(triggers[hour - 14]))
        if of_day == 7 and day % 2 and day < self.days / 2:
            os.kill(self.process.pid, signal.SIGHUP)
            self.counts["reloads"] += 1
        if of_day in (17, 22) and day % 3:
            self.interrupt("seedlink" if day % 3 == 1 else "fdsn", is_over=of_day == 22)
        with suppress(httpx.TransportError):  # during a reload
            for path in ("metrics", "", "network", "feeds/quakeml.xml"):
                get(f"{self.url}/{path}").raise_for_status()

    def review(self, event_id):
        address, bearer = f"{self.url}/api/events/{event_id}", {"Authorization": f"Bearer {TOKEN}"}
        post = partial(httpx.post, headers=bearer, trust_env=False, timeout=30)
        for path in ("", "/desk", "/figure.png"):
            get(f"{self.url}/events/{event_id}{path}").raise_for_status()
        post(f"{address}/solve", json={"exclude": ["XX.NS01"]}).raise_for_status()
        post(f"{address}/review", json={"action": "confirm"}).raise_for_status()
        self.counts["reviews"] += 1

    def interrupt(self, name, is_over):
        server = self.servers[name]
        if is_over:
            self.servers[name] = type(server)(self.tape, server.server_address[1]).__enter__()
        else:
            server.__exit__()
            self.counts["outages"] += 1

    def count(self, query):
        with self.database.reading() as session:
            return session.scalar(select(func.count()).select_from(query.subquery()))

    def row(self, day):
        daemon = psutil.Process(self.process.pid)
        workers = [each for each in daemon.children() if "worker_main" in " ".join(each.cmdline())]
        with self.database.reading() as session:
            kept = {
                f"{event.id}/{row.job_id}"
                for event in session.scalars(select(Event))
                for row in event.solutions
                if row.was_published or row is event.preferred
            }
        root = self.settings.records_dir
        passing = [each for each in root.glob("*/*") if str(each.relative_to(root)) not in kept]
        history = select(Job), select(Delivery), select(Event).filter_by(status="ignored")
        return (
            day,
            self.count(select(Event).where(Event.is_published)),
            round(daemon.memory_info().rss / 2**20),
            max((round(each.memory_info().rss / 2**20) for each in workers), default=0),
            daemon.num_fds(),
            daemon.num_threads(),
            ", ".join(str(self.count(query)) for query in history),
            self.count(select(Reading)),
            size_mib([self.settings.buffer_dir]),
            size_mib(passing),
        )


def size_mib(folders):
    size = 0
    for path in (path for folder in folders for path in folder.rglob("*")):
        with suppress(FileNotFoundError):
            size += path.stat().st_size
    return round(size / 2**20, 1)


def main(days, minutes, postgres):
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        database = stack.enter_context(Postgres()).new_database() if postgres else {}
        world = stack.enter_context(World(folder, days, days * DAY_S / (60 * minutes), database))
        print_head(*HEADS)
        for hour in range(1, 24 * days):
            while world.clock() < START + hour * HOUR_S:
                time.sleep(0.02)
            world.live(hour)
            if hour % 48 == 47:
                print_row(*world.row(hour // 24 + 1))
        expected = world.counts["earthquakes"] - world.counts["deletions"]
        wait_until(lambda: world.count(select(Event).where(Event.is_published)) == expected, 60)
        wait_until(lambda: not world.count(select(Delivery).filter_by(delivered_at=None)), 60)
        print_head("In the whole run", "Value")
        for name in "earthquakes", "revisions", "deletions", "reviews", "outages", "reloads":
            print_row(name.capitalize(), world.counts[name])
        print_row("Events published at the end", expected)
        if not postgres:
            size_kib = (folder / "data/quaketensor.sqlite").stat().st_size / 1024
            print_row(
                "Database for each earthquake, KiB", round(size_kib / world.counts["earthquakes"])
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=30)
    parser.add_argument("--minutes", type=float, default=20)
    parser.add_argument("--postgres", action="store_true")
    main(**vars(parser.parse_args()))
