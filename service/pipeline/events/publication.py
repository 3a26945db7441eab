"""What follows from an event's solutions and their review, and telling the world of it."""

import logging
from dataclasses import asdict, replace

from sqlalchemy import select
from sqlalchemy.orm import Session

from service.config.schema import Settings
from service.ingest.catalogs.triggers import Trigger
from service.pipeline.assessment.assess import Assessment, assess, in_words
from service.pipeline.events.audiences import News, notify_targets
from service.pipeline.events.cases import case_of, claimants_of, is_ripening
from service.pipeline.events.journal import Journal
from service.pipeline.events.recall import recall
from service.pipeline.events.review_calls import call_for_review
from service.publish.documents import Document, has_mw, trigger_document
from service.publish.entries import Entry, Standing
from service.store.tables import (
    BY_HAND,
    BY_HAND_ID,
    IMPORTED_FROM,
    UNFINISHED,
    Event,
    EventState,
    Review,
    Solution,
    Status,
)
from solvers.appraisal.grade import Grade

log = logging.getLogger(__name__)

REJECTED_ORIGIN = "the catalog rejected its origin"


def settle(
    session: Session, event: Event, settings: Settings, now: float, is_repeated: bool = False
) -> None:
    """Call it in every transaction that changes an event. Without news it tells nobody, unless it
    `is_repeated` or the journal shows that receivers have heard more than the database knows."""
    session.flush()
    event.updated_at = now
    journal = Journal(settings.records_dir)
    pasts = {event: journal.past(event.id)}
    recall(event, pasts[event], now)
    claimants, objection = _judge(session, event, settings)
    objections = {event: objection}
    held = session.scalars(select(Event).where(Event.duplicate_of == event.id))
    for other in dict.fromkeys([*claimants, *held]):
        before, pasts[other] = (other.status, other.doubt), journal.past(other.id)
        recall(other, pasts[other], now)
        _, objections[other] = _judge(session, other, settings)
        if (other.status, other.doubt) != before:
            other.updated_at = now
    for each, past in pasts.items():
        is_unsure = past.sequence > each.sequence or (is_repeated and each is event)
        standing = _standing(each, objections[each]) or (_disowned(each) if is_unsure else None)
        told, floor = each.standing and Standing(**each.standing), journal.floor(each.time)
        if standing and (is_unsure or not told or _gist(standing) != _gist(told)):
            if each.sequence == 0:
                each.first_published_at = now
            lost, is_journal_lost = past.after(each.sequence), floor > each.sequence
            each.sequence = max(each.sequence, past.sequence, floor) + 1
            news = News(standing, session.get_one(Solution, (each.id, standing.version)), is_unsure)
            notify_targets(
                session,
                each,
                news,
                settings.push,
                lost=lost,
                is_journal_lost=is_journal_lost,
                now=now,
            )
            _announce(each, news, now)
        call_for_review(session, each, settings, now, max(past.review_calls, floor))


def _judge(session: Session, event: Event, settings: Settings) -> tuple[list[Event], str]:
    """Enter the assessment in the event's row. Return the others that claim its waves, and what
    speaks against the version that readers last heard of."""
    case, claimants = case_of(event), []
    if assessment := assess(case, settings.triggers):
        preferred = event.solutions[assessment.preferred]
        event.preferred_version = preferred.version
        event.mw = preferred.mw if has_mw(preferred.summary) else None
        event.centroid_at = case.candidates[assessment.preferred].centroid_at
        claimants = claimants_of(session, event)
        if claimants and event.state != EventState.RETRACTED:
            cases = [case_of(each) for each in claimants]
            assessment = assess(case, settings.triggers, cases) or assessment
        event.grade, event.dispute = assessment.grade, assessment.dispute
        event.duplicate_of, doubt = assessment.duplicate_of, _doubt(event, assessment)
        if doubt and not event.doubt:
            log.warning("event %s: %s", event.id, doubt)
        event.doubt = doubt
    event.status = _status(event, assessment)
    if event.status == Status.UNSOLVED and event.jobs:
        last = {job.method: job for job in event.jobs if job.revision == event.revision}
        reasons = (f"{job.method} {job.state}: {job.reason}" for job in last.values())
        event.reason = "; ".join(reasons) or event.reason
    elif event.solutions and event.state == EventState.PLANNED:
        event.reason = ""
    return claimants, _objection(event, assessment)


def _doubt(event: Event, assessment: Assessment) -> str:
    """Of the preferred solution, or else of the one that had to be withdrawn for it."""
    if assessment.doubt or assessment.is_publishable:
        return assessment.doubt
    return _doubt_of_the_announced(event, assessment)


def _doubt_of_the_announced(event: Event, assessment: Assessment) -> str:
    told = event.solution(event.announced_version)
    doubt = in_words(assessment.doubts[event.solutions.index(told)]) if told else ""
    return doubt and f"version {event.announced_version}: {doubt}"


def _objection(event: Event, assessment: Assessment | None) -> str:
    """Readers have not seen another version, so what is wrong with that is not their reason."""
    is_replaced = event.announced_version not in (None, event.preferred_version)
    if assessment is None or not is_replaced or event.duplicate_of:
        return event.doubt or event.dispute
    if event.review:
        return "an operator prefers another solution, which is not published"
    return _doubt_of_the_announced(event, assessment) or event.dispute


