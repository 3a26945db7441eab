"""Real daemon processes, with loopback servers to read from and a webhook to push to."""

import json
import math
import re
import subprocess
import threading
import time
from contextlib import ExitStack
from dataclasses import replace
from http.server import BaseHTTPRequestHandler
from unittest.mock import patch

from sqlalchemy import select

from service.config.loading import load_settings
from service.config.schema import Settings
from service.ingest.bundles import read_bundle
from service.ingest.catalogs.triggers import event_id_of
from service.ingest.stations.stationxml import read_stationxml
from service.ingest.waveforms.segments import encode_miniseed
from service.pipeline.execution.tasks import warm_up
from service.publish.formats.stationxml import channels_stationxml
from service.replay import scenario
from service.replay.fdsn_server import FdsnReplay
from service.replay.loopback import LoopbackServer
from service.replay.seedlink_server import SeedLinkReplay
from service.replay.tape import Tape
from service.store.database import Database
from service.store.tables import Delivery, Event
from solvers.greens.cache import ArrayCache
from tests.support.helpers import COMMAND, wait_until
from tests.support.office import only, secret_in


def simulated_bundle(folder, regime):
    """One of the demo's, without the cost of simulating the others."""
    with patch.object(scenario, "SOURCES", {regime: scenario.SOURCES[regime]}):
        (path,) = scenario.write_scenario(folder, ArrayCache(Settings().cache_dir), lambda _: None)
    return read_bundle(path)


def timeless_stationxml(bundle):
    channels = [epoch.channel for epoch in bundle.inventory.at(bundle.trigger.time)]
    return channels_stationxml(channels, 0, "Simulated")


def toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(k)} = {toml(v)}" for k, v in value.items()) + "}"
    return f"[{', '.join(map(toml, value))}]" if isinstance(value, list) else json.dumps(value)


class _Post(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers["Content-Length"]))
        self.server.requests.append((self.headers, body))
        self.send_response(self.server.answer(self.headers))
        self.end_headers()

    def log_message(self, *_):
        pass


class Receiver(LoopbackServer):
    def __init__(self):
        super().__init__(None, _Post, 0)
        self.url, self.requests, self.answer = (
            f"http://{self.address}/hook",
            [],
            lambda headers: 204,
        )

    @property
    def keys(self):
        return [headers["Quaketensor-Key"] for headers, _ in self.requests]


class DaemonProcess:
    def __init__(self, config, **options):
        self.lines = []
        command = [COMMAND, "run", "--config", config]
        self.process = subprocess.Popen(command, stderr=subprocess.PIPE, text=True, **options)
        self._reader = threading.Thread(target=self.lines.extend, args=(self.process.stderr,))
        self._reader.start()

    @property
    def url(self):
        return self.wait_for(r"serving on (\S+)")[1]

    def wait_for(self, pattern, timeout_s=120):
        def found():
            match = re.search(pattern, "".join(self.lines))
            assert match or self.process.poll() is None, "".join(self.lines)
            return match

        return wait_until(found, timeout_s)

    def kill(self):
        """Its workers share the pipe, so this also shows that none outlives it."""
        self.process.kill()
        self.process.wait()
        self._reader.join(20)
        assert not self._reader.is_alive(), "a worker outlived its daemon"
        self.process.stderr.close()


class Rig(ExitStack):
    """The events are copies of one near-source bundle, moved to the recent past."""

    def __init__(self, folder, bundle, database=None):
        super().__init__()
        self.folder, self.bundle, self.daemons = folder, bundle, []
        self.tape, self._started_at, self._recorded = (
            Tape(time.time),
            math.floor(time.time()),
            set(),
        )
        self.tape.inventories.append(read_stationxml(timeless_stationxml(bundle), "the rig"))
        self.seedlink, self.fdsn, self.receiver = map(
            self.enter_context, (SeedLinkReplay(self.tape), FdsnReplay(self.tape), Receiver())
        )
        self.tree = {
            "web": {"listen": "127.0.0.1:0"},
            "database": database or {},
            "workers": {
                "processes": 1,
                "reprocess_niceness": 2,
            },  # 19 would starve beside other tests
            "plan": only("near-source") | {"retry_s": 1, "deadline_s": 10},
            "models": [{"builtin": "continental"}],
            "seedlink": [
                {"address": self.seedlink.address, "streams": ["XX.*.*.HN?"], "retry_s": 0.3}
            ],
            "stations": {"services": [{"url": self.fdsn.url}]},
            "catalogs": [{"name": "test", "url": self.fdsn.url, "poll_s": 0.5, "window_hours": 1}],
            "push": [
                {"name": "hook", "webhook": {"url": self.receiver.url, "secret": secret_in(folder)}}
            ],
        }
        settings = load_settings(self.configure())
        warm_up(settings)  # fills the caches once, where no test is waiting with a deadline
        self.database = Database(settings)
        self.callback(self.database.close)
        self.database.prepare()

    def configure(self, name="data", **changes):
        tree = self.tree | {"data_dir": name} | changes
        (path := self.folder / f"{name}.toml").write_text(
            "".join(f"{k} = {toml(v)}\n" for k, v in tree.items())
        )
        return path

    def start(self, name="data", options=None, **changes):
        self.daemons.append(
            daemon := DaemonProcess(self.configure(name, **changes), **options or {})
        )
        self.callback(daemon.kill)
        return daemon

    def record(self, ago_s=100):
        """Put the waveforms on the tape, and return their origin time."""
        time = self._started_at - ago_s
        if ago_s not in self._recorded:
            self._recorded.add(ago_s)
            shift_s = time - self.bundle.trigger.time
            moved = [replace(each, start=each.start + shift_s) for each in self.bundle.segments]
            self.tape.add_records(encode_miniseed(moved))
        return time

    def quake(self, name="one", ago_s=100):
        """Returns the event's id."""
        changes = {"public_id": f"smi:test.catalog/{name}", "time": self.record(ago_s)}
        self.tape.triggers[name] = trigger = self.bundle.trigger.model_copy(update=changes)
        return event_id_of(trigger)

    def job_states(self):
        with self.database.reading() as session:
            return [job.state for event in session.scalars(select(Event)) for job in event.jobs]

    def wait_until_delivered(self, *event_ids, timeout_s=120):
        """Each event was stored once and announced once, and its notice has arrived."""
        delivered = select(Delivery.event_id).where(Delivery.delivered_at.is_not(None))

        def is_done():
            assert "failed" not in self.job_states()
            with self.database.reading() as session:
                return set(session.scalars(delivered)) >= set(event_ids)

        try:
            wait_until(is_done, timeout_s)
        except AssertionError:
            raise AssertionError(
                "".join(line for each in self.daemons for line in each.lines)
            ) from None
        with self.database.reading() as session:
            stored = {e.id: (len(e.solutions), e.sequence) for e in session.scalars(select(Event))}
        assert stored == dict.fromkeys(event_ids, (1, 1))
        assert set(self.receiver.keys) == {f"{event_id}.0001" for event_id in event_ids}
