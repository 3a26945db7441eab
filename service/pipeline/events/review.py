"""What operators can do to an event. Every action is logged in the transaction that does it."""

import logging
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Literal

from service.clock import Clock
from service.config.schema import Settings
from service.errors import ConflictError, InputError
from service.ingest.catalogs.triggers import Trigger
from service.pipeline.events.intake import Intake
from service.pipeline.events.journal import Decided, Journal
from service.pipeline.events.publication import settle
from service.pipeline.events.recall import REVIEWS
from service.pipeline.metrics import Metrics
from service.store.database import Database
from service.store.tables import Action, Event, EventState, Review
from service.xml import xml_text

log = logging.getLogger(__name__)

ReviewAction = Literal["confirm", "prefer", "reject", "release"]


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
        self,
        event_id: str,
        operator: str,
        review_action: ReviewAction,
        version: int | None,
        comment: str = "",
        seen: int | None = None,
    ) -> None:
        """Without a version, about the preferred one. Any action but `release` fixes the preferred
        solution, so that no automatic one displaces it. `seen` is how many entries the review log had
        when the operator looked; another's decision since then is not overwritten."""
        with self.acting(event_id, operator, review_action, comment) as (event, action):
            for other in event.actions[len(event.actions) if seen is None else seen :][::-1]:
                if other.action in REVIEWS and other.operator != operator:
                    what = f"{other.action} {other.detail}".strip()
                    raise ConflictError(f"{other.operator} has decided meanwhile: {what}")
            solution = event.preferred if version is None else event.solution(version)
            if solution is None:
                missing = "solution" if version is None else f"version {version}"
                raise InputError(f"event {event_id} has no {missing}")
            if review_action == "reject" and solution is not event.preferred:
                raise InputError(
                    f"only the preferred solution can be rejected, and that is version "
                    f"{event.preferred_version}"
                )
            decided = Decided(
                time=action.time,
                operator=operator,
                action=review_action,
                comment=action.comment,
                version=solution.version,
                solved_at=solution.created_at,
                overrules=solution is not event.preferred,
            )
            is_confirmed = event.review == Review.CONFIRMED and solution is event.preferred
            if not (review_action == "prefer" and is_confirmed):
                event.review, event.preferred_version = REVIEWS[review_action], solution.version
            event.is_quiet = False
            action.detail = "" if review_action == "release" else f"version {solution.version}"
        if not Journal(self._settings.records_dir).note(event_id, decided):
            self._metrics.failures.labels("records").inc()

    def start(self, operator: str, origin: dict[str, Any], comment: str = "") -> str:
        """An event that no catalog has. `origin` holds the fields of a trigger. Returns its id."""
        now = self._clock()
        if origin["time"] > now:
            raise InputError("time: it lies in the future; times are UTC")
        public_id = f"smi:{self._settings.publisher.authority}/by-hand/{secrets.token_hex(6)}"
        trigger = Trigger(public_id=public_id, agency=self._settings.publisher.agency, **origin)
        action = Action(
            time=now, operator=operator, action="start", detail="", comment=xml_text(comment)
        )
        event_id = Intake(self.database, self._settings, self._clock).receive_by_hand(
            trigger, action
        )
        self._metrics.reviews.labels(action.action).inc()
        log.info("event %s: %s started it by hand", event_id, operator)
        return event_id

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
