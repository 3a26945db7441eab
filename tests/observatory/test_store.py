import os
import sqlite3
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import select, text

from service.errors import InputError
from service.pipeline.execution.jobs import JobBook
from service.pipeline.upkeep.retention import prune_cache, prune_history, prune_records
from service.store.database import Database
from service.store.lease import Leadership
from service.store.tables import Base, Event, Job
from solvers.inversion.results import Refusal
from solvers.methods.registry import METHODS
from tests.helpers import ORIGIN, make_settings, make_trigger
from tests.observatory.office import Office, decision, variant
from tests.observatory.tools import program, run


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
        office.finish(variant(solution, grade, kagan_deg))
        preferred.append(office.read(lambda e: (e.preferred_version, e.is_published)))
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


def test_of_equal_events_the_newer_goes_first(office):
    for name, after_s in (("old", 0), ("new", 300), ("middle", 100)):
        office.announce(make_trigger(name, time=ORIGIN + after_s))
    assert [office.next_job().trigger.time - ORIGIN for _ in range(3)] == [300, 100, 0]


def test_a_batch_waits_for_live_jobs_and_pushes_nothing_about_events_that_it_adds(office, solution):
    batch = JobBook(office.database, office.settings, office.clock, "2019")
    office.intake.receive_again("test", make_trigger("past", time=ORIGIN - 9e6), "2019")
    assert office.book.pending_events() == []
    batch.enter_plan(*batch.pending_events()[0], [decision()])
    batch.enqueue(batch.waiting()[0][0])
    office.announce(make_trigger("live"))
    live = office.next_job()
    assert (batch.claim(), office.book.claim()) == (None, None)
    office.book.finish(live, variant(solution), try_again=False)
    assert batch.finish(batch.claim(), variant(solution), try_again=False)
    assert office.notices() == [("published", 1)]


def test_a_job_that_was_given_to_another_daemon_is_stored_once(office, solution):
    office.announce(make_trigger())
    first = office.next_job()
    office.book.recover(in_hand=[first.job_id])
    assert office.book.is_running(first)
    office.book.recover()
    second = office.next_job()
    stored = [office.book.finish(job, variant(solution), False) for job in (first, second, second)]
    assert stored == [False, True, False]


def test_writers_of_two_processes_never_claim_the_same_job(office, tmp_path, database_settings):
    office.announce(make_trigger(), jobs=40)
    office.book.release(office.next_job())
    with closing(Database(make_settings(tmp_path, database=database_settings))) as other:
        books = office.book, JobBook(other, office.settings, office.clock)
        with ThreadPoolExecutor(2) as pool:
            claims = pool.map(lambda book: [job.job_id for job in iter(book.claim, None)], books)
    assert sorted(job_id for each in claims for job_id in each) == list(range(1, 41))


def test_an_event_is_planned_again_with_our_mw_once_for_each_catalog_revision(office, solution):
    office.announce(make_trigger(), jobs=2)
    office.finish(variant(solution, mw=5.5))
    office.intake.receive("test", [make_trigger(description="a small change")])
    ((_, corrected),) = office.book.pending_events()
    assert (corrected.magnitude, corrected.own_mw) == (4.0, 5.5)
    office.plan(decision())
    office.intake.receive("test", [make_trigger(description="another")])
    job = office.next_job()
    assert (job.trigger.own_mw, [round(each.tensor.mw, 1) for each in job.earlier]) == (5.5, [5.5])
    office.book.finish(job, variant(solution, mw=6.5), try_again=False)
    assert office.book.pending_events() == []
    assert office.read(lambda event: len(event.solutions)) == 2

    office.announce(make_trigger(magnitude=4.5))
    office.finish(variant(solution, mw=5.6))
    assert office.book.pending_events()[0][1].own_mw == 5.6


def test_a_method_that_builds_on_others_waits_for_those_due_no_later(office, solution, monkeypatch):
    monkeypatch.setitem(METHODS, "builder", replace(METHODS["regional"], builds_on_earlier=True))
    office.intake.receive("test", [make_trigger()])
    office.plan(decision("builder", 9), decision(due_s=5), decision(due_s=9), decision(due_s=9999))
    jobs = [office.next_job(), office.next_job()]
    for job, kagan_deg in zip(jobs, (14, 8), strict=True):
        assert office.next_job() is None
        office.book.finish(job, variant(solution, kagan_deg=kagan_deg), try_again=False)
    builder = office.next_job()
    assert builder.decision.method == "builder"
    assert [each.uncertainty.kagan_90_deg for each in builder.earlier] == [8, 14]


