"""Which events are wanted. Commands, routes and Python all select in these words, which are FDSN's."""

import math
import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator
from sqlalchemy import ColumnElement, GenerativeSelect, Select, or_, select
from sqlalchemy.orm import Session

from service.catalog.sequences import sequence_of
from service.clock import parse_time
from service.config.fields import iso_time
from service.errors import InputError
from service.pipeline.events.review import UnknownEventError
from service.store.tables import Event, Report, Review, Status
from solvers.appraisal.grade import Grade
from solvers.earth.geometry import KM_PER_DEGREE, unit_vector

Condition = ColumnElement[bool]
Query = TypeVar("Query", bound=GenerativeSelect)
Order = Literal["time", "time-asc", "magnitude", "magnitude-asc"]

ANY_STATUS = "any"
SHORT_NAMES = {
    "start": "starttime", "lat": "latitude", "lon": "longitude",
    "minlat": "minlatitude", "maxlat": "maxlatitude", "minlon": "minlongitude",
    "maxlon": "maxlongitude", "minmag": "minmagnitude", "maxmag": "maxmagnitude",
}  # fmt: skip
OTHER_NAMES = SHORT_NAMES | {
    "min_mw": "minmagnitude", "max_mw": "maxmagnitude", "eventid": "id",
    "includewithoutmw": "without_mw",
}  # fmt: skip

_MW_ROUNDING = 0.005  # the limits apply to Mw as it is printed
_ORDERS: dict[Order, tuple[Any, ...]] = {
    "time": (Event.time.desc(),),
    "time-asc": (Event.time,),
    "magnitude": (Event.mw.desc(), Event.time.desc()),
    "magnitude-asc": (Event.mw, Event.time),
}


def _time(text: object) -> float:
    iso_time(str(text))
    return parse_time(str(text))


def _statuses(given: object) -> object:
    words = [given] if isinstance(given, str) else given
    if not isinstance(words, list | tuple):
        return given
    words = [word.strip() for each in words for word in str(each).split(",") if word.strip()]
    return list(Status) if ANY_STATUS in words else words


Time = Annotated[float, BeforeValidator(_time, json_schema_input_type=str)]
Statuses = Annotated[tuple[Status, ...], BeforeValidator(_statuses, json_schema_input_type=str)]


class Limits(BaseModel):
    """Time, place and depth are those of the catalog's origin, and the magnitude is our Mw."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)

    starttime: Time | None = None
    """The earliest origin time."""
    endtime: Time | None = None
    """The latest origin time."""
    updatedafter: Time | None = None
    """Published, revised or withdrawn after this time."""
    minlatitude: float | None = Field(default=None, ge=-90, le=90)
    """The southern edge of a box."""
    maxlatitude: float | None = Field(default=None, ge=-90, le=90)
    """Its northern edge."""
    minlongitude: float = Field(default=-180, ge=-180, le=180)
    """Its western edge. A box may cross 180°."""
    maxlongitude: float = Field(default=180, ge=-180, le=180)
    """Its eastern edge."""
    latitude: float = Field(default=0, ge=-90, le=90)
    """The centre of a circle."""
    longitude: float = Field(default=0, ge=-180, le=180)
    """The centre of a circle."""
    minradius: float = Field(default=0, ge=0, le=180)
    """The least distance from that centre, in degrees."""
    maxradius: float = Field(default=180, ge=0, le=180)
    """The greatest, in degrees."""
    mindepth: float | None = None
    """The least depth, in km."""
    maxdepth: float | None = None
    """The greatest depth, in km."""
    minmagnitude: float | None = None
    """The least Mw."""
    maxmagnitude: float | None = None
    """The greatest Mw."""
    eventtype: str | None = Field(default=None, max_length=500)
    """The catalog's types, such as `earthquake,unknown`."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        pairs = [(f"min{n}", f"max{n}") for n in ("latitude", "radius", "depth", "magnitude")]
        for low, high in (("starttime", "endtime"), *pairs):
            values = getattr(self, low), getattr(self, high)
            if None not in values and values[0] > values[1]:
                raise ValueError(f"{low} exceeds {high}")
        return self

    def on_mw(self) -> list[Condition]:
        return _between(Event.mw, self.minmagnitude, self.maxmagnitude, _MW_ROUNDING)

    def on_the_rest(self) -> list[Condition]:
        found = _between(Event.time, self.starttime, self.endtime)
        found += _between(Event.latitude, self.minlatitude, self.maxlatitude)
        found += _between(Event.depth_km, self.mindepth, self.maxdepth)
        if self.updatedafter is not None:
            found.append(Event.announced_at > self.updatedafter)
        if self.eventtype:
            kinds = [
                kind.strip().replace("unknown", "") for kind in self.eventtype.lower().split(",")
            ]
            found.append(Event.trigger["event_type"].as_string().in_(kinds))
        if (self.minlongitude, self.maxlongitude) != (-180, 180):
            sides = [Event.longitude >= self.minlongitude, Event.longitude <= self.maxlongitude]
            found += [or_(*sides)] if self.minlongitude > self.maxlongitude else sides
        return found + _in_ring(self.latitude, self.longitude, self.minradius, self.maxradius)


