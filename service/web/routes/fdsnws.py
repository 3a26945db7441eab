"""An FDSN event web service, version 1.2, over the published solutions."""

from collections import Counter
from typing import Literal

from fastapi import APIRouter, Request, Response
from fastapi.responses import PlainTextResponse
from lxml import etree
from pydantic import Field, ValidationError
from sqlalchemy import and_, false, or_, select

from service.catalog.selection import SHORT_NAMES, Condition, Limits, Order, explained, ordered
from service.clock import iso
from service.publish.formats.fdsn_text import fdsn_text
from service.publish.formats.registry import FORMATS
from service.publish.plain_text import one_line
from service.store.tables import Event, Report
from service.web import queries
from service.web.context import Here, Site
from service.web.routes.wadl import wadl
from service.xml import xml_text

VERSION = "1.2.0"
MAX_EVENTS = 10_000

router = APIRouter(prefix="/fdsnws/event/1", include_in_schema=False)

_SHORT_NAMES = SHORT_NAMES | {"end": "endtime", "magtype": "magnitudetype"}


class Search(Limits):
    magnitudetype: str | None = None
    includeallorigins: bool = False
    includeallmagnitudes: bool = False
    includearrivals: bool = False
    includewithoutmw: bool = False
    eventid: str | None = None
    limit: int | None = Field(default=None, ge=1, le=2**31)
    offset: int = Field(default=1, ge=1, le=2**31)
    orderby: Order = "time"
    catalog: str | None = None
    contributor: str | None = None
    format: Literal["xml", "text"] = "xml"
    nodata: Literal["204", "404"] = "204"

    def conditions(self, agency: str) -> list[Condition]:
        # A mirror that asks for changes, or for one event, must also hear of a withdrawal.
        shows_withdrawn = self.format == "xml" and (self.eventid or self.updatedafter is not None)
        found = [Event.announced_at.is_not(None) if shows_withdrawn else Event.is_published == True]  # noqa: E712 - an index needs the comparison
        sized = self.on_mw()
        if not self.includewithoutmw or (self.magnitudetype or "").lower() == "mw":
            sized.append(Event.mw.is_not(None))
        if shows_withdrawn and sized:  # an Mw that was once served may have gone since
            sized = [and_(~Event.is_mechanism_only, or_(and_(*sized), Event.mw.is_(None)))]
        if self.eventid:
            theirs = select(Report.event_id).where(Report.public_id == self.eventid)
            found.append(or_(Event.id == self.eventid.rpartition("/")[2], Event.id.in_(theirs)))
        is_ours = {self.catalog, self.contributor} <= {None, agency}
        if not is_ours or (self.magnitudetype or "mw").lower() not in ("mw", "all", "preferred"):
            found.append(false())
        return found + sized + self.on_the_rest()


def _schema_type(name: str) -> str:
    annotation = str(Search.model_fields[name].annotation)
    kinds = (("Annotated", "dateTime"), ("float", "double"), ("bool", "boolean"), ("int", "int"))
    return next((kind for word, kind in kinds if word in annotation), "string")


def _error(site: Site, request: Request, status: int, detail: str) -> Response:
    title = {400: "Bad Request", 404: "Not Found", 413: "Payload Too Large"}[status]
    parts = (
        f"Error {status}: {title}",
        one_line(detail),
        f"Usage details are available from {site.url(request)}{router.prefix}/application.wadl",
        f"Request:\n{request.url}",
        f"Request Submitted:\n{iso(site.status.clock(), 'seconds')}",
        f"Service version:\n{VERSION}\n",
    )
    return PlainTextResponse("\n\n".join(parts), status)


@router.get("/query")
def query(site: Here, request: Request) -> Response:
    pairs = [
        (_SHORT_NAMES.get(name, name), text) for name, text in request.query_params.multi_items()
    ]
    if repeated := [
        name for name, count in Counter(name for name, _ in pairs).items() if count > 1
    ]:
        return _error(site, request, 400, f"{repeated[0]} is given more than once")
    try:
        search = Search.model_validate(dict(pairs))
    except ValidationError as error:
        return _error(site, request, 400, "; ".join(map(explained, error.errors())))
    publisher = site.settings.publisher
    matching = select(Event.id).where(*search.conditions(publisher.agency))
    matching = ordered(matching, search.orderby, search.includewithoutmw).offset(search.offset - 1)
    with site.database.reading() as session:
        ids = session.scalars(matching.limit(min(search.limit or 2**31, MAX_EVENTS + 1))).all()
        if len(ids) > MAX_EVENTS:
            advice = (
                f"more than {MAX_EVENTS} events match; narrow the search, or use limit and offset"
            )
            return _error(site, request, 413, advice)
        entries = queries.announced(session, ids, search.includewithoutmw)
    if not entries:
        is_404 = search.nodata == "404"
        return (
            _error(site, request, 404, "no event matches") if is_404 else Response(status_code=204)
        )
    if search.format == "text":
        return PlainTextResponse(fdsn_text(entries, publisher))
    return Response(FORMATS["quakeml"].write(entries, publisher), media_type="application/xml")


@router.get("/version")
def version() -> PlainTextResponse:
    return PlainTextResponse(VERSION)


@router.get("/application.wadl")
def description(site: Here, request: Request) -> Response:
    parameters = {name: _schema_type(name) for name in Search.model_fields}
    content = wadl(f"{site.url(request)}{router.prefix}/", parameters)
    return Response(content, media_type="application/xml")


@router.get("/catalogs")
@router.get("/contributors")
def names(site: Here, request: Request) -> Response:
    plural = request.url.path.rpartition("/")[2].title()
    root = etree.Element(plural)
    etree.SubElement(root, plural[:-1]).text = xml_text(site.settings.publisher.agency)
    content = etree.tostring(root, xml_declaration=True, encoding="utf-8")
    return Response(content, media_type="application/xml")
