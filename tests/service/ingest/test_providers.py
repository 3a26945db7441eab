"""FDSN services that misbehave, or differ as the real ones do."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from urllib.parse import parse_qsl, urlsplit

import pytest
from sqlalchemy import select

from service.clock import parse_time
from service.ingest import fdsn
from service.ingest.fdsn import FdsnService, ServiceError
from service.ingest.waveforms.segments import Request, encode_miniseed, still_missing
from service.ingest.waveforms.sources import WaveformSources
from service.pipeline.events.polling import CatalogPoller
from service.replay.fdsn_server import FdsnHandler, FdsnReplay
from service.replay.tape import Tape
from service.store.tables import Event
from tests.support.helpers import ORIGIN, make_settings, make_trigger, ramp
from tests.support.office import Office

pytestmark = pytest.mark.parametrize("database_settings", ["sqlite"], indirect=True)

FAULTS = {
    "503": (503, {}, b"down for maintenance"),
    "504": (504, {}, b""),
    "429": (429, {}, b""),
    "html": (200, {}, b"<!DOCTYPE html><html>Please sign in</html>"),
    "empty": (200, {}, b""),
    "cut-off": (200, {"Content-Length": 9999}, b"<?xml version"),
}


class Moody(FdsnHandler):
    """`server.mood` sees each request's queries, and may answer in its place."""

    def _query(self, service, queries):
        self.server.asked.append((time.monotonic(), dict(parse_qsl(urlsplit(self.path).query))))
        if (answer := self.server.mood(queries)) is None:
            return super()._query(service, queries)
        status, headers, body = answer
        self.send_response(status)
        for name, value in headers.items():
            self.send_header(name, value)
        self.end_headers()
        return self.wfile.write(body)


@pytest.fixture
def provider(tmp_path, database, monkeypatch):
    monkeypatch.setattr(fdsn, "_PAUSES_S", (0.01, 0.01))
    fdsn._host.cache_clear()
    tape = Tape(lambda: ORIGIN + 999)
    tape.triggers = {
        name: make_trigger(name, time=ORIGIN - after_s) for name, after_s in (("a", 0), ("b", 9000))
    }
    with FdsnReplay(tape, handler=Moody) as server:
        server.asked, server.mood = [], lambda queries: None
        office = Office(
            tmp_path,
            database,
            catalogs=[{"name": "test", "url": server.url, "include_picks": True}],
        )
        server.catalog = office.settings.catalogs[0]
        poller = CatalogPoller(
            server.catalog, office.settings, database, office.intake, office.clock
        )

        def poll():
            poller.poll()
            with database.reading() as session:
                return session.scalars(select(Event.state).order_by(Event.time.desc())).all()

        server.poll = poll
        yield server


@pytest.mark.parametrize("fault", FAULTS)
def test_a_passing_fault_is_ridden_out_and_a_lasting_one_retracts_nothing(provider, fault):
    provider.mood = lambda queries: FAULTS[fault] if len(provider.asked) < 3 else None
    assert provider.poll() == ["pending"] * 2
    provider.mood = lambda queries: FAULTS[fault]
    with pytest.raises(ServiceError, match=provider.address):
        provider.poll()
    provider.mood = lambda queries: None
    assert provider.poll() == ["pending"] * 2


@pytest.mark.parametrize(
    ("by_id", "state"),
    [(None, "pending"), (503, "pending"), (204, "retracted"), (409, "retracted")],
)
def test_an_empty_list_retracts_only_what_the_service_then_denies(provider, by_id, state):
    provider.poll()
    provider.mood = lambda queries: (
        (by_id and (by_id, {}, b"")) if "eventid" in queries[0] else (204, {}, b"")
    )
    assert provider.poll() == [state] * 2


@pytest.mark.parametrize(
    "refusal", [(413, {}, b""), (400, {}, b"20001 matching events exceeds search limit")]
)
def test_a_list_that_is_too_long_is_split_by_time_with_only_common_parameters(provider, refusal):
    def mood(queries):
        query = queries[0]
        if "includearrivals" in query:
            return 501, {}, b""
        is_long = (
            "endtime" in query
            and parse_time(query["endtime"]) - parse_time(query["starttime"]) > 7200
        )
        return refusal if is_long else None

    provider.mood = mood
    assert provider.poll() == ["pending"] * 2
    names = [name for _, query in provider.asked for name in query]
    assert set(names) == {"starttime", "endtime", "minmagnitude", "eventid", "includearrivals"}
    assert names.count("includearrivals") == 1


def test_retry_after_is_honoured_and_a_long_one_keeps_every_client_away(provider):
    provider.mood = lambda queries: (
        (429, {"Retry-After": 1}, b"") if len(provider.asked) == 1 else None
    )
    provider.poll()
    assert provider.asked[1][0] - provider.asked[0][0] >= 1
    provider.asked.clear()
    provider.mood = lambda queries: (503, {"Retry-After": 600}, b"")
    for ask in (provider.poll, FdsnService(provider.catalog, "station").request):
        with pytest.raises(ServiceError, match="stay away"):
            ask()
    assert len(provider.asked) == 1


def test_a_host_gets_five_requests_at_once_and_ten_a_second(provider):
    release, started = threading.Event(), time.monotonic()
    provider.mood = lambda queries: release.wait(30) and None
    with ThreadPoolExecutor(8) as pool:
        answers = [pool.submit(FdsnService(provider.catalog, "event").request) for _ in range(8)]
        time.sleep(1.5)
        times = [started - 0.1, *(asked_at for asked_at, _ in provider.asked)]
        release.set()
    assert len(times) - 1 <= 5
    assert sum(b - a for a, b in pairwise(times)) >= 0.1 * (len(times) - 1)
    assert all(answer.result() for answer in answers)


@pytest.mark.parametrize("fault", ["413", "cut-off", "html", "503"])
def test_waveforms_arrive_whole_despite_a_fault(provider, tmp_path, fault):
    segments = [ramp(f"XX.S{number}..HHZ") for number in range(3)]
    provider.tape.add_records(encode_miniseed(segments))
    if fault == "413":
        provider.mood = lambda queries: (413, {}, b"") if len(queries) > 1 else None
    else:
        provider.mood = lambda queries: FAULTS[fault] if len(provider.asked) == 1 else None
    requests = [Request(each.channel, each.start, each.end) for each in segments]
    settings = make_settings(tmp_path, waveforms={"dataselect": [{"url": provider.url}]})
    gathered = WaveformSources(settings).gather(requests)
    assert (still_missing(requests, gathered.segments), gathered.failures) == ([], [])
    assert len(provider.asked) > 1
