"""What operators can do to an event. Every action is logged in the transaction that does it."""

import logging
import secrets
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Literal

from sqlalchemy.orm import Session

from service.clock import Clock
from service.config.schema import Settings
from service.errors import ConflictError, FieldError, InputError
from service.ingest.catalogs.triggers import Trigger
from service.pipeline.events.intake import Intake
from service.pipeline.events.journal import Decided, Journal
from service.pipeline.events.publication import settle
from service.pipeline.events.recall import REVIEWS
from service.pipeline.metrics import Metrics
from service.store.database import Database
from service.store.tables import BY_HAND_ID, Action, Event, EventState, Review
from service.xml import xml_text

log = logging.getLogger(__name__)

ReviewAction = Literal["confirm", "prefer", "reject", "release", "remove"]
IMPORT = "import"
DECISIONS = (*REVIEWS, IMPORT)
"""The entries of the review log that settle what is published."""


class UnknownEventError(InputError):
    def __init__(self, event_id: str) -> None:
        super().__init__(f"there is no event {event_id!r}")


class ReviewDesk:
    def __init__(
        self, database: Database, settings: Settings, metrics: Metrics, clock: Clock
    ) -> None:
        self.database, self._settings = database, settings
        self._metrics, self._clock = metrics, clock
        self._intake = Intake(database, settings, clock)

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
        solution, so that no automatic one displaces it. `seen` is how many entries of the review log
        the operator has read; another's decision after those is not overwritten."""
        with self.acting(event_id, operator, review_action, comment) as (session, event, action):
            if seen is not None:
                _check_read(event.actions[seen:], operator)
            if review_action == "remove":
                self._intake.remove_by_hand(session, event)
                return
            decided = _enter_decision(event, action, version)
        if not Journal(self._settings.records_dir).note(event_id, decided):
            self._metrics.failures.labels("records").inc()

    def start(self, operator: str, origin: dict[str, Any], comment: str = "") -> str:
        """An event that no catalog has. `origin` holds the fields of a trigger. Returns its id."""
        now = self._clock()
        if origin["time"] > now:
            raise FieldError("time", "it lies in the future; times are UTC")
        public_id = f"smi:{self._settings.publisher.authority}{BY_HAND_ID}{secrets.token_hex(6)}"
        trigger = Trigger(public_id=public_id, agency=self._settings.publisher.agency, **origin)
        action = Action(
            time=now, operator=operator, action="start", detail="", comment=xml_text(comment)
        )
        event_id = self._intake.receive_by_hand(trigger, action)
        self._metrics.reviews.labels(action.action).inc()
        log.info("event %s: %s started it by hand", event_id, operator)
        return event_id

    @contextmanager
    def acting(
        self, event_id: str, operator: str, name: str, comment: str
    ) -> Iterator[tuple[Session, Event, Action]]:
        now = self._clock()
        action = Action(
            time=now, operator=operator, action=name, detail="", comment=xml_text(comment)
        )
        with self.database.writing() as session:
            if (event := session.get(Event, event_id)) is None:
                raise UnknownEventError(event_id)
            if event.state == EventState.RETRACTED:
                raise InputError(f"event {event_id} is retracted: {event.reason}")
            yield session, event, action
            event.actions.append(action)
            settle(session, event, self._settings, now)
            if name == "confirm" and event.duplicate_of:
                raise InputError(
                    f"{event.doubt}; release or reject that event before you confirm this one"
                )
        self._metrics.reviews.labels(name).inc()
        log.info("event %s: %s: %s %s", event_id, operator, name, action.detail)


def _check_read(unread: Sequence[Action], operator: str) -> None:
    for other in reversed(unread):
        if other.action in DECISIONS and other.operator != operator:
            what = f"{other.action} {other.detail}".strip()
            why = f' ("{other.comment}")' if other.comment else ""
            raise ConflictError(f"{other.operator} has decided meanwhile: {what}{why}")


def _enter_decision(event: Event, action: Action, version: int | None) -> Decided:
    """An event can be rejected and released before it has any solution."""
    solution = event.preferred if version is None else event.solution(version)
    if solution is None and (version is not None or action.action in ("confirm", "prefer")):
        missing = "solution" if version is None else f"version {version}"
        raise InputError(f"event {event.id} has no {missing}")
    is_preferred = solution is event.preferred
    if action.action == "reject" and not is_preferred:
        raise InputError(
            f"only the preferred solution can be rejected, and that is version "
            f"{event.preferred_version}"
        )
    version = solution.version if solution else None
    is_confirmed = event.review == Review.CONFIRMED and is_preferred
    if not (action.action == "prefer" and is_confirmed):
        event.review, event.preferred_version = REVIEWS[action.action], version
    event.is_quiet = False
    if version and action.action != "release":
        action.detail = f"version {version}"
    return Decided(
        time=action.time,
        operator=action.operator,
        action=action.action,
        comment=action.comment,
        version=version,
        solved_at=solution.created_at if solution else None,
        overrules=not is_preferred,
    )
