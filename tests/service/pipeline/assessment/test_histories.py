"""Random histories of catalogs that change their minds, played through the real books.

The solver is a stand-in that knows the true earthquakes: it finds the nearest one within reach of
its trigger, with a random grade and small random errors.
"""

import json
import random
from collections import Counter
from dataclasses import replace

import pytest
from sqlalchemy import select

from service.errors import InputError
from service.ingest.catalogs.triggers import Deletion, Renaming
from service.pipeline.events.outbox import Courier
from service.pipeline.events.publication import settle
from service.pipeline.events.review import ReviewDesk
from service.pipeline.metrics import Metrics
from service.store.database import Database
from service.store.tables import Event
from solvers.appraisal.evidence import Centroid, Refusal
from solvers.appraisal.summary import Origin
from solvers.earth.geometry import path_between
from tests.support.helpers import make_settings, make_trigger, moved
from tests.support.office import Office, decision, variant

FIRST = make_trigger()
# Each is known by its strike: one, another at its place minutes later, and one elsewhere at once.
QUAKES = {20: FIRST, 140: moved(FIRST, 0, 200), 260: moved(FIRST, 400, 0)}
CATALOGS = ("first", "second")
STEPS = 45


def apart(first, second):
    return path_between(first.place, second.place).distance_km, abs(first.time - second.time)


class History:
    def __init__(self, seed, folder, solution):
        self.random, self.folder, self.solution = random.Random(seed), folder, solution
        self.listed, self.gone, self.names = {}, {}, map(str, range(999))
        self.office = None
        self.restart()

    def restart(self):
        if self.office:
            self.office.next_job()  # it dies with a job in hand
            self.office.database.close()
        tree = {
            "push": [{"name": "reader", "folder": "pushed", "format": "geojson"}],
            "catalogs": [{"name": name, "url": "http://localhost"} for name in CATALOGS],
            "plan": {"attempts": 99},
        }
        database = Database(make_settings(self.folder, **tree))
        database.prepare()
        self.office = Office(self.folder, database, **tree)
        self.office.book.recover()

    def somewhere(self, near, name=None):
        km, seconds = self.random.choice(
            [(0, 0), (3, 1), (8, 2), (40, 8), (80, 20), (155, 0), (3000, 0)]
        )
        seconds *= self.random.choice([-1, 1])
        magnitude = self.random.choice([4.0, 4.0, 4.0, 4.4, 3.4, 6.6])
        azimuth_deg = self.random.uniform(0, 360)
        return moved(near, km, seconds, name, azimuth_deg, magnitude=magnitude)

    def tell(self, catalog, trigger):
        self.listed[catalog, trigger.public_id] = trigger
        self.office.intake.receive(catalog, [trigger])

    def report(self):
        """A second report of one earthquake is a split."""
        quake, catalog = self.random.choice(list(QUAKES.values())), self.random.choice(CATALOGS)
        self.tell(catalog, self.somewhere(quake, next(self.names)))

    def revise(self, catalog, old):
        near = self.random.choice([old, old, *QUAKES.values()])
        self.tell(
            catalog,
            self.somewhere(near).model_copy(
                update={"public_id": old.public_id, "is_rejected": False}
            ),
        )

    def reject(self, catalog, old):
        self.tell(catalog, old.model_copy(update={"is_rejected": True}))

    def delete(self, catalog, old):
        self.gone[catalog, old.public_id] = self.listed.pop((catalog, old.public_id))
        self.office.intake.receive(catalog, [Deletion(public_id=old.public_id)])

    def rename(self, catalog, old, into=None):
        new = into or moved(old, name=next(self.names))
        self.gone[catalog, old.public_id] = self.listed.pop((catalog, old.public_id))
        self.listed[catalog, new.public_id] = new
        self.office.intake.receive(catalog, [Renaming(public_id=old.public_id, trigger=new)])

    def merge(self, catalog, old):
        others = [t for (c, _), t in self.listed.items() if c == catalog and t is not old]
        self.rename(catalog, old, self.random.choice(others or [None]))

    def revive(self):
        if self.gone:
            key = self.random.choice(list(self.gone))
            self.tell(key[0], self.gone.pop(key))

    def review(self):
        office = self.office
        desk = ReviewDesk(office.database, office.settings, Metrics(), office.clock)
        with office.database.reading() as session:
            ids = session.scalars(select(Event.id).order_by(Event.id)).all()
        verdict = self.random.choice(["confirm", "prefer", "reject", "release", "release"])
        try:
            desk.decide(self.random.choice(ids), "duty", verdict, self.random.choice([None, 1, 2]))
        except InputError:
            return

    def work(self):
        self.office.plan(decision("regional"), decision("spectra"))
        if job := self.office.next_job():
            self.office.book.finish(job, self.solved(job), try_again=False)
        return job

    def solved(self, job):
        start, method, noise = job.trigger.at_own_origin(), job.decision.method, self.random.gauss
        reach_km, reach_s = (120, 40) if method == "regional" else (30, 6)
        for strike_deg, quake in QUAKES.items():
            km, seconds = apart(quake, start)
            if km <= reach_km and seconds <= reach_s:
                place = quake.place.moved(noise(0, 4), noise(0, 4))
                time_s = quake.time - job.trigger.time + noise(0, 1)
                grade, bound_deg = self.random.choice([("A", 12), ("B", 20), ("B", 28), ("C", 50)])
                own = job.trigger.own_origin and job.trigger.own_origin.since(job.trigger.time)
                is_relocated = method == "regional" and (km > 12 or seconds > 4)
                return replace(
                    variant(self.solution, grade, bound_deg, 4 + noise(0, 0.03), strike_deg),
                    method=method,
                    band_hz=(0.02, 0.05),
                    centroid=Centroid(place, 9, time_s),
                    own_origin=Origin(place, 9, time_s) if is_relocated else own,
                    details={"quake": strike_deg},
                )
        return Refusal(method, "no-fit", "nothing fits")

    def deliver(self):
        office = self.office
        Courier(
            office.settings.push[0], office.settings, office.database, Metrics(), office.clock
        ).deliver_due()

    def step(self):
        changes = [self.revise] * 4 + [self.reject, self.delete, self.rename, self.merge]
        others = [self.work] * 12 + [self.report] * 3 + [self.review] * 2
        action = self.random.choice([*changes, *others, self.revive, self.restart, self.deliver])
        if action not in changes:
            action()
        elif self.listed:
            (catalog, _), old = self.random.choice(list(self.listed.items()))
            action(catalog, old)

    def published(self):
        with self.office.database.reading() as session:
            events = session.scalars(select(Event).where(Event.status == "published")).all()
            return {event: event.preferred.summary for event in events}

    def held_by_the_reader(self):
        held, sequences = {}, Counter()
        for path in sorted(self.folder.glob("pushed/*")):
            event_id, sequence, kind, _ = path.name.split(".")
            sequences[event_id] += 1
            assert int(sequence) == sequences[event_id]
            assert kind == "retracted" or (event_id in held) == (kind == "revised")
            (feature,) = json.loads(path.read_text())["features"]
            held[event_id] = feature["properties"]["version"], feature["properties"]["grade"]
            if kind == "retracted":
                del held[event_id]
        return held


