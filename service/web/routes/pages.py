"""The pages that are only read."""

from contextlib import suppress
from importlib import resources
from typing import Any, Literal
from urllib.parse import urlencode

from fastapi import APIRouter, Request, Response
from fastapi.responses import HTMLResponse, RedirectResponse
from sqlalchemy.exc import SQLAlchemyError

from service.catalog.selection import named
from service.clock import iso
from service.pipeline.upkeep.magnitude_step import magnitude_step
from service.publish.documents import Document
from service.publish.figures import FIGURE_TYPES
from service.publish.formats.registry import FORMATS
from service.store.tables import Event
from service.web import queries, reviewing
from service.web.backlog import count_unreviewed
from service.web.context import Here, Site, stamp_of, unless_unchanged
from service.web.rendering import render, report_page, result_context
from service.web.routes import api
from solvers.quality import capability

router = APIRouter(include_in_schema=False)

_LISTED = 200


def _visit(site: Site, request: Request) -> Document:
    """What the frame of every page shows."""
    address = request.url.path + (f"?{request.url.query}" if request.url.query else "")
    unreviewed = None
    with suppress(SQLAlchemyError), site.database.reading() as session:
        unreviewed = count_unreviewed(session, site.settings.review)
    return {
        "operator": site.gate.signed_in(request),
        "form_key": site.gate.form_key(request),
        "can_sign_in": site.gate.is_open,
        "address": address if request.method == "GET" else "/",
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
                reviewing=reviewing,
                nearby=nearby,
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
