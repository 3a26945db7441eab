"""How fast a daemon process answers with many events stored.

python -m benchmarks.pages [--events N] [--postgres]

With --postgres, the table has a column for PostgreSQL beside that for SQLite.
"""

import argparse
import statistics
import sys
import time

import httpx
import numpy as np
import psutil
from sqlalchemy import insert, select

from benchmarks.daemons import fresh_rig
from benchmarks.tables import print_head, print_row
from service.pipeline.events.association import unit_vector
from service.store.tables import Event, Solution

YEAR_S = 365 * 86400
REPEATS = 9
QUERY = "/fdsnws/event/1/query"
ADDRESSES = {
    "the list": "/",
    "its page 1,000": "/?page=1000",
    "the list, grade A and Mw 7 or more": "/?grade=A&min_mw=7",
    "`/api/events`": "/api/events",
    "`/feeds/quakeml.xml`": "/feeds/quakeml.xml",
    "FDSN: the latest 100": f"{QUERY}?limit=100",
    "FDSN: one week, about 100 events": f"{QUERY}?starttime=2015-06-01&endtime=2015-06-08",
    "FDSN: the largest 100": f"{QUERY}?orderby=magnitude&limit=100",
    "FDSN: within 3°, about 90 events": f"{QUERY}?latitude=38&longitude=22&maxradius=3",
    "FDSN: Mw 7 or more, as text": f"{QUERY}?minmagnitude=7&format=text",
}


def multiply(database, count):
    """Copies of the one stored event, over twenty years and the globe, with a b-value of one.
    Each has its own mechanism. The waveforms, which no list reads, are left out."""
    random, now = np.random.default_rng(1), time.time()
    with database.reading() as session:
        event, solution = (
            dict(session.execute(select(t.__table__)).one()._mapping) for t in (Event, Solution)
        )
    for first in range(1, count, 2000):
        events, solutions = [], []
        for number in range(first, min(first + 2000, count)):
            place = {"latitude": random.uniform(-60, 60), "longitude": random.uniform(-180, 180)}
            vector = dict(zip(("unit_x", "unit_y", "unit_z"), unit_vector(**place), strict=True))
            origin, mw = (
                now - 86400 - 20 * YEAR_S * (1 - number / count),
                4 + random.exponential(0.434),
            )
            own = {
                "id": f"copy-{number}",
                "time": origin,
                "announced_at": origin,
                "mw": mw,
                "grade": "AB"[number % 2],
            }
            events.append(event | place | vector | own | {"trigger": event["trigger"] | place})
            summary = solution["summary"] | {
                "mw": mw,
                "tensor_use_nm": random.normal(size=6).tolist(),
            }
            solutions.append(
                solution
                | {
                    "event_id": own["id"],
                    "job_id": -number,
                    "summary": summary,
                    "is_surveyed": True,
                }
                | {"result": {}, "waveforms": [], "provenance": {}}
            )
        with database.writing() as session:
            session.execute(insert(Event), events)
            session.execute(insert(Solution), solutions)
    if not database.is_sqlite:  # as autovacuum would have done over the years
        with database.engine.raw_connection() as connection:
            connection.driver_connection.autocommit = True
            connection.cursor().execute("VACUUM ANALYZE")
            connection.driver_connection.autocommit = False


def medians_ms(events, postgres):
    """By request. The processor time and the size of each go to standard error."""
    medians = {}
    with fresh_rig(postgres) as rig:
        event_id, daemon = rig.quake(), rig.start()
        rig.wait_until_delivered(event_id)
        daemon.kill()
        multiply(rig.database, events)
        daemon = rig.start()
        with httpx.Client(base_url=daemon.url, trust_env=False, timeout=60) as client:
            process = psutil.Process(daemon.process.pid)
            time.sleep(10)  # the worker starts
            for name, address in (ADDRESSES | {"an event page": f"/events/{event_id}"}).items():
                size_kb = len(client.get(address).raise_for_status().content) / 1e3
                before_s = sum(process.cpu_times()[:2])
                times_s = [client.get(address).elapsed.total_seconds() for _ in range(REPEATS)]
                used_ms = 1e3 * (sum(process.cpu_times()[:2]) - before_s) / REPEATS
                medians[name] = 1e3 * statistics.median(times_s)
                print(f"{address}: {used_ms:.0f} processor ms, {size_kb:.0f} kB", file=sys.stderr)
    return medians


def main(events, postgres):
    columns = {"SQLite, ms": medians_ms(events, False)}
    if postgres:
        columns["PostgreSQL, ms"] = medians_ms(events, True)
    print_head("Request", *columns)
    for name in columns["SQLite, ms"]:
        print_row(name, *(f"{column[name]:.0f}" for column in columns.values()))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=100_000)
    parser.add_argument("--postgres", action="store_true")
    main(**vars(parser.parse_args()))
