"""Catalogs that name, type and filter events as ComCat, SeisComP and GeoNet do."""

import socket
import threading

import pytest
from sqlalchemy import select

from service.ingest.catalogs.trigger_files import parse_triggers
from service.pipeline.events import polling
from service.pipeline.events.polling import CatalogPoller
from service.replay.tape import Tape
from service.store.tables import Event
from solvers.records.picks import Pick
from tests.support.helpers import ORIGIN, make_trigger, moved, quakeml, wait_until
from tests.support.office import Office
from tests.support.stage import catalog_server

pytestmark = pytest.mark.parametrize("database_settings", ["sqlite"], indirect=True)

ONE = make_trigger()


@pytest.fixture
def server(tmp_path, database):
    with catalog_server(Tape(lambda: ORIGIN + 999)) as server:
        catalog = {"name": "test", "url": server.url, "include_picks": True}
        server.office = office = Office(tmp_path, database, catalogs=[catalog])
        poller = CatalogPoller(
            office.settings.catalogs[0], office.settings, database, office.intake, office.clock
        )

        def lists(*triggers):
            server.tape.triggers = {trigger.public_id: trigger for trigger in triggers}
            poller.poll()
            with database.reading() as session:
                return list(session.scalars(select(Event).order_by(Event.time, Event.id)))

        server.lists = lists
        yield server


def states(events):
    return [(event.trigger["public_id"].rpartition("/")[2], event.state) for event in events]


@pytest.mark.parametrize("by_id", [{}, {"one": moved(ONE, name="contributed")}])
def test_a_new_id_takes_over_and_the_old_one_can_return_or_split_off(server, by_id):
    server.by_id, renamed = by_id, moved(ONE, 3, 1, "renamed")
    (first,) = server.lists(ONE)
    assert [(event.id, event.state) for event in server.lists(renamed)] == [(first.id, "pending")]
    assert states(server.lists(ONE)) == [("one", "pending")]
    assert states(server.lists(ONE, renamed)) == [("one", "pending"), ("renamed", "pending")]


def test_an_id_that_answers_with_another_listed_event_was_merged_into_it(server):
    other = moved(ONE, 20, 4, "other")
    server.lists(ONE, other)
    server.by_id = {"one": other}
    assert states(server.lists(other)) == [("one", "retracted"), ("other", "pending")]


def test_picks_are_taken_from_an_answer_with_another_id_and_origin_time(server):
    pick = Pick("XX.A", "P", 5.0)
    server.by_id = {"one": moved(ONE, 0, 0.5, "contributed", picks=[pick])}
    (event,) = server.lists(ONE)
    assert (event.trigger["public_id"], event.time) == (ONE.public_id, ORIGIN)
    assert [each["time_s"] for each in event.trigger["picks"]] == [5.5]


def test_an_event_that_falls_below_the_query_is_found_by_an_id_with_a_slash(server):
    slashed = moved(ONE, name="Event/2025.7")
    server.lists(slashed)
    server.by_id = {"Event/2025.7": (small := moved(slashed, magnitude=1.5))}
    doublet = moved(ONE, 0, 5, "doublet")
    assert states(server.lists(small, doublet)) == [("2025.7", "ignored"), ("doublet", "pending")]
    assert {query["minmagnitude"][0] for query in server.queries if "starttime" in query} == {"2.0"}


def test_a_rejected_origin_gives_way_to_another_catalogs(server):
    server.office.intake.receive("second", [moved(ONE, 9, 1, "theirs")])
    assert states(server.lists(ONE)) == [("one", "pending")]
    assert states(server.lists(moved(ONE, is_rejected=True))) == [("theirs", "pending")]


def test_an_origin_that_leaves_the_other_catalogs_becomes_an_event_of_its_own(server):
    server.office.intake.receive("second", [moved(ONE, 9, 1, "theirs")])
    (first,) = server.lists(ONE)
    gone, stayed = server.lists(moved(ONE, 900))
    assert (states([gone, stayed]), stayed.id) == (
        [("one", "pending"), ("theirs", "pending")],
        first.id,
    )


@pytest.mark.parametrize(
    ("event_type", "state"),
    [
        *(
            (name, "pending")
            for name in ("volcano-tectonic", "induced earthquake", "fluid injection")
        ),
        *((name, "pending") for name in ("mining explosion", "unknown", "null")),
        *((name, "ignored") for name in ("other event", "duplicate", "quarry blast")),
    ],
)
def test_real_types_are_solved_from_quakeml_and_from_text(server, event_type, state):
    xml = quakeml(make_trigger(event_type="earthquake")).replace(
        b">earthquake<", f">{event_type}<".encode()
    )
    text = f"two|2025-01-01T13:00:00|38|22|9|||||ML|4.0||Greece|{event_type}".encode()
    for content in (xml, text):
        server.office.intake.receive("files", parse_triggers(content, "a file"))
    assert [event.state for event in server.lists()] == [state] * 2


def test_a_catalog_is_dead_while_a_request_hangs(tmp_path, database, monkeypatch):
    monkeypatch.setattr(polling, "_PATIENCE_S", 0.05)
    with socket.create_server(("127.0.0.1", 0)) as mute:
        url = f"http://127.0.0.1:{mute.getsockname()[1]}"
        office = Office(tmp_path, database, catalogs=[{"name": "mute", "url": url}])
        settings = office.settings
        poller = CatalogPoller(
            settings.catalogs[0], settings, database, office.intake, office.clock
        )
        assert not poller.is_dead()
        asking = threading.Thread(target=poller.poll)
        asking.start()
        with mute.accept()[0] as link:
            link.recv(4096)
            wait_until(poller.is_dead, 10)
            link.sendall(b"HTTP/1.1 204 No Content\r\n\r\n")
            asking.join()
    assert not poller.is_dead()
