import os

import pytest
from sqlalchemy import select

from service.config.schema import WATCHED_FOLDER
from service.ingest.catalogs.triggers import Deletion
from service.ingest.catalogs.watched_folder import WatchedFolder
from service.pipeline.events.intake import Intake
from service.pipeline.events.polling import CatalogPoller
from service.pipeline.execution.jobs import JobBook
from service.replay.fdsn_server import FdsnReplay
from service.replay.tape import ReplayClock, Tape
from service.store.tables import Event
from tests.support.helpers import ORIGIN, make_settings, make_trigger, quakeml

GREECE = [(19, 34), (29, 34), (29, 42), (19, 42)]


class Desk:
    """An intake and a job book on one database."""

    def __init__(self, folder, database, url="http://localhost"):
        catalogs = [{"name": name, "url": url} for name in ("first", "second")]
        self.settings = make_settings(folder, catalogs=catalogs, triggers={"polygon": GREECE})
        self.database, self.clock = database, ReplayClock(ORIGIN + 60, 0)
        self.intake = Intake(database, self.settings, self.clock)
        self.book = JobBook(database, self.settings, self.clock)

    def hear(self, *reports, catalog="first"):
        self.intake.receive(catalog, reports)
        for event_id, trigger in self.book.pending_events():
            self.book.enter_plan(event_id, trigger, [])
        return self.events()

    def events(self):
        with self.database.reading() as session:
            return list(session.scalars(select(Event).order_by(Event.time)))


@pytest.fixture
def desk(tmp_path, database):
    return Desk(tmp_path, database)


def test_two_catalogs_report_one_event_and_the_more_trusted_gives_its_origin(desk):
    desk.hear(make_trigger("b", time=ORIGIN + 3, latitude=38.5), catalog="second")
    (event,) = desk.hear(make_trigger("a"))
    assert (event.catalog, event.latitude, event.revision) == ("first", 38.3, 2)


def test_a_doublet_in_one_catalog_is_two_events_and_each_finds_its_partner(desk):
    desk.hear(make_trigger("a"), make_trigger("b", time=ORIGIN + 9))
    desk.hear(make_trigger("d", time=ORIGIN + 9.5), make_trigger("c"), catalog="second")
    events = desk.hear(Deletion(public_id=make_trigger("b").public_id))
    assert [event.trigger["public_id"][-1] for event in events] == ["a", "d"]


@pytest.mark.parametrize(
    ("change", "revisions"),
    [
        ({"latitude": 38.31, "magnitude": 4.1, "time": ORIGIN + 0.5}, 1),
        ({"latitude": 38.4}, 2),
        ({"depth_km": 20}, 2),
        ({"magnitude": 4.3}, 2),
        ({"time": ORIGIN + 3}, 2),
    ],
)
def test_only_a_material_revision_is_planned_again(desk, change, revisions):
    desk.hear(make_trigger())
    assert desk.hear(make_trigger(**change))[0].revision == revisions


def test_small_revisions_add_up(desk):
    steps = [desk.hear(make_trigger(magnitude=m))[0].revision for m in (4.0, 4.2, 4.4)]
    assert steps == [1, 1, 2]


@pytest.mark.parametrize(
    ("change", "state", "reason"),
    [
        ({"magnitude": None}, "waiting", "no magnitude yet"),
        ({"magnitude": 2.0}, "ignored", "magnitude 2 is outside"),
        ({"longitude": 10.0}, "ignored", "outside the region"),
        ({"event_type": "quarry blast"}, "ignored", "quarry blast"),
    ],
)
def test_an_event_is_held_back_with_its_reason_until_it_qualifies(desk, change, state, reason):
    (event,) = desk.hear(make_trigger(**change))
    assert (event.state, reason in event.reason) == (state, True)
    assert desk.hear(make_trigger())[0].state == "planned"


def test_an_event_is_retracted_when_no_catalog_has_it_and_can_come_back(desk):
    desk.hear(make_trigger("a"))
    desk.hear(make_trigger("b"), catalog="second")
    assert desk.hear(Deletion(public_id=make_trigger("a").public_id))[0].state == "planned"
    gone = Deletion(public_id=make_trigger("b").public_id)
    assert desk.hear(gone, catalog="second")[0].state == "retracted"
    assert [event.state for event in desk.hear(make_trigger("a"))] == ["planned"]


def test_polling_sees_new_moved_and_deleted_events_and_catches_up(tmp_path, database):
    tape = Tape(lambda: desk.clock())
    with FdsnReplay(tape) as server:
        desk = Desk(tmp_path, database, server.url)
        poller = CatalogPoller(
            desk.settings.catalogs[0], desk.settings, database, desk.intake, desk.clock
        )

        def poll(*triggers):
            tape.triggers = {trigger.public_id: trigger for trigger in triggers}
            poller.poll()
            return [event.state for event in desk.hear()]

        assert poll(make_trigger("a"), make_trigger("b", time=ORIGIN + 1)) == ["planned"] * 2
        assert poll(make_trigger("a", longitude=5.0)) == ["ignored", "retracted"]
        desk.clock.set(ORIGIN + 86400, 0)
        assert poll(make_trigger("missed", time=ORIGIN + 3600))[-1] == "planned"


def test_the_watched_folder_takes_new_and_changed_files_and_survives_bad_ones(desk, tmp_path):
    folder = tmp_path / "watched"
    folder.mkdir()
    watched = WatchedFolder(folder)

    def drop(name, content):
        (folder / name).write_bytes(content)
        os.utime(folder / name, (ORIGIN, ORIGIN))
        return watched.scan(lambda reports: desk.hear(*reports, catalog=WATCHED_FOLDER))

    document = quakeml(make_trigger(event_type="earthquake"))
    assert [drop("bad.xml", b"<quakeml"), drop("a.xml.part", document)] == [1, 0]
    assert desk.events() == []
    drop("a.xml", document)
    assert desk.events()[0].state == "planned"
    drop("a.xml", document.replace(b">earthquake<", b">not existing<"))
    assert desk.events()[0].state == "retracted"
