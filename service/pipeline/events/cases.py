"""Stored events as the assessment takes them."""

from sqlalchemy import and_, or_, select
from sqlalchemy.orm import Session

from service.ingest.catalogs.neighbours import LONGEST_REACH_S
from service.ingest.catalogs.triggers import Trigger
from service.pipeline.assessment.cases import Candidate, Case
from service.pipeline.assessment.same_waves import explain_same_waves, might_explain_same_waves
from service.publish.documents import Document, is_imported, trigger_from
from service.publish.stored import summary_from
from service.store.tables import (
    IMPORTED_FROM,
    UNFINISHED,
    Event,
    EventState,
    Review,
    Solution,
    Status,
)
from solvers.methods.registry import METHODS


def planning_trigger(event: Event) -> Trigger:
    own = {"own_mw": event.own_mw, "own_origin": event.own_origin}
    return Trigger.model_validate(event.trigger | own | {"neighbours": event.neighbours or ()})


def _candidate(document: Document, operator: str = "") -> Candidate:
    """A summary is enough to rank and compare by, and spares loading the whole result."""
    return Candidate(
        summary_from(document),
        trigger_from(document["trigger"]),
        bool(operator),
        document.get("is_early", False),
        is_imported(document),
    )


def rests_on_import(event: Event) -> bool:
    """Return whether an imported solution is preferred, so that the daemon need not solve it."""
    return bool(event.review and event.preferred and is_imported(event.preferred.summary))


def is_ripening(event: Event) -> bool:
    """Refinements add no records, and nor do the jobs that only hope for missing ones."""
    return event.state == EventState.PENDING or any(
        job.state in UNFINISHED
        and not job.operator
        and not METHODS[job.method].builds_on_earlier
        and job.samples_before is None
        for job in event.jobs
    )


def case_of(event: Event) -> Case:
    """Its positions are those of `event.solutions`."""
    positions = {row.version: index for index, row in enumerate(event.solutions)}
    unfinished = {job.method for job in event.jobs if job.state in UNFINISHED and not job.operator}
    return Case(
        trigger=planning_trigger(event),
        candidates=[_candidate(row.summary, row.operator) for row in event.solutions],
        event_id=event.id,
        pending=METHODS.keys() if event.state == EventState.PENDING else unfinished,
        is_ripening=is_ripening(event),
        is_told_final=(event.standing or {}).get("is_final", True),
        announced=positions.get(event.announced_version or 0),
        is_withdrawn=not event.is_published,
        chosen=positions.get(event.preferred_version or 0) if event.review else None,
        is_confirmed=event.review == Review.CONFIRMED,
        is_rejected=event.review == Review.REJECTED,
    )


def claimants_of(session: Session, event: Event) -> list[Event]:
    """The events that explain the same waves as its preferred solution, or may once solved."""
    if event.preferred is None:
        return []
    mine = _candidate(event.preferred.summary)
    span = mine.centroid_at - LONGEST_REACH_S, mine.centroid_at + LONGEST_REACH_S
    is_preferred = and_(Solution.event_id == Event.id, Solution.version == Event.preferred_version)
    rows = session.execute(
        select(Event, Solution.summary)
        .outerjoin(Solution, is_preferred)
        .where(
            or_(
                Event.centroid_at.between(*span),
                and_(Event.status == Status.SOLVING, Event.time.between(*span)),
            ),
            Event.state != EventState.RETRACTED,
            Event.id != event.id,
            ~Event.catalog.startswith(IMPORTED_FROM),  # no waves of ours were fitted for it
        )
    )
    return [
        other
        for other, summary in rows
        if (summary and explain_same_waves(mine, _candidate(summary)))
        or (
            other.status == Status.SOLVING
            and might_explain_same_waves(mine, planning_trigger(other))
        )
    ]
