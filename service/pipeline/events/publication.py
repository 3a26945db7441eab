"""What follows from an event's solutions and their review, and telling the world of it."""

from collections.abc import Sequence
from dataclasses import asdict, replace

from sqlalchemy.orm import Session

from service.config.outputs import PushTarget
from service.ingest.catalogs.triggers import Trigger
from service.pipeline.events.assessment import Assessment, assess
from service.publish.documents import opinion_of
from service.publish.entries import Entry, Standing
from service.store.tables import (
    UNFINISHED,
    Delivery,
    Event,
    EventState,
    Review,
    Solution,
    Status,
)
from solvers.quality.grade import Grade


def planning_trigger(event: Event) -> Trigger:
    return Trigger.model_validate(event.trigger | {"own_mw": event.own_mw})


def assessment_of(event: Event) -> Assessment | None:
    """Its positions are those of `event.solutions`."""
    rows = event.solutions
    chosen = event.preferred if event.review else None
    return assess(
        planning_trigger(event),
        # A summary is enough to rank and compare by, and spares loading the whole result.
        [opinion_of(row.summary | {"traces": ()}) for row in rows],
        trials={index for index, row in enumerate(rows) if row.operator},
        chosen=rows.index(chosen) if chosen else None,
    )


def settle(session: Session, event: Event, targets: Sequence[PushTarget], now: float) -> None:
    """Call it in every transaction that changes an event. Without news it tells nobody."""
    session.flush()
    event.updated_at = now
    if assessment := assessment_of(event):
        preferred = event.solutions[assessment.preferred]
        event.preferred_version, event.mw = preferred.version, preferred.mw
        event.grade, event.dispute = assessment.grade, assessment.dispute
    event.status = _status(event)
    if event.status == Status.UNSOLVED and event.jobs:
        last = {job.method: job for job in event.jobs if job.revision == event.revision}
        reasons = (f"{job.method} {job.state}: {job.reason}" for job in last.values())
        event.reason = "; ".join(reasons) or event.reason
    elif event.solutions and event.state == EventState.PLANNED:
        event.reason = ""
    standing = _standing(event)
    if standing and asdict(standing) != event.standing:
        _announce(session, event, standing, targets, now)


def _status(event: Event) -> Status:
    preferred = event.preferred
    if event.state == EventState.RETRACTED:
        return Status.RETRACTED
    if event.review == Review.REJECTED:
        return Status.REJECTED
    if preferred:
        grade, is_trial = Grade(str(event.grade)), preferred.operator and not event.review
        if event.review == Review.CONFIRMED or (grade.is_publishable and not is_trial):
            return Status.PUBLISHED
        if grade != Grade.D:
            return Status.REVIEW
    if event.state == EventState.PENDING or any(job.state in UNFINISHED for job in event.jobs):
        return Status.SOLVING
    if preferred:
        return Status.UNRELIABLE
    return Status.UNSOLVED if event.state == EventState.PLANNED else Status(event.state)


def current_standing(event: Event, solution: Solution) -> Standing:
    """Of any version, published or not."""
    if solution.version != event.preferred_version:
        return Standing(solution.version, solution.grade)
    standing = Standing(solution.version, str(event.grade), event.dispute, bool(event.review))
    is_withdrawn = event.status in (Status.RETRACTED, Status.REJECTED)
    return _withdrawn(event, standing) if is_withdrawn else standing


def _standing(event: Event) -> Standing | None:
    """What the world should believe, or None if it need not hear of the event."""
    if event.status == Status.PUBLISHED and event.preferred:
        return current_standing(event, event.preferred)
    if event.standing is None:
        return None
    told = Standing(**event.standing)
    if told.withdrawal and told.is_deleted == (event.status == Status.RETRACTED):
        return told
    if told.version == event.preferred_version:
        told = replace(told, grade=str(event.grade), dispute=event.dispute)
    return _withdrawn(event, told)


def _withdrawn(event: Event, standing: Standing) -> Standing:
    reasons: dict[str, str] = {
        Status.RETRACTED: "the event was deleted from the catalog",
        Status.REJECTED: "an operator rejected the solution",
    }
    reason = reasons.get(event.status) or event.dispute or "the solution waits for review"
    return replace(standing, withdrawal=reason, is_deleted=event.status == Status.RETRACTED)


def _announce(
    session: Session, event: Event, standing: Standing, targets: Sequence[PushTarget], now: float
) -> None:
    kind = "retracted" if standing.withdrawal else "revised" if event.is_published else "published"
    event.is_published, event.standing = not standing.withdrawal, asdict(standing)
    event.announced_version, event.announced_at = standing.version, now
    event.sequence += 1
    if solution := event.solution(standing.version):
        solution.was_published = True
    session.add_all(
        Delivery(
            event_id=event.id,
            target=target.name,
            sequence=event.sequence,
            kind=kind,
            standing=event.standing,
            created_at=now,
            not_before=now,
        )
        for target in (() if event.is_quiet else targets)
    )


def entry_of(solution: Solution, standing: Standing, updated_at: float) -> Entry:
    return Entry(solution.event_id, standing, updated_at, solution.summary, solution.quakeml)