class Selection(Limits):
    """A field that is not given selects nothing away. An empty one is not given."""

    month: str | None = Field(default=None, max_length=20)
    """Origin times in this month, such as `2019-07`."""
    end: Time | None = None
    """Origin times before this."""
    maxradiuskm: float | None = Field(default=None, ge=0, le=20_100)
    """The greatest distance from the centre, in km."""
    id: str | None = Field(default=None, max_length=500)
    """Ours or a catalog's, or the last part of a catalog's."""
    sequence: str | None = Field(default=None, max_length=500)
    """Our id of any event of a sequence."""
    status: Statuses = ()
    """One or several, with commas between them, or `any`."""
    grade: Grade | None = None
    """This grade or better."""
    reviewed: bool | None = None
    """Only what an operator has decided on, or only the rest."""
    without_mw: bool = False
    """Also mechanisms that have no Mw."""
    orderby: Order | None = None
    """`time` and `magnitude` descend; `time-asc` and `magnitude-asc` ascend."""
    limit: int | None = Field(default=None, ge=1, le=2**31)
    """At most so many events."""
    offset: int = Field(default=1, ge=1, le=2**31)
    """Start with this one, counted from one."""

    @model_validator(mode="before")
    @classmethod
    def _under_own_names(cls, given: dict[str, Any]) -> dict[str, Any]:
        named: dict[str, Any] = {}
        for name, value in given.items():
            if value is not None and str(value):
                if (own := OTHER_NAMES.get(name, name)) in named:
                    raise ValueError(f"{own} is given more than once")
                named[own] = value
        return named

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        given = self.model_fields_set
        centre, radii = {"latitude", "longitude"}, {"minradius", "maxradius", "maxradiuskm"}
        if given & (centre | radii) and not (given >= centre and given & radii):
            raise ValueError("a circle needs a latitude, a longitude and a radius")
        if self.month and not re.fullmatch(r"[12]\d{3}-(0[1-9]|1[0-2])", self.month, re.ASCII):
            raise ValueError("month: it is not a month like 2019-07")
        return self

    def conditions(self, session: Session) -> list[Condition]:
        """Return all but the one on `without_mw`, which each reader applies in its own way."""
        found = [*self.on_events(session), *self.on_solutions()]
        return [*found, Event.status.in_(self.status)] if self.status else found

    def on_events(self, session: Session) -> list[Condition]:
        """Return those that hold whatever becomes of the event's solutions."""
        found = self.on_the_rest()
        if self.month:
            first, following = (parse_time(f"{month_after(self.month, n)}-01") for n in (0, 1))
            found += [Event.time >= first, Event.time < following]
        if self.end is not None:
            found.append(Event.time < self.end)
        if self.maxradiuskm is not None:
            found += _in_ring(self.latitude, self.longitude, 0, self.maxradiuskm / KM_PER_DEGREE)
        if self.id:
            found.append(or_(Event.id == self.id.strip(), Event.id.in_(named(self.id))))
        if self.sequence:
            if (member := session.get(Event, self.sequence.strip())) is None:
                raise UnknownEventError(self.sequence)
            window = sequence_of(session, member)
            found.append(Event.time.between(window.start, window.end))
            found += _in_ring(*window.centre, 0, window.radius_km / KM_PER_DEGREE)
        return found

    def on_solutions(self) -> list[Condition]:
        found = self.on_mw()
        if self.grade:
            found.append(Event.grade <= self.grade)
        if self.reviewed is not None:
            is_automatic = Event.review == Review.NONE
            found.append(~is_automatic if self.reviewed else is_automatic)
        return found

    def in_order(self, query: Query, usual: Order) -> Query:
        """Return a query of events with this order, limit and offset."""
        query = ordered(query, self.orderby or usual, may_lack_mw=True)
        return query.offset(self.offset - 1).limit(self.limit)


