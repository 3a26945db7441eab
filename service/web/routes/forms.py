"""The forms that change something. Whatever goes wrong, what was typed is shown again."""

import re
import time
from collections.abc import Callable
from urllib.parse import quote

from fastapi import APIRouter, HTTPException, Request, Response
from fastapi.datastructures import QueryParams
from fastapi.responses import RedirectResponse
from pydantic import ValidationError

from service.errors import ConflictError, InputError
from service.pipeline.events.intake import KnownEventError
from service.pipeline.events.review import UnknownEventError
from service.store.tables import UNFINISHED, Job
from service.web.access import COOKIE, SIGNED_IN_S, check_same_origin
from service.web.context import Form, Here, Site
from service.web.desk.form import ORIGIN_FIELDS, as_request, as_typed, as_value
from service.web.mistakes import mistakes_in
from service.web.routes import api
from service.web.routes.desk import desk, desk_address, view_in
from service.web.routes.pages import event_answer, page

router = APIRouter(include_in_schema=False)

_PATIENCE_S, _LOOK_S = 5.0, 0.03
_OWN_ADDRESS = re.compile(r"/(?![/\\])[!-~]*")  # two slashes would lead to another host


def _to_event(event_id: str) -> Response:
    return RedirectResponse(f"/events/{quote(event_id, safe='')}", 303)


def _as_operator(
    site: Site, request: Request, form: QueryParams, act: Callable[[str], Response]
) -> Response:
    """Without a sign-in, the form is sent again with a token. That signs the browser in, too."""
    check_same_origin(request)
    try:
        if "token" not in form:
            operator = site.gate.sender_of_form(request, form.get("form_key", ""))
        else:
            operator = site.gate.owner(form["token"])
    except HTTPException as error:
        if error.status_code != 401:
            raise
        kept = [pair for pair in form.multi_items() if pair[0] not in ("token", "form_key")]
        target = quote(request.url.path)
        return page(
            site, request, "sign_in.html", 401, target=target, kept=kept, mistake=error.detail
        )
    if "token" not in form:
        return act(operator)
    request.cookies[COOKIE] = cookie = site.gate.cookie_for(operator)  # for a page in answer
    response = act(operator)
    is_secure = request.url.scheme == "https" or request.headers.get("Origin", "").startswith(
        "https:"
    )
    response.set_cookie(
        COOKIE, cookie, SIGNED_IN_S, secure=is_secure, httponly=True, samesite="lax"
    )
    return response


@router.get("/sign-in")
def sign_in_page(site: Here, request: Request, back: str = "/") -> Response:
    return page(site, request, "sign_in.html", target="/sign-in", kept=[("back", back)], mistake="")


@router.post("/sign-in")
def sign_in(site: Here, request: Request, form: Form) -> Response:
    back = form.get("back", "")
    address = back if _OWN_ADDRESS.fullmatch(back) else "/"
    return _as_operator(site, request, form, lambda operator: RedirectResponse(address, 303))


@router.post("/sign-out")
def sign_out(request: Request) -> Response:
    check_same_origin(request)
    response = RedirectResponse("/", 303)
    response.delete_cookie(COOKIE)
    return response


@router.post("/events/{event_id}/review")
def review(site: Here, request: Request, event_id: str, form: Form) -> Response:
    def decide(operator: str) -> Response:
        fields = {name: form[name] for name in api.ReviewRequest.model_fields if form.get(name)}
        wanted = api.ReviewRequest.model_validate(fields)
        try:
            api.review(site, operator, event_id, wanted)
        except ConflictError as error:
            return event_answer(site, request, event_id, wanted.version, str(error), wanted.comment)
        return _to_event(event_id)

    return _as_operator(site, request, form, decide)


@router.post("/events/{event_id}/solve")
def solve_again(site: Here, request: Request, event_id: str, form: Form) -> Response:
    def solve(operator: str) -> Response:
        typed, view = as_typed(form), view_in(QueryParams())
        try:
            view = view_in(form)
            wanted = api.SolveRequest.model_validate(as_request(typed))
            job_id = api.solve_again(site, operator, event_id, wanted)["job"]
        except UnknownEventError:
            raise
        except (InputError, ValidationError) as error:
            return desk(site, request, event_id, view, typed, mistakes_in(error))
        _wait_for(site, job_id)
        view = view.model_copy(update={"job": job_id, "version": None})
        return RedirectResponse(desk_address(event_id, view), 303)

    return _as_operator(site, request, form, solve)


def _wait_for(site: Site, job_id: int) -> None:
    """Most trials end within this, and then open at once."""
    deadline = time.monotonic() + _PATIENCE_S
    while time.monotonic() < deadline:
        with site.database.reading() as session:
            if session.get_one(Job, job_id).state not in UNFINISHED:
                return
        time.sleep(_LOOK_S)


@router.get("/start")
def start_page(site: Here, request: Request) -> Response:
    return page(site, request, "start.html", typed={}, mistakes={}, known=None)


@router.post("/start")
def start(site: Here, request: Request, form: Form) -> Response:
    def enter(operator: str) -> Response:
        typed = {
            name: form[name].strip() for name in api.StartRequest.model_fields if form.get(name)
        }
        try:
            values = {name: as_value(name, typed[name]) for name in ORIGIN_FIELDS if name in typed}
            wanted = api.StartRequest.model_validate(typed | values)
            return _to_event(api.start(site, operator, wanted)["id"])
        except (InputError, ValidationError) as error:
            known = error if isinstance(error, KnownEventError) else None
            if known and known.is_repeat:
                return _to_event(known.event_id)
            context = {"typed": typed, "mistakes": mistakes_in(error), "known": known}
            return page(site, request, "start.html", 400, **context)

    return _as_operator(site, request, form, enter)
