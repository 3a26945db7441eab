from dataclasses import replace

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import select, text

from service.errors import InputError
from service.ingest.segments import Request
from service.pipeline.intake import Intake
from service.pipeline.jobs import JobBook
from service.pipeline.offline import solve_bundle
from service.pipeline.plan import Decision
from service.store.tables import Base, Event
from solvers.methods.results import Refusal
from solvers.quality.grade import Grade, Verdict
from solvers.quality.uncertainty import Uncertainty
from tests.helpers import ORIGIN, make_settings, make_trigger


class Office:
    def __init__(self, folder, database):
        self.database, self.now = database, ORIGIN + 999
        settings = make_settings(folder)
        self.intake = Intake(database, settings, lambda: self.now)
        self.book = JobBook(database, settings, lambda: self.now)

    def announce(self, trigger, jobs=1):
        self.intake.receive("test", [trigger])
        decision = Decision("regional", "", (Request("XX.A..HHZ", ORIGIN, ORIGIN + 9),))
        for event_id, pending in self.book.pending_events():
            self.book.enter_plan(event_id, pending, [decision] * jobs)

    def next_job(self):
        for job_id, _ in self.book.waiting():
            self.book.enqueue(job_id)
        return self.book.claim()

    def read(self, what):
        with self.database.reading() as session:
            return what(session.scalar(select(Event)))


@pytest.fixture
def office(tmp_path, database):
    return Office(tmp_path, database)


@pytest.fixture(scope="module")
def solution(scenario, tmp_path_factory):
    settings = make_settings(tmp_path_factory.mktemp("solution"))
    return solve_bundle(scenario["near-source"], settings, "near-source").preferred


def test_the_migrations_build_exactly_the_models(database):
    with database.engine.connect() as connection:
        assert compare_metadata(MigrationContext.configure(connection), Base.metadata) == []


def test_a_newer_database_is_refused(database):
    with database.writing() as session:
        session.execute(text("UPDATE alembic_version SET version_num = '9999'"))
    for step in (database.prepare, database.upgrade):
        with pytest.raises(InputError, match="revision 9999, from a newer quaketensor"):
            step()


def test_every_version_is_kept_and_a_worse_one_never_replaces_a_better(office, solution):
    office.announce(make_trigger(), jobs=4)
    preferred = []
    for grade, kagan_deg in (("C", 50), ("B", 20), ("B", 28), ("A", 10)):
        variant = replace(
            solution, verdict=Verdict(Grade(grade), ()), uncertainty=Uncertainty(kagan_deg, 0.1)
        )
        office.book.finish(office.next_job(), variant, try_again=False)
        preferred.append(office.read(lambda e: (e.preferred_version, e.published_at is not None)))
    assert preferred == [(1, False), (2, True), (2, True), (4, True)]
    provenance = office.read(lambda event: event.solutions[0].provenance)
    assert provenance.keys() >= {"software", "settings", "models", "channels"}
    assert len(provenance["channels"]) == 21


def test_the_result_of_a_superseded_job_is_dropped(office, solution):
    office.announce(make_trigger())
    outdated = office.next_job()
    office.announce(make_trigger(latitude=39.0))
    assert not office.book.finish(outdated, solution, try_again=False)
    assert office.read(lambda event: [job.state for job in event.jobs]) == ["superseded", "waiting"]


def test_large_events_go_first(office):
    for name, magnitude in (("small", 3.5), ("large", 6.0), ("medium", 5.0)):
        office.announce(make_trigger(name, magnitude=magnitude))
    assert [office.next_job().trigger.magnitude for _ in range(3)] == [6.0, 5.0, 3.5]


def test_a_job_that_keeps_killing_the_daemon_ends_as_failed(office):
    office.announce(make_trigger())
    while office.next_job():
        office.book.recover()
    assert office.read(lambda e: [(job.state, job.attempts) for job in e.jobs]) == [("failed", 3)]


def test_a_refusal_for_want_of_data_is_tried_again_later_but_not_for_ever(office):
    office.announce(make_trigger())
    for _ in range(3):
        office.book.finish(
            office.next_job(), Refusal("regional", "no-data", "none"), try_again=True
        )
        assert office.next_job() is None
        office.now += 300
    assert office.read(lambda event: [job.state for job in event.jobs]) == ["declined"] * 3
