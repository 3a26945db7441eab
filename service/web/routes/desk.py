"""The review desk: an event's records, and the form that solves it again."""

from typing import Annotated
from urllib.parse import quote, urlencode

from fastapi import APIRouter, HTTPException, Query, Request, Response
from fastapi.datastructures import QueryParams
from pydantic import Field

from service.pipeline.events.cases import planning_trigger
from service.publish.documents import Document
from service.store.tables import UNFINISHED
from service.web import queries, reviewing
from service.web.context import Form, Here, Site
from service.web.desk.form import as_offered, as_typed, is_edited
from service.web.desk.section import View, attempt_of, record_section
from service.web.mistakes import Mistakes
from service.web.routes.pages import page
from solvers.methods.registry import METHODS

router = APIRouter(include_in_schema=False)


class DeskView(View):
    job: int | None = Field(default=None, description="A trial, which may not have ended yet.")


def view_in(form: QueryParams) -> DeskView:
    """A button's `go` holds what it changes, as a query."""
    given = dict(form) | dict(QueryParams(form.get("go", "")))
    return DeskView.model_validate({name: given.get(name) for name in DeskView.model_fields})


def desk_address(event_id: str, view: DeskView) -> str:
    query = urlencode(view.model_dump(exclude_defaults=True))
    return f"/events/{quote(event_id, safe='')}/desk{query and '?'}{query}"


@router.get("/events/{event_id}/desk")
def desk_page(
    site: Here, request: Request, event_id: str, view: Annotated[DeskView, Query()]
) -> Response:
    return desk(site, request, event_id, view)


@router.post("/events/{event_id}/desk")
def other_view(site: Here, request: Request, event_id: str, form: Form) -> Response:
    """It changes nothing. The whole form comes along, so that no choice is lost by looking."""
    typed = as_typed(form) if "method" in form else None
    return desk(site, request, event_id, view_in(form), typed)


def desk(
    site: Site,
    request: Request,
    event_id: str,
    view: DeskView,
    typed: Document | None = None,
    mistakes: Mistakes | None = None,
) -> Response:
    """A form that was `typed` into keeps its controls, even if the sign-in has lapsed since."""
    with site.database.reading() as session:
        event = queries.get_event(session, event_id)
        job = next((each for each in event.jobs if each.id == view.job), None)
        if view.job is not None and job is None:
            raise HTTPException(404, f"event {event_id} has no job {view.job}")
        if job:
            shown = next((row for row in event.solutions if row.job_id == job.id), None)
        else:
            shown = queries.solution_in_view(event, view.version)
        attempt, overview = attempt_of(event, shown, job), queries.event_in_full(event)
        result = queries.result_as_it_stands(event, shown) if shown else queries.unsolved(event)
        wish = attempt.wish.model_dump(mode="json")
        offered = as_offered(wish, attempt.method, planning_trigger(event))
        trial = queries.job_overview(job) if job and not shown else None
    if shown:
        view = view.model_copy(update={"job": None, "version": shown.version})
    context = {"event": overview, "trigger": result["trigger"], "trial": trial, "view": view}
    context["address"] = desk_address(event_id, view)
    if trial and trial["state"] in UNFINISHED:
        response = page(site, request, "waiting.html", **context)
        response.headers["Refresh"] = f"1; url={context['address']}"
        return response
    is_operator = site.gate.signed_in(request) is not None
    return page(
        site,
        request,
        "desk.html",
        400 if mistakes else 200,
        **context,
        reviewing=reviewing,
        result=result,
        arrivals=attempt.arrivals,
        version=shown and shown.version,
        section=record_section(attempt, view, site.runner, is_operator),
        typed=typed or offered,
        has_controls=is_operator or typed is not None,
        is_edited=typed is not None and is_edited(typed, offered),
        mistakes=mistakes or {},
        methods=list(METHODS),
        models=list(site.runner.velocity_models.by_name),
    )
