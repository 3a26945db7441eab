"""Reading the database for pages, the API and feeds."""

import math
from collections.abc import Sequence
from typing import Any

from fastapi import HTTPException
from pydantic import BaseModel, ConfigDict, Field, model_validator
from sqlalchemy import ColumnElement, and_, func, or_, select
from sqlalchemy.orm import Session

from service.catalog.selection import Selection
from service.clock import iso, parse_time
from service.pipeline.events.publication import entry_as_it_stands
from service.pipeline.events.review import UnknownEventError
from service.publish.documents import Document, difference
from service.publish.entries import Entry, Standing
from service.publish.regions import region_name
from service.store.tables import UNFINISHED, Delivery, Event, Job, Solution, Status
from solvers.earth.geometry import EARTH_RADIUS_KM, Place, path_between

_MINGLING_S, _SEQUENCE_S, _SEQUENCE_KM = 900.0, 7 * 86400.0, 100.0
_MOST_NEARBY = 8


class Parameters(BaseModel):
    """Of a query. An empty one is not given, as when a form's field is left blank."""

    model_config = ConfigDict(allow_inf_nan=False, use_attribute_docstrings=True)

    @model_validator(mode="before")
    @classmethod
    def _without_blanks(cls, given: dict[str, Any]) -> dict[str, Any]:
        return {name: value for name, value in given.items() if value not in ("", None)}


class EventFilter(Selection):
    """Without a `status`, every event that is not ignored."""

    page: int = Field(default=1, ge=1, le=10**6)
    """Counted from one."""
    per_page: int = Field(default=50, ge=1, le=1000)
    """Events on a page."""


def list_events(
    session: Session, wanted: EventFilter, *conditions: ColumnElement[bool]
) -> tuple[list[Document], bool]:
    """One page, by default the newest events first, and whether another follows."""
    query = select(Event.id).where(*conditions, *wanted.conditions(session))
    if not (wanted.status or wanted.id):
        query = query.where(Event.status != Status.IGNORED)
    before = (wanted.page - 1) * wanted.per_page
    count = wanted.per_page + 1
    count = count if wanted.limit is None else min(count, max(wanted.limit - before, 0))
    query = wanted.in_order(query, usual="time").offset(wanted.offset - 1 + before).limit(count)
    ids = session.scalars(query).all()
    rows = {row["id"]: row for row in _overviews(session, ids[: wanted.per_page])}
    return [rows[event_id] for event_id in ids[: wanted.per_page]], len(ids) > wanted.per_page


def _overviews(session: Session, ids: Sequence[str]) -> list[Document]:
    """The newest first."""
    is_preferred = and_(Solution.event_id == Event.id, Solution.version == Event.preferred_version)
    query = select(Event, Solution.summary).outerjoin(Solution, is_preferred)
    rows = session.execute(query.where(Event.id.in_(ids)).order_by(Event.time.desc(), Event.id))
    return [event_overview(*row) for row in rows]


def nearby_events(session: Session, event: Event) -> list[Document]:
    """The nearest in time of those whose waves may mingle with its own, or that share its sequence."""
    cosine = Event.unit_x * event.unit_x + Event.unit_y * event.unit_y + Event.unit_z * event.unit_z
    query = select(Event.id, Event.time).where(
        Event.id != event.id,
        Event.status != Status.IGNORED,
        Event.time.between(event.time - _SEQUENCE_S, event.time + _SEQUENCE_S),
        or_(
            Event.time.between(event.time - _MINGLING_S, event.time + _MINGLING_S),
            cosine > math.cos(_SEQUENCE_KM / EARTH_RADIUS_KM),
        ),
    )
    nearest = sorted(session.execute(query), key=lambda row: abs(row.time - event.time))
    here, rows = Place(event.latitude, event.longitude), []
    for row in _overviews(session, [row.id for row in nearest[:_MOST_NEARBY]]):
        there = Place(row["trigger"]["latitude"], row["trigger"]["longitude"])
        apart = {"distance_km": round(path_between(here, there).distance_km, 1)}
        rows.append(row | apart | {"after_s": parse_time(row["trigger"]["time"]) - event.time})
    return rows


def event_overview(event: Event, preferred: Document | None) -> Document:
    origin = {
        name: value
        for name, value in event.trigger.items()
        if name not in ("picks", "own_mw", "own_origin", "neighbours")
    }
    return {
        "id": event.id,
        "region": region_name(event.trigger),
        "status": event.status,
        "reason": event.reason,
        "review": event.review or None,
        "grade": event.grade,
        "overlapping": [each["public_id"] for each in event.neighbours or ()],
        "dispute": event.dispute or None,
        "stage": Standing(**event.standing).stage
        if event.is_published and event.standing
        else None,
        "first_published": event.first_published_at and iso(event.first_published_at),
        "doubt": event.doubt or None,
        "duplicate_of": event.duplicate_of,
        "updated": iso(event.updated_at),
        "catalog": event.catalog,
        "trigger": origin | {"time": iso(event.time)},
        "preferred_version": event.preferred_version,
        "solution": preferred,
    }


