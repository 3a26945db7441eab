"""Any selection of solutions: as a file in any format, and as a bulletin."""

from collections.abc import Iterable, Iterator
from urllib.parse import urlencode

from fastapi import APIRouter, Request, Response
from fastapi.responses import StreamingResponse
from pydantic import Field

from service.catalog.period import Period, period_of
from service.catalog.reading import entries_for
from service.catalog.selection import Selection, month_after
from service.publish.formats.registry import FORMATS
from service.web.bulletin.page import bulletin_context
from service.web.bulletin.pdf import bulletin_pdf
from service.web.context import Here, Site
from service.web.filters import described, wanted_by
from service.web.routes.feeds import format_of
from service.web.routes.pages import page

router = APIRouter()

_CHUNK_BYTES = 2**16  # each piece costs a trip to another thread


class BulletinView(Selection):
    azimuth: float | None = Field(default=None, ge=0, le=360)
    """Of the cross-section. By default it runs along the epicentres."""


@router.get("/export.{suffix}", response_class=Response, openapi_extra=described(Selection))
def export(site: Here, request: Request, suffix: str) -> Response:
    """The selected solutions in any format, streamed; by default all that are published."""
    kind = format_of(suffix)
    entries = entries_for(kind, site.database, wanted_by(request, Selection))
    content = _in_chunks(kind.stream(entries, site.settings.publisher))
    name = f'attachment; filename="moment-tensors.{kind.suffix}"'
    return StreamingResponse(content, 200, {"Content-Disposition": name}, kind.media_type)


def _in_chunks(pieces: Iterable[bytes]) -> Iterator[bytes]:
    chunk = bytearray()
    for piece in pieces:
        chunk += piece
        if len(chunk) >= _CHUNK_BYTES:
            yield bytes(chunk)
            chunk.clear()
    yield bytes(chunk)


def _period(site: Site, wanted: BulletinView) -> Period:
    return period_of(site.database, wanted, site.settings.publisher.agency, wanted.azimuth)


@router.get("/bulletin.pdf", response_class=Response, openapi_extra=described(BulletinView))
def bulletin_on_paper(site: Here, request: Request) -> Response:
    """The bulletin of the selected solutions, on A4 paper. `/bulletin` is the same as a page."""
    content = bulletin_pdf(_period(site, wanted_by(request, BulletinView)))
    name = 'inline; filename="bulletin.pdf"'
    return Response(content, 200, {"Content-Disposition": name}, "application/pdf")


@router.get("/bulletin", include_in_schema=False)
def bulletin_page(site: Here, request: Request) -> Response:
    wanted = wanted_by(request, BulletinView)
    given = [(name, value) for name, value in request.query_params.multi_items() if value]
    others = [(name, value) for name, value in given if name != "month"]
    months = {}
    if wanted.month:
        months = {"Month before": -1, "Month after": 1}
    return page(
        site,
        request,
        "bulletin.html",
        **bulletin_context(_period(site, wanted)),
        query=urlencode(given),
        selection=urlencode([(name, value) for name, value in given if name != "azimuth"]),
        formats=[FORMATS[name] for name in ("csv", "quakeml", "ndk", "psmeca", "geojson")],
        months={
            words: urlencode([*others, ("month", month_after(str(wanted.month), step))])
            for words, step in months.items()
        },
    )
