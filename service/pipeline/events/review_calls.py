"""Calling for an operator when an event waits for review."""

from dataclasses import asdict

from sqlalchemy import ColumnElement, delete, func, select, true
from sqlalchemy.orm import Session

from service.config.schema import ReviewSettings, Settings
from service.pipeline.events.audiences import is_of_interest
from service.pipeline.events.cases import is_ripening
from service.publish.entries import Standing
from service.publish.push.notices import NEEDS_REVIEW
from service.store.tables import Delivery, Event, Status

_RIPENING_S = 120.0  # an early solution of grade C is often published with the next records


def is_large_enough(settings: ReviewSettings) -> ColumnElement[bool]:
    """Return the condition on events to be listed for review. Either size is enough, since an event
    may be held just because the two differ."""
    if (least := settings.min_magnitude) is None:
        return true()
    sizes = (Event.magnitude, Event.mw), (Event.mw, Event.magnitude)
    by_catalog, by_mw = (func.coalesce(own, other, least) >= least for own, other in sizes)
    return by_catalog | by_mw


def call_for_review(
    session: Session, event: Event, settings: Settings, now: float, last_number: int
) -> None:
    """Once each time that it starts to wait. A call that has not gone out when it stops is dropped.
    Its number lies above `last_number`, which a restored database may not have reached."""
    if _is_waiting(session, event, settings.review) == (event.review_since is not None):
        return
    if event.review_since is not None:
        event.review_since = None
        unsent = delete(Delivery).filter_by(event_id=event.id, kind=NEEDS_REVIEW, delivered_at=None)
        session.execute(unsent)
        return
    assert event.preferred
    event.review_since, event.review_calls = now, max(event.review_calls, last_number) + 1
    why = event.doubt or event.dispute or "; ".join(event.preferred.summary["grade_shortfalls"])
    standing = Standing(event.preferred.version, str(event.grade), why)
    for target in settings.push:
        if not (target.needs_review and is_of_interest(target, event.preferred)):
            continue
        session.add(
            Delivery(
                event_id=event.id,
                target=target.name,
                sequence=-event.review_calls,
                kind=NEEDS_REVIEW,
                standing=asdict(standing),
                created_at=now,
                not_before=now + is_ripening(event) * min(_RIPENING_S, target.max_pause_s),
            )
        )


def _is_waiting(session: Session, event: Event, settings: ReviewSettings) -> bool:
    """Not if an operator is at it or has decided, if another event has its waves, or if it is small."""
    is_attended = bool(event.review or (event.preferred and event.preferred.operator))
    if event.status != Status.REVIEW or is_attended or event.duplicate_of or event.is_quiet:
        return False
    return bool(
        session.scalar(select(Event.id).filter_by(id=event.id).where(is_large_enough(settings)))
    )
