"""The pages that are only read."""

from contextlib import suppress
from importlib import resources
from typing import Any, Literal
from urllib.parse import quote, urlencode

from fastapi import APIRouter, Request, Response
from fastapi.responses import HTMLResponse, RedirectResponse
from sqlalchemy.exc import SQLAlchemyError

from service.catalog.selection import OTHER_NAMES, Selection, named
from service.clock import iso
from service.pipeline.events.review_calls import is_large_enough
from service.pipeline.upkeep.magnitude_step import magnitude_step
from service.publish.documents import Document
from service.publish.figures import FIGURE_TYPES
from service.publish.formats.registry import FORMATS
from service.store.tables import Event, Status
from service.web import queries
from service.web.backlog import count_too_small, count_unreviewed
from service.web.context import Here, Site, stamp_of, unless_unchanged
from service.web.drawing.maps import FlatMap
from service.web.filters import wanted_by
from service.web.rendering import render, report_page, result_context
from service.web.routes import api
from solvers.quality import capability

router = APIRouter(include_in_schema=False)

_LISTED = 200
_OF_A_SELECTION = {*Selection.model_fields, *OTHER_NAMES}
_LOCAL_BELOW_MAGNITUDE = 2.0  # a network that takes such events needs a closer map


class ListView(queries.EventFilter):
    small: bool = False
    """With the state `needs-review`, list the events below `review.min_magnitude` too."""


def _visit(site: Site, request: Request) -> Document:
    """What the frame of every page shows."""
    unreviewed = None
    with suppress(SQLAlchemyError), site.database.reading() as session:
        unreviewed = count_unreviewed(session, site.settings.review)
    return {
        "operator": site.gate.signed_in(request),
        "form_key": site.gate.form_key(request),
        "can_sign_in": site.gate.is_open,
        "address": request.url.path + (f"?{request.url.query}" if request.url.query else ""),
        "agency": site.settings.publisher.agency,
        "month": iso(site.status.clock())[:7],
        "unreviewed": unreviewed,
        "problems": site.status.readiness_problems(has_database=unreviewed is not None),
        "warnings": site.status.warnings(),
    }


def page(site: Site, request: Request, template: str, code: int = 200, **context: Any) -> Response:
    return HTMLResponse(render(template, visit=_visit(site, request), **context), code)


@router.get("/frame")
def frame(site: Here, request: Request) -> Response:
    """Keeps the banner and the count current on pages that do not renew themselves."""
    return page(site, request, "base.html")


@router.get("/")
def events_page(site: Here, request: Request) -> Response:
    wanted = wanted_by(request, ListView, is_strict=False)
    review, conditions, too_small = site.settings.review, [], 0
    with site.database.reading() as session:
        if wanted.status == (Status.REVIEW,) and not wanted.id:
            too_small = count_too_small(session, review)
            conditions = [] if wanted.small else [is_large_enough(review)]
        events, has_more = queries.list_events(session, wanted, *conditions)
    if wanted.id and len(events) == 1:
        return RedirectResponse(f"/events/{quote(events[0]['id'], safe='')}", 303)
    places = [(each["trigger"]["longitude"], each["trigger"]["latitude"]) for each in events]
    is_local = site.settings.triggers.min_magnitude < _LOCAL_BELOW_MAGNITUDE
    least_deg = 0.5 if places and is_local else 5
    given = dict(request.query_params)
    neighbours = {"Newer": wanted.page - 1, "Older": has_more and wanted.page + 1}
    return page(
        site,
        request,
        "events.html",
        events=events,
        view=FlatMap.around(
            [*places, *site.settings.triggers.polygon], 520, 340, least_deg=least_deg
        ),
        given=given,
        selection=urlencode({k: v for k, v in given.items() if v and k in _OF_A_SELECTION}),
        statuses=list(Status),
        links={k: "/?" + urlencode(given | {"page": n}) for k, n in neighbours.items() if n},
        now=site.status.clock(),
        small={
            "count": too_small,
            "below": review.min_magnitude,
            "are_shown": wanted.small,
            "toggle": "/?" + urlencode(given | {"small": int(not wanted.small), "page": 1}),
        },
    )


@router.get("/events/{event_id}")
def event_page(site: Here, request: Request, event_id: str, version: int | None = None) -> Response:
    with site.database.reading() as session:
        is_a_catalogs = not session.get(Event, event_id) and session.scalar(named(event_id))
    if is_a_catalogs:
        return RedirectResponse("/?" + urlencode({"id": event_id}), 303)
    return event_answer(site, request, event_id, version)


def event_answer(
    site: Site,
    request: Request,
    event_id: str,
    version: int | None,
    conflict: str = "",
    comment: str = "",
) -> Response:
    """With a `conflict`, in answer to a review action that was not carried out."""
    visit = _visit(site, request)
    with site.database.reading() as session:
        event = queries.get_event(session, event_id)
        overview, nearby = queries.event_in_full(event), queries.nearby_events(session, event)
        stamp = stamp_of(overview, nearby, visit)

        def answer() -> Response:
            shown = queries.solution_in_view(event, version)
            result = queries.result_as_it_stands(event, shown) if shown else queries.unsolved(event)
            text = render(
                "live_event.html",
                visit=visit,
                **result_context(result, shown.waveforms if shown else []),
                event=overview,
                nearby=nearby,
                stamp=stamp,
                version=shown and shown.version,
                formats=FORMATS.values(),
                figure_formats=list(FIGURE_TYPES),
                conflict=conflict,
                comment=comment,
            )
            return HTMLResponse(text, 409 if conflict else 200)

        return answer() if conflict else unless_unchanged(request, stamp, answer)


@router.get("/events/{event_id}/report.html")
def report(site: Here, event_id: str, version: int | None = None) -> HTMLResponse:
    with site.database.reading() as session:
        event = queries.get_event(session, event_id)
        shown = queries.get_solution(event, version)
        return HTMLResponse(report_page(queries.result_as_it_stands(event, shown), shown.waveforms))


@router.get("/network")
def network_page(site: Here, request: Request) -> Response:
    with site.database.reading() as session:
        jobs = queries.unfinished_jobs(session, _LISTED)
        notices = queries.undelivered(session, _LISTED)
        step = magnitude_step(session, site.settings.health)
    heard = site.status.hearing()
    return page(
        site,
        request,
        "network.html",
        status=site.status,
        now=site.status.clock(),
        heard=heard,
        streams=api.streams(site),
        channels=api.channels(site),
        capability=site.status.reach.map(heard.live),
        estimate=capability,
        jobs=jobs,
        notices=notices,
        step=step,
    )


@router.get("/static/{name}.js")
def script(name: Literal["refresh", "desk"]) -> Response:
    content = (resources.files("service.web") / f"static/{name}.js").read_bytes()
    return Response(content, media_type="text/javascript")