def _status(event: Event, assessment: Assessment | None) -> Status:
    if event.state == EventState.RETRACTED:
        return Status.RETRACTED
    if event.review == Review.REJECTED:
        return Status.REJECTED
    if assessment and assessment.is_publishable:
        return Status.PUBLISHED
    if event.preferred and event.preferred.grade != Grade.D:
        return Status.REVIEW
    if event.state == EventState.PENDING or any(job.state in UNFINISHED for job in event.jobs):
        return Status.SOLVING
    if event.preferred:
        return Status.UNRELIABLE
    return Status.UNSOLVED if event.state == EventState.PLANNED else Status(event.state)


def _gist(standing: Standing) -> Standing:
    """That there is an objection is news. That it is now about 61 degrees and not 60 is not."""
    return replace(
        standing,
        dispute="objection" if standing.dispute else "",
        origin=standing.origin and {"public_id": standing.origin["public_id"]},
    )


def current_standing(event: Event, solution: Solution) -> Standing:
    """Of any version, published or not."""
    origin = _catalogs_origin(event, solution)
    if solution.version != event.preferred_version:
        is_final = not solution.summary.get("is_early")
        return Standing(solution.version, solution.grade, is_final=is_final, origin=origin)
    objections = "; ".join(filter(None, (event.dispute, event.doubt)))
    # What was once called final stays so while the event is solved again.
    told = Standing(**event.standing) if event.standing else None
    was_final = told is not None and told.is_final and told.version == solution.version
    is_final = was_final or bool(event.review) or not is_ripening(event)
    standing = Standing(
        solution.version,
        str(event.grade),
        objections,
        bool(event.review),
        is_final=is_final,
        is_in_doubt=bool(event.doubt),
        origin=origin,
    )
    is_withdrawn = event.status in (Status.RETRACTED, Status.REJECTED)
    return _withdrawn(event, standing) if is_withdrawn else standing


def _catalogs_origin(event: Event, solution: Solution) -> Document | None:
    """Return the origin of the catalog that has taken over, if the solution is for a typed one."""
    if event.catalog == BY_HAND or BY_HAND_ID not in solution.summary["trigger"]["public_id"]:
        return None
    return trigger_document(Trigger.model_validate(event.trigger))


def why_not_published(event: Event, solution: Solution) -> str:
    """Return nothing for the version that readers hold."""
    if event.is_published and event.announced_version == solution.version:
        return ""
    if solution.version != event.preferred_version:
        return f"version {event.preferred_version} is preferred to it"
    objections = "; ".join(filter(None, (event.dispute, event.doubt)))
    shortfalls = "; ".join(solution.summary["grade_shortfalls"])
    return objections or f"it is of grade {event.grade}{shortfalls and ': '}{shortfalls}"


def _standing(event: Event, objection: str) -> Standing | None:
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
    return _withdrawn(event, told, objection)


def _disowned(event: Event) -> Standing | None:
    """For receivers that hold a solution which was lost, once none will come to take its place."""
    is_busy = event.state == EventState.PENDING or any(j.state in UNFINISHED for j in event.jobs)
    if event.preferred is None or (is_busy and event.status != Status.REJECTED):
        return None
    return _withdrawn(
        event, Standing(event.preferred.version, str(event.grade)), event.doubt or event.dispute
    )


def _withdrawn(event: Event, standing: Standing, objection: str = "") -> Standing:
    reasons: dict[str, str] = {
        Status.RETRACTED: "the event was deleted from the catalog"
        if all(r.is_deleted or r.catalog.startswith(IMPORTED_FROM) for r in event.reports)
        else REJECTED_ORIGIN,
        Status.REJECTED: "an operator rejected the solution",
    }
    reason = reasons.get(event.status) or objection or "the solution waits for review"
    return replace(standing, withdrawal=reason, is_deleted=event.status == Status.RETRACTED)


def _announce(event: Event, news: News, now: float) -> None:
    """Enter the news in the event's row, from which feeds are made."""
    standing = news.standing
    news.solution.was_published = True
    news.solution.is_surveyed = False  # station health counts only what is published
    if event.told_with_mw or not news.has_mw:
        heard = event.told_with_mw or {
            "standing": event.standing,
            "announced_at": event.announced_at,
        }
        held = Standing(**heard["standing"]) if heard["standing"] else None
        if sized := standing if news.has_mw else news.withdrawal_of(held):
            heard = {"standing": asdict(sized), "announced_at": now}
        event.told_with_mw, event.is_mechanism_only = heard, heard["standing"] is None
    event.is_published, event.announced_version = not standing.withdrawal, standing.version
    event.standing, event.announced_at = asdict(standing), now


def entry_of(solution: Solution, standing: Standing, updated_at: float) -> Entry:
    return Entry.of(solution.event_id, standing, updated_at, solution.summary, solution.quakeml)


def entry_as_it_stands(event: Event, solution: Solution) -> Entry:
    """Return the entry of any version, published or not."""
    entry = entry_of(solution, current_standing(event, solution), event.updated_at)
    return replace(entry, hold=why_not_published(event, solution))
