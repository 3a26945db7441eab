"""What operators can do to an event. Every action is logged in the transaction that does it."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal

from service.clock import Clock
from service.config.schema import Settings
from service.errors import InputError
from service.pipeline.events.publication import settle
from service.pipeline.metrics import Metrics
from service.store.database import Database
from service.store.tables import Action, Event, EventState, Review
from service.xml import xml_text

log = logging.getLogger(__name__)

Verdict = Literal["confirm", "prefer", "reject", "release"]

_REVIEWS = {
    "confirm": Review.CONFIRMED,
    "prefer": Review.CHOSEN,
    "reject": Review.REJECTED,
    "release": Review.NONE,
}


class UnknownEventError(InputError):
    def __init__(self, event_id: str) -> None:
        super().__init__(f"there is no event {event_id!r}")


class ReviewDesk:
    def __init__(
        self, database: Database, settings: Settings, metrics: Metrics, clock: Clock
    ) -> None:
        self.database, self._settings, self._metrics, self._clock = (
            database,
            settings,
            metrics,
            clock,
        )

    def decide(
        self, event_id: str, operator: str, verdict: Verdict, version: int | None, comment: str = ""
    ) -> None:
        """Without a version, about the preferred one. Any verdict but `release` fixes the preferred
        solution, so that no automatic one displaces it."""
        with self.acting(event_id, operator, verdict, comment) as (event, action):
            solution = event.preferred if version is None else event.solution(version)
            if solution is None:
                missing = "solution" if version is None else f"version {version}"
                raise InputError(f"event {event_id} has no {missing}")
            if verdict == "reject" and solution is not event.preferred:
                raise InputError(
                    f"only the preferred solution can be rejected, and that is version "
                    f"{event.preferred_version}"
                )
            is_confirmed = event.review == Review.CONFIRMED and solution is event.preferred
            if not (verdict == "prefer" and is_confirmed):
                event.review, event.preferred_version = _REVIEWS[verdict], solution.version
            event.is_quiet = False
            action.detail = "" if verdict == "release" else f"version {solution.version}"

    @contextmanager
    def acting(
        self, event_id: str, operator: str, name: str, comment: str
    ) -> Iterator[tuple[Event, Action]]:
        now = self._clock()
        action = Action(time=now, operator=operator, action=name, comment=xml_text(comment))
        with self.database.writing() as session:
            if (event := session.get(Event, event_id)) is None:
                raise UnknownEventError(event_id)
            if event.state == EventState.RETRACTED:
                raise InputError(f"event {event_id} is retracted: {event.reason}")
            yield event, action
            event.actions.append(action)
            settle(session, event, self._settings, now)
            if name == "confirm" and event.duplicate_of:
                raise InputError(
                    f"{event.doubt}; release or reject that event before you confirm this one"
                )
        self._metrics.reviews.labels(name).inc()
        log.info("event %s: %s: %s %s", event_id, operator, name, action.detail)
