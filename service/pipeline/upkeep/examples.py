"""The solved small earthquakes in the database, as examples for the next one nearby."""

import math
from functools import lru_cache

from sqlalchemy import select

from service.config.schema import Settings
from service.ingest.catalogs.triggers import Trigger
from service.ingest.solved_events import configured_examples
from service.publish.stored import evidence_from, summary_from
from service.store.database import Database
from service.store.tables import Event, Solution, Status
from solvers.earth.geometry import KM_PER_DEGREE, Place
from solvers.inversion.direct_waves.learning import NEARBY_KM, Example, lessons_from
from solvers.inversion.direct_waves.reading import LARGEST_MAGNITUDE
from solvers.records.lessons import Lessons

# The latest events of each kind are looked at, so that a swarm of vague ones crowds out no good one.
_LATEST = {Status.PUBLISHED: 150, Status.REVIEW: 50}
_EXAMPLES_IN_HAND, _EVENTS_IN_HAND = 1000, 64


class LearntLessons:
    """An event's lessons are made once for each of its hypocentres, and serve all of its jobs."""

    def __init__(self, database: Database, settings: Settings) -> None:
        self._database, self._settings = database, settings
        self._example = lru_cache(_EXAMPLES_IN_HAND)(self._read_example)
        self._lessons = lru_cache(_EVENTS_IN_HAND)(self._make_lessons)
        configured_examples(settings, 0)  # so that a bad file is refused at the start

    def of(self, event_id: str, trigger: Trigger) -> Lessons:
        if (trigger.magnitude or 0) >= LARGEST_MAGNITUDE:
            return Lessons()
        event = trigger.as_event(self._settings.triggers.default_depth_km, needs_magnitude=False)
        return self._lessons(event_id, trigger.time, event.place, event.depth_km)

    def _make_lessons(self, event_id: str, time: float, place: Place, depth_km: float) -> Lessons:
        keys = self._nearby(event_id, place) if self._settings.health.small_event_terms else []
        learnt = [example for key in keys if (example := self._example(*key))]
        return lessons_from([*learnt, *configured_examples(self._settings, time)], place, depth_km)

    def _nearby(self, event_id: str, place: Place) -> list[tuple[str, int]]:
        """The ids and preferred versions, the latest event first."""
        latitude, longitude = math.radians(place.latitude), math.radians(place.longitude)
        cosine = Event.unit_z * math.sin(latitude) + math.cos(latitude) * (
            Event.unit_x * math.cos(longitude) + Event.unit_y * math.sin(longitude)
        )
        query = select(Event.time, Event.id, Event.preferred_version).where(
            cosine >= math.cos(math.radians(NEARBY_KM / KM_PER_DEGREE)),
            Event.magnitude < LARGEST_MAGNITUDE,
            Event.id != event_id,
            Event.doubt == "",
        )
        query = query.order_by(Event.time.desc())
        with self._database.reading() as session:
            rows = [
                row
                for status, count in _LATEST.items()
                for row in session.execute(query.where(Event.status == status).limit(count))
            ]
        return [(row.id, row.preferred_version) for row in sorted(rows, reverse=True)]

    def _read_example(self, event_id: str, version: int) -> Example | None:
        with self._database.reading() as session:
            event, best = session.get(Event, event_id), session.get(Solution, (event_id, version))
            if event is None or best is None or not best.result.get("arrivals"):
                return None
            trigger = Trigger.model_validate(event.trigger)
            return Example.of(
                trigger.as_event(self._settings.triggers.default_depth_km),
                evidence_from(best.result),
                summary_from(best.summary),
                [summary_from(each.summary) for each in event.solutions],
            )
