"""Real daemon processes are killed, frozen and starved. No event may be lost or doubled."""

import os
import resource
import signal
import time

import psutil
import pytest
from sqlalchemy import select, text

from service.ingest.waveforms.sds import day_file
from service.replay.tape import ReplayClock
from service.store.tables import CatalogCursor, Solution
from tests.support.helpers import get, metric, wait_until


def is_buffered(rig, name="data"):
    """Byte for byte, so that nothing is lost or doubled."""
    expected = {}
    for header, record in rig.tape.recorded_since(0):
        path = day_file(rig.folder / name / "buffer", header.channel, header.start)
        expected[path] = expected.get(path, b"") + record
    assert expected
    return all(path.exists() and path.read_bytes() == data for path, data in expected.items())


def held_at_the_outbox(rig):
    """Makes a storing transaction wait at its last step, until the returned connection ends."""
    connection = rig.database.engine.connect()
    connection.execute(
        text(
            "CREATE FUNCTION hold() RETURNS trigger LANGUAGE plpgsql AS "
            "'BEGIN PERFORM pg_advisory_xact_lock(7); RETURN NEW; END'"
        )
    )
    connection.execute(
        text("CREATE TRIGGER hold BEFORE INSERT ON outbox FOR EACH ROW EXECUTE FUNCTION hold()")
    )
    connection.commit()
    connection.execute(text("SELECT pg_advisory_xact_lock(7)"))
    return connection


def wait_until_held(connection):
    waiting = text("SELECT count(*) FROM pg_locks WHERE objid = 7 AND NOT granted")
    wait_until(lambda: connection.scalar(waiting))


def test_the_daemon_is_killed_while_acquiring(rig):
    rig.tape.clock = clock = ReplayClock(rig.record() - 10, 0)
    daemon = rig.start()
    wait_until(lambda: is_buffered(rig))
    clock.set(clock(), 40)
    wait_until(lambda: clock() > rig.record() + 15)
    daemon.kill()
    rig.tape.clock = time.time
    assert not is_buffered(rig)
    event_id = rig.quake()
    rig.start()
    rig.wait_until_delivered(event_id)
    assert is_buffered(rig)


@pytest.mark.lengthy
def test_the_daemon_is_killed_while_solving(rig):
    event_id, daemon = rig.quake(), rig.start()
    wait_until(lambda: rig.job_states() == ["running"])
    daemon.kill()
    assert rig.job_states() == ["running"]
    rig.start()
    rig.wait_until_delivered(event_id)


def test_a_worker_is_killed_while_solving(rig):
    event_id, daemon = rig.quake(), rig.start()
    wait_until(lambda: any(rig.folder.glob("data/records/*/*/event.xml")))
    (worker,) = psutil.Process(daemon.process.pid).children()
    worker.kill()
    rig.wait_until_delivered(event_id)
    assert metric(daemon.url, "failures_total", reason="worker-died") == 1


def test_the_daemon_is_killed_while_storing(postgres_rig):
    rig = postgres_rig
    with held_at_the_outbox(rig) as connection:
        event_id, daemon = rig.quake(), rig.start()
        wait_until_held(connection)
        daemon.kill()
        assert connection.scalars(select(Solution.version)).all() == []
    rig.start()
    rig.wait_until_delivered(event_id)
    assert len(rig.receiver.keys) == 1


def test_the_daemon_is_killed_while_pushing(rig):
    event_id, daemon = rig.quake(), rig.start()
    rig.receiver.answer = lambda headers: daemon.kill() or 200
    wait_until(lambda: daemon.process.poll())
    rig.receiver.answer = lambda headers: 200
    rig.start()
    rig.wait_until_delivered(event_id)
    (_, first), (_, repeat) = rig.receiver.requests
    assert first == repeat


@pytest.mark.parametrize("away_s", [3, pytest.param(60, marks=pytest.mark.lengthy)])
def test_the_database_is_away(postgres_rig, postgres, away_s):
    rig = postgres_rig
    rig.record(ago_s=400)
    first, daemon = rig.quake(), rig.start()
    wait_until(lambda: rig.job_states() == ["running"] and is_buffered(rig))
    postgres.crash()
    try:
        second = rig.quake("two", ago_s=400)
        time.sleep(away_s)
        assert [get(f"{daemon.url}/{path}").status_code for path in ("healthz", "readyz", "")] == [
            200,
            503,
            503,
        ]
        assert (metric(daemon.url, "database_up"), metric(daemon.url, "seedlink_connected")) == (
            0,
            1,
        )
    finally:
        postgres.start()
    rig.wait_until_delivered(first, second)
    assert metric(daemon.url, "solve_duration_seconds_count") == 2


def test_the_disk_is_full(rig):
    """A limit on the size of files refuses writes as a full disk does, and can be lifted."""
    rig.tape.clock = ReplayClock(rig.record() - 10, 0)
    daemon, unlimited = rig.start(), resource.RLIM_INFINITY
    wait_until(lambda: is_buffered(rig))
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (2700, unlimited))
    rig.tape.clock, event_id = time.time, rig.quake()
    daemon.wait_for("SeedLink .*(no room|too large)")
    daemon.wait_for("catalog: .*(I/O error|is full)")
    assert get(f"{daemon.url}/healthz").status_code == 200
    assert rig.job_states() == []
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (unlimited, unlimited))
    rig.wait_until_delivered(event_id)
    assert is_buffered(rig)


def test_after_hours_of_downtime_the_missed_events_are_solved_from_dataselect(rig):
    with rig.database.writing() as session:
        session.add(CatalogCursor(catalog="test", polled_at=time.time() - 9 * 3600))
    missed = [rig.quake(f"missed-{hours}", ago_s=hours * 3600) for hours in (8, 3)]
    rig.quake("before", ago_s=11 * 3600)
    rig.start(
        waveforms={"dataselect": [{"url": rig.fdsn.url}]}, plan=rig.tree["plan"] | {"deadline_s": 1}
    )
    rig.wait_until_delivered(*missed)


def test_a_standby_takes_over_within_30_s_of_a_kill(postgres_rig):
    rig = postgres_rig
    leader = rig.start("first")
    leader.wait_for("leading")
    standby = rig.start("second")
    standby.wait_for("standing by")
    event_id = rig.quake()
    wait_until(lambda: rig.job_states() == ["running"])
    leader.kill()
    standby.wait_for("leading", timeout_s=30)
    rig.wait_until_delivered(event_id)
    assert len(rig.receiver.keys) == 1


@pytest.mark.lengthy
def test_a_leader_that_froze_while_storing_wakes_to_store_and_push_nothing(postgres_rig):
    rig = postgres_rig
    rig.tree["database"]["lease_s"] = 3
    rig.record(ago_s=400)
    with held_at_the_outbox(rig) as connection:
        event_id, leader = rig.quake(), rig.start("first")
        leader.wait_for("leading")
        standby = rig.start("second")
        standby.wait_for("standing by")
        wait_until_held(connection)
        os.kill(leader.process.pid, signal.SIGSTOP)
    standby.wait_for("leading", timeout_s=30)
    rig.wait_until_delivered(event_id)
    os.kill(leader.process.pid, signal.SIGCONT)
    leader.wait_for("standing by")
    rig.wait_until_delivered(event_id, rig.quake("two", ago_s=400))
    assert (len(rig.receiver.keys), metric(leader.url, "solutions_total")) == (2, 0)
