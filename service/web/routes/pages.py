"""The pages, and the forms on them."""

from collections import defaultdict
from importlib import resources
from typing import Annotated, Any
from urllib.parse import parse_qsl, quote, urlencode

from fastapi import APIRouter, Depends, Query, Request, Response
from fastapi.datastructures import QueryParams
from fastapi.responses import HTMLResponse, RedirectResponse

from service.errors import InputError
from service.pipeline.planning.overrides import models_by_name
from service.publish.documents import Document
from service.publish.formats.registry import FORMATS
from service.store.tables import Event, Status
from service.web import queries
from service.web.access import COOKIE, SIGNED_IN_S, check_same_origin
from service.web.context import Here, Site, stamp_of, unless_unchanged
from service.web.drawing.maps import FlatMap
from service.web.rendering import render, report_page, result_context
from service.web.routes import api
from solvers.methods.registry import METHODS

router = APIRouter(include_in_schema=False)

_LISTED = 200


def page(site: Site, request: Request, template: str, code: int = 200, **context: Any) -> Response:
    visit = {
        "operator": site.gate.signed_in(request),
        "form_key": site.gate.form_key(request),
        "can_sign_in": site.gate.is_open,
        "address": request.url.path + (f"?{request.url.query}" if request.url.query else ""),
        "agency": site.settings.publisher.agency,
    }
    return HTMLResponse(render(template, visit=visit, **context), code)


async def _form(request: Request) -> QueryParams:
    text = (await request.body()).decode(errors="replace")
    return QueryParams(parse_qsl(text, keep_blank_values=True))


Form = Annotated[QueryParams, Depends(_form)]


@router.get("/")
def events_page(
    site: Here, request: Request, wanted: Annotated[queries.EventFilter, Query()]
) -> Response:
    with site.database.reading() as session:
        events, has_more = queries.list_events(session, wanted)
    places = [(each["trigger"]["longitude"], each["trigger"]["latitude"]) for each in events]
    given = dict(request.query_params)
    neighbours = {"Newer": wanted.page - 1, "Older": has_more and wanted.page + 1}
    return page(
        site,
        request,
        "events.html",
        events=events,
        view=FlatMap.around([*places, *site.settings.triggers.polygon], 520, 340, least_deg=5),
        given=given,
        statuses=list(Status),
        links={k: "/?" + urlencode(given | {"page": n}) for k, n in neighbours.items() if n},
        now=site.status.clock(),
        problems=site.status.readiness_problems(),
    )


def _unsolved(event: Event) -> Document:
    last = {job.method: job for job in event.jobs}.values()
    reasons = "; ".join(
        f"{job.method} {job.state}{job.reason and ': '}{job.reason}" for job in last
    )
    return {
        "status": "declined",
        "reason": event.reason or reasons or "the event is being planned",
        "excluded": list({row["channel"]: row for job in last for row in job.exclusions}.values()),
        "trigger": queries.event_overview(event, None)["trigger"],
        "plan": event.decisions,
    }


def _components(result: Document) -> dict[str, dict[str, str]]:
    """For each station, the pattern that leaves out each of its components."""
    stations: dict[str, dict[str, str]] = defaultdict(dict)
    for trace in result.get("traces", ()):
        letter = trace["component"][:1]
        stations[trace["station"]][letter] = f"{trace['station']}.*.??{letter}"
    return stations


@router.get("/events/{event_id}")
def event_page(site: Here, request: Request, event_id: str, version: int | None = None) -> Response:
    with site.database.reading() as session:
        event = queries.get_event(session, event_id)
        overview = queries.event_in_full(event)
        stamp = stamp_of(overview, site.gate.form_key(request))

        def answer() -> Response:
            has_solution = event.preferred or version is not None
            shown = queries.get_solution(event, version) if has_solution else None
            result = queries.result_as_it_stands(event, shown) if shown else _unsolved(event)
            return page(
                site,
                request,
                "live_event.html",
                **result_context(result, shown.waveforms if shown else []),
                event=overview,
                stamp=stamp,
                version=shown and shown.version,
                wish=(shown and shown.provenance.get("wish")) or {},
                formats=FORMATS.values(),
                methods=list(METHODS),
                models=list(models_by_name(site.status.dispatcher.runner.atlas)),
                components=_components(result),
            )

        return unless_unchanged(request, stamp, answer)


@router.get("/events/{event_id}/report.html")
def report(site: Here, event_id: str, version: int | None = None) -> HTMLResponse:
    with site.database.reading() as session:
        event = queries.get_event(session, event_id)
        shown = queries.get_solution(event, version)
        return HTMLResponse(report_page(queries.result_as_it_stands(event, shown), shown.waveforms))


@router.get("/network")
def network_page(site: Here, request: Request) -> Response:
    with site.database.reading() as session:
        jobs, notices = (
            queries.unfinished_jobs(session, _LISTED),
            queries.undelivered(session, _LISTED),
        )
    return page(
        site,
        request,
        "network.html",
        status=site.status,
        now=site.status.clock(),
        problems=site.status.readiness_problems(),
        streams=api.streams(site),
        channels=api.channels(site),
        late_s=site.settings.plan.deadline_s,
        jobs=jobs,
        notices=notices,
    )


@router.get("/static/refresh.js")
def script() -> Response:
    content = (resources.files("service.web") / "static/refresh.js").read_bytes()
    return Response(content, media_type="text/javascript")


@router.get("/sign-in")
def sign_in_page(site: Here, request: Request, event: str = "") -> Response:
    return page(site, request, "sign_in.html", event_id=event)


def _to_event(event_id: str, anchor: str = "") -> Response:
    return RedirectResponse(f"/events/{quote(event_id, safe='')}{anchor}" if event_id else "/", 303)


@router.post("/sign-in")
def sign_in(site: Here, request: Request, form: Form) -> Response:
    check_same_origin(request)
    cookie = site.gate.cookie_for(site.gate.owner(form.get("token", "")))
    response, is_secure = _to_event(form.get("event", "")), request.url.scheme == "https"
    is_secure |= request.headers.get("Origin", "").startswith("https:")
    response.set_cookie(
        COOKIE, cookie, SIGNED_IN_S, secure=is_secure, httponly=True, samesite="lax"
    )
    return response


@router.post("/sign-out")
def sign_out(request: Request) -> Response:
    check_same_origin(request)
    response = RedirectResponse("/", 303)
    response.delete_cookie(COOKIE)
    return response


@router.post("/events/{event_id}/review")
def review(site: Here, request: Request, event_id: str, form: Form) -> Response:
    operator = site.gate.sender_of_form(request, form.get("form_key", ""))
    fields = {name: form[name] for name in api.ReviewRequest.model_fields if form.get(name)}
    api.review(site, operator, event_id, api.ReviewRequest.model_validate(fields))
    return _to_event(event_id)


@router.post("/events/{event_id}/solve")
def solve_again(site: Here, request: Request, event_id: str, form: Form) -> Response:
    operator = site.gate.sender_of_form(request, form.get("form_key", ""))
    fields: Document = {
        name: form[name] for name in ("method", "model", "comment") if form.get(name)
    }
    fields["exclude"] = " ".join(form.getlist("exclude")).replace(",", " ").split()
    for name in ("band_hz", "depth_range_km"):
        if any(ends := [end.strip().replace(",", ".") for end in form.getlist(name)]):
            if not all(ends):
                raise InputError(f"{name}: give both ends, or neither")
            fields[name] = ends
    api.solve_again(site, operator, event_id, api.SolveRequest.model_validate(fields))
    return _to_event(event_id, "#versions")
