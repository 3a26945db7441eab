"""A real daemon, a real event's records, and a loopback catalog that a test keeps changing."""

import io
import json
import time
from contextlib import ExitStack
from dataclasses import replace
from urllib.parse import parse_qs, urlsplit

import httpx
import obspy
from sqlalchemy import select

from service.config.sources import Catalog, DataselectService
from service.daemon.core import Daemon
from service.ingest.earth.nd_format import format_nd
from service.ingest.waveforms.segments import encode_miniseed
from service.replay.fdsn_server import FdsnHandler, FdsnReplay
from service.replay.tape import ReplayClock, Tape
from service.store.tables import UNFINISHED, Delivery, Event, EventState, Job, Solution
from tests.support.helpers import get, make_settings, moved, quakeml, wait_until
from tests.support.office import TOKEN, only, secret_in
from tests.support.shared_data import bundle

_LATER_S = 3 * 3600


class Answers(FdsnHandler):
    """Where the server has `by_id`, that alone answers for an id, as a provider's archive does."""

    def do_GET(self):
        query = parse_qs(urlsplit(self.path).query)
        self.server.queries.append(query)
        if "eventid" in query and self.server.by_id is not None:
            found = self.server.by_id.get(query["eventid"][0])
            self.reply(200 if found else 204, quakeml(found) if found else b"", "application/xml")
        else:
            super().do_GET()


def catalog_server(tape):
    server = FdsnReplay(tape, handler=Answers)
    server.by_id, server.queries = None, []
    return server


class Stage(ExitStack):
    """`name` is that of a real event, or a bundle."""

    def __init__(self, folder, name="illinois-2008-04-18", methods=("regional",), **tree):
        super().__init__()
        self.folder, self.bundle = folder, bundle(name) if isinstance(name, str) else name
        self.true = moved(self.bundle.trigger, name="true", picks=())
        self.clock = ReplayClock(self.true.time + _LATER_S, 1)
        self.tape = Tape(self.clock, inventories=[self.bundle.metadata])
        self.record()
        self.server = self.enter_context(catalog_server(self.tape))
        if self.bundle.model:
            (folder / "local.nd").write_text(format_nd(self.bundle.model))
        url = self.server.url
        self.tree = {
            "plan": {"rules": [rule for method in methods for rule in only(method)["rules"]]},
            "catalogs": [Catalog(name="test", url=url, poll_s=0.2)],
            "stations": {"services": [{"url": url, "channels": ["*"]}]},
            "waveforms": {"dataselect": [DataselectService(url=url)]},
            "models": [{"file": "local.nd"}] if self.bundle.model else [],
            "operators": [{"name": "duty", "token": secret_in(folder)}],
            "push": [{"name": "reader", "folder": "pushed", "format": "geojson"}],
        } | tree
        self.daemon = self.enter_context(Daemon(make_settings(folder, **self.tree), self.clock))

    def record(self, later_s=0):
        self.tape.add_records(
            encode_miniseed([replace(s, start=s.start + later_s) for s in self.bundle.segments])
        )

    def lists(self, *triggers):
        """The catalog's whole content. Returns once all that follows from it has been done."""
        self.tape.triggers = {trigger.public_id: trigger for trigger in triggers}
        self.server.queries.clear()
        wait_until(lambda: sum("starttime" in query for query in self.server.queries) >= 3)
        return self.at_rest()

    def at_rest(self):
        """The events, as the API gives them, by the last word of their catalog's id."""

        def is_busy():
            with self.daemon.database.reading() as session:
                return any(
                    session.scalar(query.limit(1))
                    for query in (
                        select(Event).where(Event.state == EventState.PENDING),
                        select(Job).where(Job.state.in_(UNFINISHED)),
                        select(Delivery).where(Delivery.delivered_at.is_(None)),
                    )
                )

        wait_until(lambda: not is_busy() and not time.sleep(0.1) and not is_busy(), 240)
        listed = self.get("/api/events").json()["events"]
        events = (self.get(f"/api/events/{each['id']}").json() for each in listed)
        return {event["trigger"]["public_id"].rpartition("/")[2]: event for event in events}

    def surveyed(self):
        self.daemon.status.dispatcher.runner.health.survey()
        with self.daemon.database.reading() as session:
            assert not session.scalar(select(Solution).where(~Solution.is_surveyed))
        return self.get("/api/channels").json()

    def get(self, path):
        return get(self.daemon.url + path).raise_for_status()

    def post(self, event, route, **request):
        address = f"{self.daemon.url}/api/events/{event['id']}/{route}"
        headers = {"Authorization": f"Bearer {TOKEN}"}
        return httpx.post(address, json=request, headers=headers, trust_env=False)

    def feed(self):
        return obspy.read_events(io.BytesIO(self.get("/feeds/quakeml.xml").content))

    def notices(self, event):
        """The kind and the content of each."""
        return [
            (path.name.split(".")[2], json.loads(path.read_text())["features"][0]["properties"])
            for path in sorted(self.folder.glob(f"pushed/{event['id']}.*"))
        ]

    def kinds(self, event):
        return [kind for kind, _ in self.notices(event)]
