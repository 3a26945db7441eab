"""Which events are wanted. Commands, routes and Python all select in these words, which are FDSN's."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator
from sqlalchemy import ColumnElement, Select, or_, select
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
            if value not in ("", None):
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
        return self

    def conditions(self, session: Session) -> list[Condition]:
        """Return all but the one on `without_mw`, which each reader applies in its own way."""
        found = [*self.on_mw(), *self.on_the_rest()]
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
        if self.status:
            found.append(Event.status.in_(self.status))
        if self.grade:
            found.append(Event.grade <= self.grade)
        if self.reviewed is not None:
            is_automatic = Event.review == Review.NONE
            found.append(~is_automatic if self.reviewed else is_automatic)
        return found

    def in_order(self, query: Select[Any], usual: Order) -> Select[Any]:
        """Return a query of events with this order, limit and offset."""
        query = ordered(query, self.orderby or usual, may_lack_mw=True)
        return query.offset(self.offset - 1).limit(self.limit)


def selection_of(given: Mapping[str, object], names: Mapping[str, str] | None = None) -> Selection:
    """Raise an InputError that names the field, by one of the caller's own `names` if it has one."""
    try:
        return Selection.model_validate(dict(given))
    except ValidationError as error:
        words = "; ".join(map(explained, error.errors()))
        for name, own in (names or {}).items():
            words = words.replace(f"{name}:", f"{own}:").replace(
                f"{name} exceeds", f"{own} exceeds"
            )
            words = words.replace(f"exceeds {name}", f"exceeds {own}")
        raise InputError(words) from None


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


def ordered(query: Select[Any], order: Order, may_lack_mw: bool) -> Select[Any]:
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
