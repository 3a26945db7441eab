"""An FDSN event web service, version 1.2, over the published solutions."""

import math
from collections import Counter
from typing import Any, Literal, Self

from fastapi import APIRouter, Request, Response
from fastapi.responses import PlainTextResponse
from lxml import etree
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator
from sqlalchemy import ColumnElement, and_, false, or_, select

from service.clock import iso
from service.publish.formats.fdsn_text import fdsn_text
from service.publish.formats.quakeml.feed import quakeml
from service.publish.plain_text import one_line
from service.store.tables import Event, Report
from service.web import queries
from service.web.context import Here, Site
from service.web.queries import Time
from service.web.routes.wadl import wadl
from service.xml import xml_text
from solvers.earth.geometry import unit_vector

VERSION = "1.2.0"
MAX_EVENTS = 10_000

router = APIRouter(prefix="/fdsnws/event/1", include_in_schema=False)

_SHORT_NAMES = {
    "start": "starttime", "end": "endtime", "lat": "latitude", "lon": "longitude",
    "minlat": "minlatitude", "maxlat": "maxlatitude", "minlon": "minlongitude",
    "maxlon": "maxlongitude", "minmag": "minmagnitude", "maxmag": "maxmagnitude",
    "magtype": "magnitudetype",
}  # fmt: skip
_ORDERS = {
    "time": (Event.time.desc(),),
    "time-asc": (Event.time,),
    "magnitude": (Event.mw.desc(), Event.time.desc()),
    "magnitude-asc": (Event.mw, Event.time),
}
_MW_ROUNDING = 0.005  # the limits apply to Mw as it is printed


class Search(BaseModel):
    """Place, depth and time are the catalog's origin; the magnitude is our Mw."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    starttime: Time | None = None
    endtime: Time | None = None
    updatedafter: Time | None = None
    minlatitude: float | None = Field(default=None, ge=-90, le=90)
    maxlatitude: float | None = Field(default=None, ge=-90, le=90)
    minlongitude: float = Field(default=-180, ge=-180, le=180)
    maxlongitude: float = Field(default=180, ge=-180, le=180)
    latitude: float = Field(default=0, ge=-90, le=90)
    longitude: float = Field(default=0, ge=-180, le=180)
    minradius: float = Field(default=0, ge=0, le=180)
    maxradius: float = Field(default=180, ge=0, le=180)
    mindepth: float | None = None
    maxdepth: float | None = None
    minmagnitude: float | None = None
    maxmagnitude: float | None = None
    magnitudetype: str | None = None
    eventtype: str | None = None
    includeallorigins: bool = False
    includeallmagnitudes: bool = False
    includearrivals: bool = False
    includewithoutmw: bool = False
    eventid: str | None = None
    limit: int | None = Field(default=None, ge=1, le=2**31)
    offset: int = Field(default=1, ge=1, le=2**31)
    orderby: Literal["time", "time-asc", "magnitude", "magnitude-asc"] = "time"
    catalog: str | None = None
    contributor: str | None = None
    format: Literal["xml", "text"] = "xml"
    nodata: Literal["204", "404"] = "204"

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        pairs = [(f"min{n}", f"max{n}") for n in ("latitude", "radius", "depth", "magnitude")]
        for low, high in (("starttime", "endtime"), *pairs):
            values = getattr(self, low), getattr(self, high)
            if None not in values and values[0] > values[1]:
                raise ValueError(f"{low} exceeds {high}")
        return self

    def conditions(self, agency: str) -> list[ColumnElement[bool]]:
        # A mirror that asks for changes, or for one event, must also hear of a withdrawal.
        shows_withdrawn = self.format == "xml" and (self.eventid or self.updatedafter is not None)
        found = [Event.announced_at.is_not(None) if shows_withdrawn else Event.is_published == True]  # noqa: E712 - an index needs the comparison
        found += _between(Event.time, self.starttime, self.endtime)
        found += _between(Event.latitude, self.minlatitude, self.maxlatitude)
        found += _between(Event.depth_km, self.mindepth, self.maxdepth)
        sized = _between(Event.mw, self.minmagnitude, self.maxmagnitude, _MW_ROUNDING)
        if not self.includewithoutmw or (self.magnitudetype or "").lower() == "mw":
            sized.append(Event.mw.is_not(None))
        if shows_withdrawn and sized:  # an Mw that was once served may have gone since
            sized = [and_(~Event.is_mechanism_only, or_(and_(*sized), Event.mw.is_(None)))]
        found += sized
        if self.updatedafter is not None:
            found.append(Event.announced_at > self.updatedafter)
        if self.eventid:
            theirs = select(Report.event_id).where(Report.public_id == self.eventid)
            found.append(or_(Event.id == self.eventid.rpartition("/")[2], Event.id.in_(theirs)))
        if self.eventtype:
            kinds = [
                kind.strip().replace("unknown", "") for kind in self.eventtype.lower().split(",")
            ]
            found.append(Event.trigger["event_type"].as_string().in_(kinds))
        is_ours = {self.catalog, self.contributor} <= {None, agency}
        if not is_ours or (self.magnitudetype or "mw").lower() not in ("mw", "all", "preferred"):
            found.append(false())
        return found + self._area()

    def _area(self) -> list[ColumnElement[bool]]:
        sides = [Event.longitude >= self.minlongitude, Event.longitude <= self.maxlongitude]
        found = [or_(*sides)] if self.minlongitude > self.maxlongitude else sides
        x, y, z = unit_vector(self.latitude, self.longitude).tolist()
        cosine = Event.unit_x * x + Event.unit_y * y + Event.unit_z * z
        if self.minradius > 0:
            found.append(cosine <= math.cos(math.radians(self.minradius)))
        if self.maxradius < 180:
            reach_deg = self.maxradius + 1e-6  # the band is quicker to test than the circle
            found.append(
                Event.latitude.between(self.latitude - reach_deg, self.latitude + reach_deg)
            )
            found.append(cosine >= math.cos(math.radians(self.maxradius)) - 1e-15)
        return found


def _between(
    column: Any, low: float | None, high: float | None, slack: float = 0.0
) -> list[ColumnElement[bool]]:
    found = [] if low is None else [column >= low - slack]
    return found + ([] if high is None else [column <= high + slack])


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


def _explained(problem: Any) -> str:
    is_unknown = problem["type"] == "extra_forbidden"
    cause = "unknown parameter" if is_unknown else problem["msg"].removeprefix("Value error, ")
    return ": ".join([*map(str, problem["loc"]), cause])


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
        return _error(site, request, 400, "; ".join(map(_explained, error.errors())))
    publisher = site.settings.publisher
    matching = select(Event.id).where(*search.conditions(publisher.agency))
    if search.includewithoutmw and search.orderby.startswith("magnitude"):
        matching = matching.order_by(Event.mw.is_(None))  # databases differ in where nulls go
    matching = matching.order_by(*_ORDERS[search.orderby], Event.id).offset(search.offset - 1)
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
    return Response(quakeml(entries, publisher), media_type="application/xml")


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
