"""The application: its routers, health checks, and what every answer has in common."""

from collections.abc import Awaitable, Callable
from http import HTTPStatus
from urllib.parse import quote

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.middleware.gzip import GZipMiddleware
from fastapi.responses import JSONResponse, PlainTextResponse
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest
from pydantic import ValidationError
from sqlalchemy.exc import SQLAlchemyError
from starlette.exceptions import HTTPException

from service import __version__
from service.errors import ConflictError, InputError
from service.pipeline.events.review import UnknownEventError
from service.store.database import is_outage
from service.web.context import Here, Site, in_words
from service.web.filters import IGNORED_HEADER
from service.web.routes import api, beachballs, catalog, desk, fdsnws, feeds, forms, listing, pages

_MAX_BODY_BYTES = 2**18
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; style-src 'unsafe-inline'; img-src data:; "
    "script-src 'self'; connect-src 'self'; form-action 'self'; frame-ancestors 'none'; "
    "base-uri 'none'",
    "X-Content-Type-Options": "nosniff",
}


def create_app(site: Site | None) -> FastAPI:
    """Without a site it can only describe itself."""
    app = FastAPI(
        title="quaketensor",
        version=__version__,
        openapi_url="/api/openapi.json",
        docs_url=None,
        redoc_url=None,
    )
    app.state.site = site
    for module in (api, feeds, beachballs, catalog, fdsnws, listing, pages, desk, forms):
        app.include_router(module.router)
    for kind in (
        HTTPException,
        InputError,
        RequestValidationError,
        ValidationError,
        SQLAlchemyError,
    ):
        app.add_exception_handler(kind, _refusal)
    app.add_middleware(GZipMiddleware, compresslevel=1)
    app.middleware("http")(_guarded)

    @app.get("/metrics", response_class=PlainTextResponse)
    def metrics(site: Here) -> Response:
        """For Prometheus."""
        registry = site.runner.metrics.registry
        return Response(generate_latest(registry), media_type=CONTENT_TYPE_PLAIN_0_0_4)

    @app.get("/healthz", response_class=PlainTextResponse)
    async def health(site: Here) -> Response:
        """503 if only a restart can help."""
        return _probe_response(site.status.health_problems())

    @app.get("/readyz", response_class=PlainTextResponse)
    def readiness(site: Here) -> Response:
        """503, with the causes, if the next event could not be solved."""
        return _probe_response(site.status.readiness_problems())

    return app


def _probe_response(problems: list[str]) -> PlainTextResponse:
    return PlainTextResponse("\n".join(problems or ["ok"]) + "\n", 503 if problems else 200)


async def _guarded(request: Request, answer: Callable[[Request], Awaitable[Response]]) -> Response:
    if "\0" in request.scope["path"] or b"%00" in request.scope["query_string"]:
        response = _refusal(request, HTTPException(400, "the address holds a zero byte"))
    elif "Transfer-Encoding" in request.headers:
        response = _refusal(request, HTTPException(411, "state the length of the request"))
    elif int(request.headers.get("Content-Length", 0)) > _MAX_BODY_BYTES:
        response = _refusal(request, HTTPException(413, f"the limit is {_MAX_BODY_BYTES} bytes"))
    else:
        response = await answer(request)
    if ignored := getattr(request.state, "ignored", None):
        response.headers[IGNORED_HEADER] = ", ".join(quote(name[:50]) for name in ignored[:20])
    response.headers.update(_HEADERS)
    return response


def _refusal(request: Request, error: Exception) -> Response:
    """A page for browsers, and {"detail": ...} for everything else."""
    headers = None
    if isinstance(error, HTTPException):
        code, detail, headers = error.status_code, error.detail, error.headers
    elif isinstance(error, RequestValidationError | ValidationError | InputError):
        codes = {UnknownEventError: 404, ConflictError: 409}
        code = next((code for kind, code in codes.items() if isinstance(error, kind)), 400)
        detail = in_words(error)
    elif is_outage(error):
        code, detail, headers = 503, "the database does not answer", {"Retry-After": "10"}
    else:
        raise error
    detail = detail.encode(errors="replace").decode()
    if "text/html" not in request.headers.get("Accept", ""):
        return JSONResponse({"detail": detail}, code, headers)
    title = HTTPStatus(code).phrase
    return pages.page(
        request.app.state.site, request, "error.html", code, title=title, detail=detail
    )