Wanted = TypeVar("Wanted", bound=Selection)


def selection_of(given: Mapping[str, object], names: Mapping[str, str] | None = None) -> Selection:
    return validated(Selection, given, names)


def validated(
    model: type[Wanted], given: Mapping[str, object], names: Mapping[str, str] | None = None
) -> Wanted:
    """Raise an InputError that calls each field as it was given, or by the caller's own `names`."""
    try:
        return model.model_validate(dict(given))
    except ValidationError as error:
        own = {OTHER_NAMES[name]: name for name in given if name in OTHER_NAMES} | dict(names or {})
        words = "; ".join(map(explained, error.errors()))
        fields = r"\w+(?=:| exceeds)|(?<=exceeds )\w+"
        raise InputError(re.sub(fields, lambda name: own.get(name[0], name[0]), words)) from None


def month_after(month: str, count: int) -> str:
    """Both are written like 2019-07."""
    year, index = divmod(12 * int(month[:4]) + int(month[5:]) - 1 + count, 12)
    return f"{year:04d}-{index + 1:02d}"


def explained(problem: Any) -> str:
    """Return one of pydantic's errors in words."""
    is_unknown = problem["type"] == "extra_forbidden"
    cause = "unknown parameter" if is_unknown else problem["msg"].removeprefix("Value error, ")
    return ": ".join([*map(str, problem["loc"][:1]), cause])


def named(text: str) -> Select[Any]:
    """The events that a catalog calls so. Ids often come with a prefix, or as a query."""
    text = text.strip()
    endings = (Report.public_id.iendswith(mark + text, autoescape=True) for mark in "/=:")
    amid = Report.public_id.icontains(f"={text}&", autoescape=True)
    return select(Report.event_id).where(or_(Report.public_id == text, amid, *endings))


def ordered(query: Query, order: Order, may_lack_mw: bool) -> Query:
    if may_lack_mw and order.startswith("magnitude"):
        query = query.order_by(Event.mw.is_(None))  # databases differ in where nulls go
    return query.order_by(*_ORDERS[order], Event.id)


def _between(
    column: Any, low: float | None, high: float | None, slack: float = 0.0
) -> list[Condition]:
    found = [] if low is None else [column >= low - slack]
    return found + ([] if high is None else [column <= high + slack])


def _in_ring(
    latitude: float, longitude: float, inner_deg: float, outer_deg: float
) -> list[Condition]:
    x, y, z = unit_vector(latitude, longitude).tolist()
    cosine = Event.unit_x * x + Event.unit_y * y + Event.unit_z * z
    found: list[Condition] = []
    if inner_deg > 0:
        found.append(cosine <= math.cos(math.radians(inner_deg)))
    if outer_deg < 180:
        reach_deg = outer_deg + 1e-6  # the band is quicker to test than the circle
        found.append(Event.latitude.between(latitude - reach_deg, latitude + reach_deg))
        found.append(cosine >= math.cos(math.radians(outer_deg)) - 1e-15)
    return found