@pytest.mark.parametrize(
    "seed", [*range(12), *(pytest.param(n, marks=pytest.mark.lengthy) for n in range(12, 40))]
)
def test_no_history_leaves_an_earthquake_published_twice_or_against_its_origin(
    seed, tmp_path, solution
):
    history = History(seed, tmp_path, replace(solution, fits=solution.fits[:1], ensemble=()))
    history.report()
    for _ in range(STEPS):
        history.step()
        quakes = [summary["details"]["quake"] for summary in history.published().values()]
        assert len(quakes) == len(set(quakes))
    while history.work():
        pass
    history.deliver()

    published, office = history.published(), history.office
    assert len({summary["details"]["quake"] for summary in published.values()}) == len(published)
    standing = [trigger for trigger in history.listed.values() if not trigger.is_rejected]
    for event, summary in published.items():
        (origin,) = (each for each in standing if each.public_id == event.trigger["public_id"])
        km, seconds = apart(QUAKES[summary["details"]["quake"]], origin)
        fits = km <= 115 and seconds <= 34 and abs(summary["mw"] - origin.magnitude) <= 1
        assert fits or event.review == "confirmed"
        assert (km <= 115 and seconds <= 34) or event.doubt
    assert history.held_by_the_reader() == {e.id: (e.preferred_version, e.grade) for e in published}

    # No verdict is left over from an earlier state of things.
    notices = office.notices()
    with office.database.writing() as session:
        for event in session.scalars(select(Event)).all():
            settle(session, event, office.settings, office.now)
    assert office.notices() == notices
    office.database.close()
