"""What every route is given, and the ways of answering that they share."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from email.utils import formatdate, parsedate_to_datetime
from typing import Annotated
from urllib.parse import parse_qsl

from fastapi import Depends, Request, Response
from fastapi.datastructures import QueryParams
from fastapi.exceptions import RequestValidationError
from pydantic import ValidationError

from service import __version__
from service.config.schema import Settings
from service.pipeline.events.review import ReviewDesk
from service.pipeline.execution.runner import Runner
from service.store.database import Database
from service.web.access import Gate
from service.web.status import Status


@dataclass(frozen=True)
class Site:
    settings: Settings
    database: Database
    status: Status
    desk: ReviewDesk
    runner: Runner
    gate: Gate

    def url(self, request: Request) -> str:
        return (self.settings.web.public_url or str(request.base_url)).rstrip("/")


async def _site(request: Request) -> Site:
    site: Site = request.app.state.site
    return site


Here = Annotated[Site, Depends(_site)]


async def _form(request: Request) -> QueryParams:
    text = (await request.body()).decode(errors="replace")
    return QueryParams(parse_qsl(text, keep_blank_values=True))


Form = Annotated[QueryParams, Depends(_form)]


def in_words(error: Exception) -> str:
    if not isinstance(error, RequestValidationError | ValidationError):
        return str(error)
    problems = (
        ".".join(str(step) for step in problem["loc"] if step not in ("query", "body", "path"))
        + f": {problem['msg'].removeprefix('Value error, ')}"
        for problem in error.errors()
    )
    return "; ".join(problem.removeprefix(": ") for problem in problems)


def stamp_of(*state: object) -> str:
    return hashlib.sha256(repr((__version__, state)).encode()).hexdigest()[:24]


def unless_unchanged(
    request: Request, stamp: str, answer: Callable[[], Response], modified_at: float | None = None
) -> Response:
    """A conditional GET: `answer` is called only if the client's copy is out of date."""
    headers = {"ETag": f'W/"{stamp}"', "Cache-Control": "no-cache"}
    if modified_at is not None:
        headers["Last-Modified"] = formatdate(modified_at, usegmt=True)
    if tags := request.headers.get("If-None-Match"):
        is_current = f'"{stamp}"' in tags or tags.strip() == "*"
    else:
        try:
            since = parsedate_to_datetime(request.headers.get("If-Modified-Since", "")).timestamp()
            is_current = modified_at is not None and int(modified_at) <= since
        except ValueError:
            is_current = False
    response = Response(status_code=304) if is_current else answer()
    response.headers.update(headers)
    return response
