"""Calling for an operator when an event waits for review."""

from collections.abc import Sequence
from dataclasses import asdict

from sqlalchemy import delete
from sqlalchemy.orm import Session

from service.config.outputs import PushTarget
from service.pipeline.events.cases import is_ripening
from service.publish.entries import Standing
from service.publish.push.notices import NEEDS_REVIEW
from service.store.tables import Delivery, Event, Status

_RIPENING_S = 120.0  # an early solution of grade C is often published with the next records


def call_for_review(
    session: Session, event: Event, targets: Sequence[PushTarget], now: float, last_number: int
) -> None:
    """Once each time that it starts to wait. A call that has not gone out when it stops is dropped.
    Its number lies above `last_number`, which a restored database may not have reached."""
    if _is_waiting(event) == (event.review_since is not None):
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
    for target in filter(lambda target: target.needs_review, targets):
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


def _is_waiting(event: Event) -> bool:
    """Not if an operator is at it or has decided, or if another event has its waves."""
    is_attended = bool(event.review or (event.preferred and event.preferred.operator))
    return event.status == Status.REVIEW and not (
        is_attended or event.duplicate_of or event.is_quiet
    )
