"""What a catalog says about an event, read from QuakeML or SeisComP XML."""

import hashlib
import logging
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from copy import deepcopy
from typing import Any, Literal

from lxml import etree
from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from service.clock import as_datetime
from service.errors import InputError
from service.ingest.catalogs.mechanisms import Mechanism, mechanism_in
from service.ingest.catalogs.xml_fields import is_rejected, number_at, text_at, time_at
from service.ingest.stations.described import wrapped_longitude
from service.xml import Element, local_name, parse_xml
from solvers.appraisal.summary import Origin
from solvers.earth.geometry import Place
from solvers.inversion.protocol import Event, Neighbour
from solvers.records.picks import Pick

log = logging.getLogger(__name__)

DELETED = "not existing"
_NO_TYPES = ("unknown", "null")
_POLARITIES = {"positive": 1, "negative": -1}
_UNCLEAR_ONSETS = ("emergent", "questionable")
_ANY_MAGNITUDE = 2.0  # picks alone give the same mechanism whatever the size
_FIRST_ARRIVALS: dict[str, Literal["P", "S"]] = {
    "P": "P", "PG": "P", "PB": "P", "PN": "P", "S": "S", "SG": "S", "SB": "S", "SN": "S",
}  # fmt: skip


class Hypocentre(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    time: float
    latitude: float = Field(ge=-90, le=90)
    longitude: float = Field(ge=-180, le=180)
    depth_km: float
    is_from_waveforms: bool = True
    """As for `Origin`."""

    @property
    def place(self) -> Place:
        return Place(self.latitude, self.longitude)

    @classmethod
    def of(cls, origin: Origin, zero_time: float) -> "Hypocentre":
        return cls(
            time=round(zero_time + origin.time_s, 3),
            latitude=round(origin.place.latitude, 4),
            longitude=round(origin.place.longitude, 4),
            depth_km=origin.depth_km,
            is_from_waveforms=origin.is_from_waveforms,
        )

    def since(self, zero_time: float) -> Origin:
        return Origin(self.place, self.depth_km, self.time - zero_time, self.is_from_waveforms)


class Trigger(BaseModel):
    """Pick times count from the origin time."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    public_id: str = Field(min_length=1, max_length=500)
    origin_id: str = ""
    magnitude_id: str = ""
    time: float
    latitude: float = Field(ge=-90, le=90)
    longitude: float = Field(ge=-180, le=180)
    depth_km: float | None = Field(default=None, ge=-10, le=800)
    magnitude: float | None = Field(default=None, ge=-5, le=10)
    magnitude_type: str = ""
    event_type: str = ""
    description: str = ""
    agency: str = ""
    picks: tuple[Pick, ...] = ()
    own_mw: float | None = None
    """Plans and methods use it in place of a catalog magnitude that has proved far off."""
    own_origin: Hypocentre | None = None
    """Likewise for the catalog's origin."""
    is_rejected: bool = False
    """The catalog has rejected this origin, and prefers no other."""
    neighbours: tuple["Trigger", ...] = ()
    """Other events of the catalogs whose waves may overlap its own, without their picks."""
    mechanism: Mechanism | None = Field(default=None, exclude=True)
    """The catalog's own, to compare with. No dump holds it, so no stored plan or job can."""

    @field_validator("event_type")
    @classmethod
    def _plain_type(cls, event_type: str) -> str:
        return "" if event_type in _NO_TYPES else event_type

    @property
    def place(self) -> Place:
        return Place(self.latitude, self.longitude)

    @property
    def first_motions(self) -> set[tuple[str, int, bool]]:
        """The station, the polarity and whether it is emergent, of each P pick that has one."""
        read = (pick for pick in self.picks if pick.phase == "P" and pick.polarity)
        return {(pick.station, pick.polarity, pick.is_emergent) for pick in read}

    def as_event(self, default_depth_km: float, needs_magnitude: bool = True) -> Event:
        if (magnitude := self.own_mw or self.magnitude) is None and not needs_magnitude:
            magnitude = _ANY_MAGNITUDE
        if magnitude is None:
            raise InputError(f"the event {self.public_id} has no magnitude")
        depth_km = self.hypocentre(default_depth_km).depth_km
        is_blast = "explosion" in self.event_type
        neighbours = tuple(
            Neighbour(
                each.public_id,
                each.place,
                each.hypocentre(default_depth_km).depth_km,
                each.time - self.time,
                each.magnitude,
            )
            for each in self.neighbours
            if each.magnitude is not None
        )
        return Event(self.place, depth_km, magnitude, self.picks, is_blast, neighbours=neighbours)

    def hypocentre(self, default_depth_km: float) -> Hypocentre:
        """The catalog's."""
        depth_km = default_depth_km if self.depth_km is None else self.depth_km
        place = {"latitude": self.latitude, "longitude": self.longitude}
        return Hypocentre(time=self.time, depth_km=depth_km, is_from_waveforms=False, **place)

    def without_mechanism(self) -> "Trigger":
        return self.model_copy(update={"mechanism": None})

    def at_own_origin(self) -> "Trigger":
        """For planning, which needs no times of picks."""
        if self.own_origin is None:
            return self
        origin = self.own_origin.model_dump(exclude={"is_from_waveforms"})
        return self.model_copy(update=origin)


class Deletion(BaseModel):
    public_id: str


class Renaming(BaseModel):
    """A catalog now lists under another id what it used to call `public_id`."""

    public_id: str
    trigger: Trigger


def event_id_of(trigger: Trigger) -> str:
    """The origin minute and a digest of the first report's id, as in 20080418T0936-3fa9c1."""
    digest = hashlib.sha256(trigger.public_id.encode()).hexdigest()[:6]
    return f"{as_datetime(trigger.time):%Y%m%dT%H%M}-{digest}"


def make_trigger(source: str, **fields: object) -> Trigger:
    longitude = fields.get("longitude")
    if isinstance(longitude, float):
        fields["longitude"] = wrapped_longitude(longitude)
    try:
        return Trigger.model_validate(fields)
    except ValidationError as error:
        problem = error.errors()[0]
        name, value = problem["loc"][0], problem["input"]
        if value is None or problem["type"] == "missing":
            raise InputError(f"{source}: the {name} is missing") from None
        raise InputError(f"{source}: {name} is {value!r}: {problem['msg'].lower()}") from None


def mechanism_if_sound(read: Callable[[], Mechanism | None], is_needed: bool) -> Mechanism | None:
    """A faulty mechanism must not cost an event its solution."""
    try:
        return read()
    except InputError as error:
        if is_needed:
            raise
        log.warning("ignoring the catalog's mechanism: %s", error)
        return None


def parse_quakeml(
    data: bytes,
    source: str,
    skip_faulty: bool = False,
    last_read: dict[bytes, Trigger | Deletion] | None = None,
    needs_sound_mechanisms: bool = False,
) -> list[Trigger | Deletion]:
    """ObsPy's reader drops events of an unlisted type and is slow on a long list, hence our own.

    With `skip_faulty`, one unreadable event does not hide the others. `last_read` is left holding
    each event by its text, so that the next call need not read those that are unchanged.
    """
    root = parse_xml(data, source)
    if local_name(root) == "seiscomp":
        _as_quakeml_rt(root)
    elif local_name(root) != "quakeml":
        raise InputError(f"{source} is not QuakeML: its root element is <{local_name(root)}>")
    for parameters in root.iterfind("{*}eventParameters"):
        _nest(parameters)
    reports: list[Trigger | Deletion] = []
    last_read = {} if last_read is None else last_read
    known = last_read.copy()
    last_read.clear()
    for event in root.iterfind("{*}eventParameters/{*}event"):
        try:
            text = etree.tostring(event, with_tail=False)
            last_read[text] = known.get(text) or _report(
                event, f"{source}, line {event.sourceline}", needs_sound_mechanisms
            )
            reports.append(last_read[text])
        except InputError as error:
            if not skip_faulty:
                raise
            log.warning("skipping an event: %s", error)
    return reports


def trigger_of(event: Any) -> Trigger:
    """From an ObsPy event, by way of QuakeML so that it is read exactly as its file would be."""
    from obspy.core.event import Catalog
    from obspy.io.quakeml.core import Pickler

    # A reference that ObsPy has not resolved yet goes to the newest object with that id, and our
    # QuakeML repeats the ids of the origin and the magnitude.
    event.scope_resource_ids()
    try:
        document = Pickler().dumps(Catalog([event]))
    except Exception as error:  # ObsPy raises whatever an odd field happens to cause
        raise InputError(f"event: it cannot be written as QuakeML: {error}") from None
    report = _report(parse_xml(document, "event").find(".//{*}event"), "event")
    if isinstance(report, Deletion):
        raise InputError(f"event: its type is {DELETED!r}")
    return report


def _as_quakeml_rt(root: Element) -> None:
    """SeisComP keeps magnitudes inside origins, and depths in km. A file of origins alone gives one
    event for each."""
    for parameters in root.iterfind("{*}EventParameters"):
        namespace = parameters.tag.removesuffix("EventParameters")
        parameters.tag = namespace + "eventParameters"
        has_events = parameters.find("{*}event") is not None
        for origin in parameters.findall("{*}origin"):
            for magnitude in origin.findall("{*}magnitude"):
                for value in magnitude.iterfind("{*}magnitude"):
                    value.tag = namespace + "mag"
                etree.strip_elements(magnitude, "{*}originID")
                etree.SubElement(magnitude, namespace + "originID").text = origin.get("publicID")
                parameters.append(magnitude)
            for depth in origin.iterfind("{*}depth/{*}value"):
                with suppress(ValueError):  # reported when the event is read
                    depth.text = repr(float(depth.text or "") * 1e3)
            if not has_events:
                event = etree.SubElement(parameters, namespace + "event", origin.attrib)
                event.sourceline = origin.sourceline
                etree.SubElement(event, namespace + "originReference").text = origin.get("publicID")


def _nest(parameters: Element) -> None:
    """QuakeML-RT keeps origins, magnitudes, picks and mechanisms beside the events that refer to
    them. A centroid and its Mw go inside their mechanism, where no trigger is taken from."""
    kinds = "origin", "magnitude", "pick", "focalMechanism"
    by_id = {e.get("publicID"): e for kind in kinds for e in parameters.iterfind("{*}" + kind)}
    by_origin = defaultdict(list)
    for magnitude in parameters.iterfind("{*}magnitude"):
        by_origin[text_at(magnitude, "originID")].append(magnitude.get("publicID"))

    def named(event: Element, kind: str) -> list[str]:
        references = (each.text or "" for each in event.iterfind(f"{{*}}{kind}Reference"))
        return [
            text_at(event, f"preferred{kind[0].upper()}{kind[1:]}ID"),
            *map(str.strip, references),
        ]

    def copies(names: list[str]) -> list[Element]:
        return [deepcopy(by_id[name]) for name in dict.fromkeys(names) if name in by_id]

    for event in parameters.iterfind("{*}event") if by_id else ():
        origins = [name for name in named(event, "origin") if name in by_id]
        arrivals = (each for name in origins[:1] for each in by_id[name].iterfind("{*}arrival"))
        names = [*origins, *named(event, "magnitude"), *(m for o in origins for m in by_origin[o])]
        names += [text_at(arrival, "pickID") for arrival in arrivals]
        event.extend(copies([*names, *named(event, "focalMechanism")]))
        for mechanism in event.findall("{*}focalMechanism"):
            links = ("derivedOriginID", "momentMagnitudeID")
            mechanism.extend(copies([text_at(mechanism, f"momentTensor/{n}") for n in links]))


def _preferred(event: Element, kind: str, source: str) -> Element:
    wanted = text_at(event, f"preferred{kind.title()}ID")
    choices = event.findall(f"{{*}}{kind}")
    if wanted and choices and all(each.get("publicID") != wanted for each in choices):
        log.warning("%s: the preferred %s %s is missing, so another is taken", source, kind, wanted)
    return min(choices, key=lambda c: (c.get("publicID") != wanted, is_rejected(c)), default=None)


def _report(event: Element, source: str, needs_sound_mechanism: bool = False) -> Trigger | Deletion:
    public_id, event_type = event.get("publicID", "").strip(), text_at(event, "type").lower()
    if event_type.replace("_", " ") == DELETED:
        return Deletion(public_id=public_id)
    origin, magnitude = (_preferred(event, kind, source) for kind in ("origin", "magnitude"))
    if origin is None:
        raise InputError(f"{source}: the event has no origin")
    time, depth_m = time_at(origin, source), number_at(origin, "depth/value", source)
    return make_trigger(
        source,
        public_id=public_id,
        origin_id=origin.get("publicID", ""),
        magnitude_id="" if magnitude is None else magnitude.get("publicID", ""),
        time=time,
        latitude=number_at(origin, "latitude/value", source),
        longitude=number_at(origin, "longitude/value", source),
        depth_km=None if depth_m is None else depth_m / 1e3,
        magnitude=number_at(magnitude, "mag/value", source),
        magnitude_type=text_at(magnitude, "type"),
        event_type=event_type.replace("_", " "),
        description=text_at(event, "description/text"),
        agency=text_at(origin, "creationInfo/agencyID"),
        picks=_picks(event, origin, time, source),
        is_rejected=is_rejected(origin),
        mechanism=mechanism_if_sound(
            lambda: mechanism_in(event, magnitude, source), needs_sound_mechanism
        ),
    )


def _picks(event: Element, origin: Element, origin_time: float, source: str) -> list[Pick]:
    phases = {text_at(a, "pickID"): text_at(a, "phase") for a in origin.iterfind("{*}arrival")}
    picks = []
    for pick in event.iterfind("{*}pick"):
        name = phases.get(pick.get("publicID")) or text_at(pick, "phaseHint")
        phase, stream = _FIRST_ARRIVALS.get(name.upper()), pick.find("{*}waveformID")
        if phase and stream is not None and not is_rejected(pick):
            station = f"{stream.get('networkCode', '')}.{stream.get('stationCode', '')}"
            delay_s = round(time_at(pick, source) - origin_time, 4)
            polarity = _POLARITIES.get(text_at(pick, "polarity"), 0)
            is_emergent = text_at(pick, "onset") in _UNCLEAR_ONSETS
            picks.append(Pick(station, phase, delay_s, polarity, is_emergent))
    return picks


def event_ids(data: bytes, source: str) -> set[str]:
    """Also of the events that could not be read."""
    events = parse_xml(data, source).iterfind("{*}eventParameters/{*}event")
    return {event.get("publicID", "").strip() for event in events}
