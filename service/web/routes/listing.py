"""The list of events, with its filters and its map."""

import re
from contextlib import suppress
from urllib.parse import quote, urlencode

from fastapi import APIRouter, Request, Response
from fastapi.responses import RedirectResponse

from service.catalog.selection import OTHER_NAMES, Selection, validated
from service.clock import iso, parse_time
from service.errors import InputError
from service.pipeline.events.review_calls import is_large_enough
from service.publish.documents import Document
from service.store.tables import Status
from service.web import queries
from service.web.backlog import count_too_small
from service.web.context import Here
from service.web.drawing.maps import FlatMap
from service.web.filters import given_in
from service.web.routes.pages import page

router = APIRouter(include_in_schema=False)

_OF_A_SELECTION = {*Selection.model_fields, *OTHER_NAMES}
_LOCAL_BELOW_MAGNITUDE = 2.0  # a network that takes such events needs a closer map
_DAY_S = 86400
_HALF_A_DIGIT = {"minmagnitude": -0.05, "maxmagnitude": 0.05}  # the list shows Mw to one decimal


class ListView(queries.EventFilter):
    small: bool = False
    """With the state `needs-review`, list the events below `review.min_magnitude` too."""


def _as_meant(given: dict[str, str]) -> dict[str, str]:
    """Return the filters as a reader of the list means them. An id is looked for among all events,
    a last day counts whole, and a limit of Mw applies to what is printed."""
    if given.get("id"):
        return {name: given[name] for name in ("id", "page", "per_page") if name in given}
    meant = dict(given)
    for name, text in given.items():
        step = _HALF_A_DIGIT.get(OTHER_NAMES.get(name, name))
        if step and re.fullmatch(r"-?\d+(\.\d)?", text):
            meant[name] = f"{float(text) + step:.2f}"
    if re.fullmatch(r"[12]\d{3}-\d\d-\d\d", given.get("end", "")):
        with suppress(ValueError):  # which the selection will name
            meant["end"] = iso(parse_time(given["end"]) + _DAY_S)[:10]
    return meant


@router.get("/")
def events_page(site: Here, request: Request) -> Response:
    given, review = dict(request.query_params), site.settings.review
    meant = _as_meant(given_in(request, ListView, is_strict=False))
    context: Document = {"given": given, "statuses": list(Status), "now": site.status.clock()}
    try:
        wanted = validated(ListView, meant)
    except InputError as error:
        if "text/html" not in request.headers.get("Accept", ""):
            raise
        return page(site, request, "events.html", 400, **context, mistake=str(error))
    conditions, too_small = [], 0
    with site.database.reading() as session:
        if wanted.status == (Status.REVIEW,):
            too_small = count_too_small(session, review)
            conditions = [] if wanted.small else [is_large_enough(review)]
        events, has_more = queries.list_events(session, wanted, *conditions)
    if wanted.id and len(events) == 1:
        return RedirectResponse(f"/events/{quote(events[0]['id'], safe='')}", 303)
    places = [(each["trigger"]["longitude"], each["trigger"]["latitude"]) for each in events]
    is_local = site.settings.triggers.min_magnitude < _LOCAL_BELOW_MAGNITUDE
    least_deg = 0.5 if places and is_local else 5
    neighbours = {"Newer": wanted.page - 1, "Older": has_more and wanted.page + 1}
    return page(
        site,
        request,
        "events.html",
        **context,
        mistake="",
        events=events,
        view=FlatMap.around(
            [*places, *site.settings.triggers.polygon], 520, 340, least_deg=least_deg
        ),
        selection=urlencode({k: v for k, v in meant.items() if v and k in _OF_A_SELECTION}),
        links={k: "/?" + urlencode(given | {"page": n}) for k, n in neighbours.items() if n},
        small={
            "count": too_small,
            "below": review.min_magnitude,
            "are_shown": wanted.small,
            "toggle": "/?" + urlencode(given | {"small": int(not wanted.small), "page": 1}),
        },
    )