def event_in_full(event: Event) -> Document:
    own = event.own_origin
    versions = [
        {
            "version": row.version,
            "created": iso(row.created_at),
            "delay_s": round(row.created_at - event.time, 1),
            "job": row.job_id,
            "operator": row.operator or None,
            "was_published": row.was_published,
            "from_preferred": event.preferred and difference(row.summary, event.preferred.summary),
            "solution": row.summary,
        }
        for row in event.solutions
    ]
    actions = [
        {name: getattr(row, name) for name in ("operator", "action", "detail", "comment")}
        | {"time": iso(row.time)}
        for row in event.actions
    ]
    return event_overview(event, event.preferred.summary if event.preferred else None) | {
        "own_mw": event.own_mw,
        "own_origin": own and own | {"time": iso(own["time"])},
        "duplicates": [each.id for each in event.duplicates],
        "catalog_ids": [
            {"catalog": row.catalog, "public_id": row.public_id, "is_deleted": row.is_deleted}
            for row in sorted(event.reports, key=lambda row: (row.catalog, row.public_id))
        ],
        "origins": [
            row | {"time": iso(row["time"]), "received": row["received"] and iso(row["received"])}
            for row in event.origins or ()
        ],
        "plan": event.decisions,
        "versions": versions,
        "jobs": [job_overview(job) for job in event.jobs],
        "actions": actions,
    }


def job_overview(job: Job) -> Document:
    names = ("id", "event_id", "method", "state", "reason", "attempts", "batch", "operator", "wish")
    return {name: getattr(job, name) for name in names} | {"due": iso(job.due_at)}


def unfinished_jobs(session: Session, limit: int) -> list[Document]:
    query = select(Job).where(Job.state.in_(UNFINISHED)).order_by(Job.batch, Job.state, Job.due_at)
    return [job_overview(job) for job in session.scalars(query.limit(limit))]


def undelivered(session: Session, limit: int) -> list[Document]:
    query = select(Delivery).where(Delivery.delivered_at.is_(None)).order_by(Delivery.created_at)
    names = ("target", "event_id", "kind", "attempts", "error")
    return [
        {name: getattr(row, name) for name in names}
        | {"sequence": abs(row.sequence), "created": iso(row.created_at)}
        for row in session.scalars(query.limit(limit))
    ]


def get_event(session: Session, event_id: str) -> Event:
    if (event := session.get(Event, event_id)) is None:
        raise UnknownEventError(event_id)
    return event


def get_solution(event: Event, version: int | None) -> Solution:
    """By default the preferred one."""
    if solution := event.preferred if version is None else event.solution(version):
        return solution
    raise HTTPException(404, f"event {event.id} has no such solution")


def solution_in_view(event: Event, version: int | None) -> Solution | None:
    return event.preferred if version is None else get_solution(event, version)


def last_exclusions(event: Event) -> list[Document]:
    """Of each method's latest job."""
    last = {job.method: job for job in event.jobs}.values()
    return list({row["channel"]: row for job in last for row in job.exclusions}.values())


def unsolved(event: Event) -> Document:
    """Like the result.json of an event that was declined."""
    last = {job.method: job for job in event.jobs}.values()
    attempts = [f"{job.method} {job.state}{job.reason and ': '}{job.reason}" for job in last]
    is_of_the_jobs = event.reason in ("", "; ".join(attempts))
    return {
        "status": "declined",
        "reason": event.reason or "; ".join(attempts) or "the event is being planned",
        "attempts": attempts if is_of_the_jobs else [],
        "excluded": last_exclusions(event),
        "trigger": event_overview(event, None)["trigger"],
        "plan": event.decisions,
    }


def result_as_it_stands(event: Event, solution: Solution) -> Document:
    """Like result.json, with the grade that a dispute has left it, and whether it is published."""
    entry, result = entry_as_it_stands(event, solution), solution.result
    standing = entry.standing
    return result | {
        "state": entry.state,
        "caveat": entry.caveat,
        "grade": standing.grade,
        "grade_shortfalls": [*filter(None, [standing.dispute]), *result["grade_shortfalls"]],
        "trigger": solution.summary["trigger"],
        "plan": event.decisions,
        "other_solutions": [row.summary for row in event.solutions if row is not solution],
    }


def announced(session: Session, ids: Sequence[str], without_mw: bool = False) -> list[Entry]:
    """What was last published about these events, in the order given. Unless solutions `without_mw`
    are wanted, that is the last with one, as withdrawn."""
    version = Event.announced_version.expression
    if not without_mw:
        version = func.coalesce(Event.told_with_mw["standing", "version"].as_integer(), version)
    told = Event.standing, Event.announced_at, Event.told_with_mw
    query = select(Event.id, *told, Solution.summary, Solution.quakeml).join(
        Solution, and_(Solution.event_id == Event.id, Solution.version == version)
    )
    entries = {}
    for row in session.execute(query.where(Event.id.in_(ids))):
        heard = (None if without_mw else row.told_with_mw) or row._asdict()
        if heard["standing"]:
            standing = Standing(**heard["standing"])
            entries[row.id] = Entry.of(
                row.id, standing, heard["announced_at"], row.summary, row.quakeml
            )
    return [entries[event_id] for event_id in ids if event_id in entries]