def test_a_retry_does_not_sit_out_a_step_back_of_the_clock(office):
    office.announce(make_trigger())
    office.now += 86400
    job = office.next_job()
    office.book.fail(job.job_id, job.attempt, "on purpose")
    assert office.next_job() is None
    office.now -= 86400
    assert office.next_job().attempt == 2


def test_a_standby_leads_only_after_the_leader_has_fallen_silent_or_resigned(database):
    first, second = (Leadership(database, name, lease_s=1) for name in ("first", "second"))
    for _ in range(4):
        first.contend()
        second.contend()
        assert not second.is_leading()
        time.sleep(0.35)
    time.sleep(0.7)
    assert not first.is_leading()
    second.contend()
    first.contend()
    assert (first.leader, second.leader) == ("second", "second")
    second.resign()
    first.contend()
    assert first.leader == "first"


def test_retention_keeps_solutions_reasons_and_the_records_of_what_was_published(office, solution):
    office.intake.receive("test", [make_trigger("small", magnitude=1.0)])
    grades = (("C", 50), ("B", 20), ("A", 10), ("D", 99))
    solved = office.solve(make_trigger(), *(variant(solution, *each) for each in grades))
    office.solve(make_trigger("declined"), Refusal("regional", "no-data", "all was quiet"))
    root = office.settings.records_dir
    for folder in (*(f"{solved}/{job_id}" for job_id in range(1, 5)), "unknown/9"):
        (root / folder).mkdir(parents=True)

    def left_after(days):
        prune_history(office.database, office.settings, office.now + days * 86400)
        prune_records(office.database, office.settings)
        with office.database.reading() as session:
            events = {
                e.status: (len(e.solutions), e.reason) for e in session.scalars(select(Event))
            }
            jobs = len(session.scalars(select(Job)).all())
        return events, jobs, sorted(path.name for path in root.glob("*/*"))

    events, jobs, records = left_after(29)
    assert (len(events), jobs, records) == (3, 5, ["1", "2", "3", "4", "9"])
    kept = {"published": (4, ""), "unsolved": (0, "regional declined: all was quiet")}
    assert left_after(31) == (kept, 0, ["2", "3", "9"])
    assert len(office.notices()) == 2, "undelivered notices wait, however old"


def test_the_cache_loses_what_was_used_longest_ago(tmp_path):
    for name, used_at in (("old.npz", 1), ("new.npz", 3), ("middle.npz", 2), ("notes.txt", 0)):
        (tmp_path / name).write_bytes(bytes(2**20))
        os.utime(tmp_path / name, (used_at, 0))
    prune_cache(tmp_path, max_mib=2.5)
    assert sorted(path.name for path in tmp_path.iterdir()) == [
        "middle.npz",
        "new.npz",
        "notes.txt",
    ]


def test_a_backup_taken_while_in_use_restores_to_a_working_database(
    office, solution, database_settings, tmp_path, request
):
    office.announce(make_trigger(), jobs=2)
    office.finish(variant(solution, "B", 20))
    if database_settings:
        restored = request.getfixturevalue("postgres").new_database()
        run(
            program("pg_dump"),
            "--format=custom",
            "--file",
            tmp_path / "dump",
            database_settings["url"],
        )
        run(program("pg_restore"), "--no-owner", "--dbname", restored["url"], tmp_path / "dump")
    else:
        with closing(sqlite3.connect(tmp_path / "data/quaketensor.sqlite")) as live:
            live.execute("VACUUM INTO ?", [str(tmp_path / "copy.sqlite")])
        restored = {"url": f"sqlite:///{tmp_path}/copy.sqlite"}
    with closing(Database(make_settings(tmp_path, database=restored))) as database:
        database.prepare()
        copy = Office(tmp_path, database, push=[{"name": "folder", "folder": "pushed"}])
        copy.finish(variant(solution))
        copy.announce(make_trigger("later"))
        assert copy.next_job().job_id == 3
        assert copy.notices() == [("published", 1), ("revised", 2)]
