"""Only what SeisComP can tie to an event counts as delivered to it."""

import pytest
from lxml import etree
from pydantic import ValidationError

from service.ingest.catalogs.triggers import Deletion
from service.pipeline.events.outbox import Courier
from service.pipeline.metrics import Metrics
from service.store.tables import Action, CatalogCursor
from service.web.queries import undelivered
from tests.support.helpers import make_settings, make_trigger, moved
from tests.support.office import Office, decision, variant

STOCK = "smi:org.gfz-potsdam.de/geofon/"
CATALOGS = [{"name": name, "url": "http://127.0.0.1:1"} for name in ("local", "test")]
# Another SeisComP's, so that it looks just like one of our own.
FOREIGN = make_trigger(origin_id=f"{STOCK}Origin/foreign")

only_sqlite = pytest.mark.parametrize("database_settings", ["sqlite"], indirect=True)


def local(origin="Origin/1", prefix=STOCK, event_prefix=None):
    ids = {"public_id": f"{event_prefix or prefix}net2025abcd", "origin_id": prefix + origin}
    return make_trigger().model_copy(update=ids)


class Link(Office):
    def __init__(self, folder, database, catalogs=CATALOGS, prefix=None, **target):
        push = [{"name": "seiscomp", "format": "seiscomp", "folder": "sent", **target}]
        publisher = {"seiscomp_id_prefix": prefix}
        super().__init__(folder, database, catalogs=catalogs, push=push, publisher=publisher)
        self.folder, settings = folder / "sent", self.settings
        self.courier = Courier(settings.push[0], settings, database, Metrics(), self.clock)

    def deliver(self):
        """The origins that have been named so far, and the errors of what is left."""
        self.now += 10
        self.courier.deliver_due()
        documents = map(etree.parse, sorted(self.folder.glob("*")))
        with self.database.reading() as session:
            errors = [row["error"] for row in undelivered(session, 99)]
        return [e.text for each in documents for e in each.iter("{*}triggeringOriginID")], errors


def test_a_mechanism_waits_for_seiscomps_own_origin_and_each_notice_names_its_latest(
    tmp_path, database, solution
):
    link = Link(tmp_path, database)
    link.solve(FOREIGN, variant(solution))
    for _ in range(9):
        named, (error,) = link.deliver()
    assert (named, "no origin of the event has come from the catalog local" in error) == ([], True)
    link.intake.receive("local", [local()])
    assert link.deliver() == (["Origin/1"], [])
    link.intake.receive("local", [local("Origin/2"), Deletion(public_id=local().public_id)])
    link.intake.receive("test", [Deletion(public_id=FOREIGN.public_id)])
    assert link.deliver() == (["Origin/1", "Origin/2"], [])


@only_sqlite
def test_an_event_started_by_hand_waits_too(tmp_path, database, solution):
    link = Link(tmp_path, database, CATALOGS[::-1], catalog="local")
    action = Action(time=link.now, operator="duty", action="start", detail="", comment="")
    link.intake.receive_by_hand(make_trigger(), action)
    link.plan(decision())
    link.finish(variant(solution))
    assert link.deliver()[0] == []
    link.intake.receive("local", [local()])
    assert link.deliver() == (["Origin/1"], [])


@only_sqlite
@pytest.mark.parametrize("end", ["retraction", "window"])
def test_notices_of_an_event_that_seiscomp_never_has_are_dropped_and_not_delivered(
    tmp_path, database, solution, caplog, end
):
    link = Link(tmp_path, database)
    link.solve(FOREIGN, variant(solution))
    link.now += 86400
    assert link.deliver()[1], "while its catalog is away, the origin may yet come"
    if end == "retraction":
        link.intake.receive("test", [Deletion(public_id=FOREIGN.public_id)])
    else:
        with database.writing() as session:
            session.add(CatalogCursor(catalog="local", polled_at=link.now))
    assert (link.deliver(), link.notices(), "is dropped" in caplog.text) == (([], []), [], True)


@only_sqlite
def test_a_withdrawal_follows_a_mechanism_whose_origin_has_left_the_event(
    tmp_path, database, solution
):
    link = Link(tmp_path, database)
    link.intake.receive("local", [local()])
    link.solve(FOREIGN, variant(solution))
    link.deliver()
    link.intake.receive("local", [moved(local(), km=900)])
    link.intake.receive("test", [Deletion(public_id=FOREIGN.public_id)])
    assert link.deliver() == (["Origin/1"] * 2, [])


@only_sqlite
@pytest.mark.parametrize(
    ("report", "prefix", "named"),
    [
        (local(), "smi:org.example/", "Origin/1"),
        (local(prefix="smi:org.gfz.de/geofon/"), None, "Origin/1"),
        (local(prefix="smi:org.example/"), "smi:org.example", "Origin/1"),
        (local(prefix=""), None, "Origin/1"),
        (local(prefix="quakeml:us/", event_prefix=STOCK), None, "quakeml:us/Origin/1"),
        (local(prefix="smi:org.example/"), "", "smi:org.example/Origin/1"),
        (local(prefix="smi:org.example/"), None, None),
        (local(prefix="smi:org.example/"), "smi:org.other/", None),
    ],
)
def test_an_origin_is_named_as_seiscomp_holds_it_or_not_at_all(
    tmp_path, database, solution, report, prefix, named
):
    link = Link(tmp_path, database, CATALOGS[1:], prefix)
    link.solve(report, variant(solution))
    origins, errors = link.deliver()
    assert origins == ([named] if named else [])
    assert ["seiscomp_id_prefix" in error for error in errors] == ([] if named else [True])


@pytest.mark.parametrize(
    ("target", "message"),
    [({"format": "seiscomp", "catalog": "lokal"}, "not among"), ({"catalog": "local"}, "only for")],
)
def test_a_targets_catalog_must_exist_and_be_of_use(tmp_path, target, message):
    with pytest.raises(ValidationError, match=message):
        make_settings(tmp_path, catalogs=CATALOGS, push=[{"name": "a", "folder": "a", **target}])
