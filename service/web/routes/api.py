"""The JSON interface."""

from typing import Annotated

from fastapi import APIRouter, Depends, HTTPException, Query, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from pydantic import Field
from sqlalchemy import select

from service.clock import iso, parse_time
from service.config.fields import OriginTime
from service.pipeline.events.review import ReviewAction
from service.pipeline.execution.trials import queue_trial
from service.pipeline.planning.overrides import Overrides
from service.publish.documents import Document, has_mw
from service.store.tables import ChannelHealth
from service.web import queries
from service.web.context import Here
from service.web.desk.section import View, attempt_of, record_section
from service.web.filters import described, wanted_by
from service.web.without_mw import NOT_ASKED, WithoutMw, shown_event, shown_only, shown_result
from service.xml import xml_text
from solvers.settings import Section

router = APIRouter(prefix="/api")

_LONGEST_LIST = 1000

Comment = Annotated[str, Field(max_length=2000)]


class ReviewRequest(Section, use_attribute_docstrings=True, defer_build=False):
    action: ReviewAction
    """`confirm`, `prefer`, `reject`, `release`, or `remove` for an event that was started by hand."""
    version: int | None = None
    """By default, the preferred one."""
    comment: Comment = ""
    seen: int | None = Field(default=None, ge=0)
    """How many of the event's `actions` you have seen. If another operator has decided since, the
    answer is 409."""


class StartRequest(Section, defer_build=False):
    time: OriginTime
    latitude: float = Field(ge=-90, le=90)
    longitude: float = Field(ge=-180, le=180)
    depth_km: float | None = Field(default=None, ge=0, le=800)
    magnitude: float = Field(ge=1, le=10)
    description: str = Field(default="", max_length=200)
    comment: Comment = ""


class SolveRequest(Overrides):
    comment: Comment = ""


def _operator(
    site: Here,
    credentials: Annotated[
        HTTPAuthorizationCredentials | None, Depends(HTTPBearer(auto_error=False))
    ],
) -> str:
    return site.gate.owner(credentials.credentials if credentials else "")


Operator = Annotated[str, Depends(_operator)]


@router.get("/events", openapi_extra=described(queries.EventFilter))
def events(site: Here, request: Request) -> Document:
    """One page of events with their preferred solutions, the newest first."""
    wanted = wanted_by(request, queries.EventFilter, is_strict=False)
    with site.database.reading() as session:
        rows, has_more = queries.list_events(session, wanted, *shown_only(wanted))
    return {
        "events": [shown_event(row, wanted.without_mw) for row in rows],
        "next_page": wanted.page + 1 if has_more else None,
    }


@router.post("/events", status_code=201)
def start(site: Here, operator: Operator, request: StartRequest) -> Document:
    """Start an event that no catalog has. Answers with the event."""
    origin = request.model_dump(exclude={"comment"})
    origin |= {"time": parse_time(request.time), "description": xml_text(request.description)}
    return event(site, site.desk.start(operator, origin, request.comment))


@router.get("/events/{event_id}")
def event(site: Here, event_id: str, without_mw: WithoutMw = False) -> Document:
    """An event with its origins, plan, versions, jobs and review log. `neighbours` are the events
    nearby, and `overlapping` those whose waves may be in its records."""
    with site.database.reading() as session:
        found = queries.get_event(session, event_id)
        near = [row["id"] for row in queries.nearby_events(session, found)]
        return shown_event(queries.event_in_full(found), without_mw) | {"neighbours": near}


@router.get("/events/{event_id}/records")
def records(site: Here, event_id: str, view: Annotated[View, Query()]) -> Document:
    """The record section: every channel in range, used or not, thinned for drawing."""
    with site.database.reading() as session:
        found = queries.get_event(session, event_id)
        attempt = attempt_of(found, queries.solution_in_view(found, view.version))
    return record_section(attempt, view, site.runner, may_download=False)


@router.get("/events/{event_id}/solutions/{version}")
def solution(site: Here, event_id: str, version: int, without_mw: WithoutMw = False) -> Document:
    """One version as in result.json, with its provenance."""
    with site.database.reading() as session:
        found = queries.get_event(session, event_id)
        row = queries.get_solution(found, version)
        if not (without_mw or has_mw(row.summary)):
            raise HTTPException(404, NOT_ASKED)
        result = shown_result(queries.result_as_it_stands(found, row), without_mw)
        return result | {"provenance": row.provenance}


@router.post("/events/{event_id}/review")
def review(
    site: Here,
    operator: Operator,
    event_id: str,
    request: ReviewRequest,
    without_mw: WithoutMw = False,
) -> Document:
    """Confirm, prefer or reject a solution, or release or remove the event. Answers with the event."""
    site.desk.decide(
        event_id, operator, request.action, request.version, request.comment, request.seen
    )
    return event(site, event_id, without_mw)


@router.post("/events/{event_id}/solve", status_code=202)
def solve_again(site: Here, operator: Operator, event_id: str, request: SolveRequest) -> Document:
    """Queue another solve. Answers with the number of its job."""
    overrides = Overrides.model_validate(request.model_dump(exclude={"comment"}))
    return {
        "job": queue_trial(site.desk, site.runner, event_id, operator, overrides, request.comment)
    }


@router.get("/streams")
def streams(site: Here) -> list[Document]:
    """The latency and the gaps of each streamed station, the latest to arrive first."""
    gaps, heard = site.status.buffer.gaps, site.status.hearing()
    latencies_s = site.status.latencies_s(heard)
    return [
        {"station": name, "latency_s": round(latencies_s[name], 1), "gaps": gaps[name]}
        | {
            "is_live": heard.streams[name].is_live,
            "was_seen": heard.streams[name].newest is not None,
        }
        for name in sorted(latencies_s, key=lambda name: (-latencies_s[name], name))
    ]


@router.get("/channels")
def channels(
    site: Here, faulty: Annotated[bool, Query(description="Only persistent faults.")] = False
) -> list[Document]:
    """Each channel's amplitude ratio, delay, polarity and persistent fault, over its latest events."""
    query = select(ChannelHealth).order_by(ChannelHealth.fault == "", ChannelHealth.channel)
    names = ("channel", "events", "amplitude_ratio", "delay_s", "polarity", "faulty_events")
    with site.database.reading() as session:
        return [
            {name: getattr(row, name) for name in names}
            | {"fault": row.fault or None, "last_event": iso(row.last_event_at)}
            for row in session.scalars(query.where(ChannelHealth.fault != "") if faulty else query)
        ]


@router.get("/jobs")
def jobs(site: Here) -> list[Document]:
    """Unfinished jobs, up to 1000."""
    with site.database.reading() as session:
        return queries.unfinished_jobs(session, _LONGEST_LIST)


@router.get("/outbox")
def outbox(site: Here) -> list[Document]:
    """Undelivered notices, up to 1000, each with its last error."""
    with site.database.reading() as session:
        return queries.undelivered(session, _LONGEST_LIST)
