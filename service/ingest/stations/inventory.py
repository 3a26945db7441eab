"""Channels by epoch, read from StationXML."""

import io
import math
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import Any

from lxml import etree
from obspy.io.stationxml.core import _read_stationxml

from service.errors import InputError
from service.ingest.stations.responses import NO_RESPONSE, convert_response, in_ground_motion
from service.xml import Element, local_name, parse_xml
from solvers.earth.geometry import Place
from solvers.records.channel import Channel, Exclusion, Reason, UnusableError

MAX_METADATA_BYTES = 2**30
MAX_CHANNEL_EPOCHS = 200_000

_NOMINAL_ORIENTATIONS = {"Z": (0.0, -90.0), "N": (0.0, 0.0), "E": (90.0, 0.0)}


@dataclass(frozen=True)
class Epoch:
    """`channel` is an exclusion if the metadata cannot be used."""

    id: str
    start: float
    end: float
    place: Place
    channel: Channel | Exclusion

    @property
    def lacks_response(self) -> bool:
        return isinstance(self.channel, Exclusion) and self.channel.detail == NO_RESPONSE


@dataclass
class Inventory:
    """Sources in order of precedence. Within one, the latest of overlapping epochs holds.

    An epoch without a response yields to any that has one.
    """

    sources: Sequence[Sequence[Epoch]] = ()
    _epochs: dict[str, list[Epoch]] = field(init=False)

    def __post_init__(self) -> None:
        self._epochs = defaultdict(list)
        for source in self.sources:
            for epoch in sorted(source, key=lambda each: -each.start):
                self._epochs[epoch.id].append(epoch)
        for epochs in self._epochs.values():
            epochs.sort(key=lambda epoch: epoch.lacks_response)

    def at(self, time: float) -> list[Epoch]:
        valid = (
            next((epoch for epoch in epochs if epoch.start <= time < epoch.end), None)
            for epochs in self._epochs.values()
        )
        return [epoch for epoch in valid if epoch]

    def channels_open_after(self, time: float) -> list[str]:
        return [name for name, epochs in self._epochs.items() if any(e.end > time for e in epochs)]

    def __len__(self) -> int:
        return len(self._epochs)


def matches(channel_id: str, patterns: Iterable[str]) -> bool:
    return any(fnmatchcase(channel_id.upper(), pattern) for pattern in patterns)


def read_stationxml(data: bytes, source: str, keep_fir: bool = False) -> Any:
    """An ObsPy inventory. FIR coefficients are most of a file, and we never use them."""
    check_epoch_count(data.count(b"<Channel "), source)
    root = parse_xml(data, source)
    if local_name(root) != "FDSNStationXML":
        raise InputError(f"{source} is not StationXML: its root element is <{local_name(root)}>")
    _repair_coordinates(root, source)
    if not keep_fir:
        etree.strip_elements(root, "{*}NumeratorCoefficient")
        for stage in root.findall(".//{*}Coefficients"):
            if stage.find("{*}Denominator") is None:
                etree.strip_elements(stage, "{*}Numerator")
    try:
        with warnings.catch_warnings(action="ignore"):
            return _read_stationxml(io.BytesIO(etree.tostring(root)))
    except Exception as error:  # ObsPy raises whatever a missing element happens to cause
        raise InputError(f"{source} is not valid StationXML: {error!r}") from None


def check_epoch_count(count: int, source: str) -> None:
    if count > MAX_CHANNEL_EPOCHS:
        raise InputError(f"{source} has {count} channel epochs; the limit is {MAX_CHANNEL_EPOCHS}")


def _repair_coordinates(root: Element, source: str) -> None:
    """ObsPy drops a channel that lacks a coordinate, and refuses longitudes beyond 180."""
    for station in root.iterfind("{*}Network/{*}Station"):
        namespace = station.tag.removesuffix("Station")
        for owner in station, *station.iterfind("{*}Channel"):
            for name, limit in ("Latitude", 90), ("Longitude", 360), ("Elevation", 0), ("Depth", 0):
                element = owner.find(namespace + name)
                if element is None and not (owner is station and name == "Depth"):
                    element = etree.SubElement(owner, namespace + name)
                if element is None:
                    continue
                stated = (element.text or "").strip() or station.findtext(namespace + name) or ""
                try:
                    value = float(stated or ("nan" if limit else 0))
                except ValueError:
                    value = math.nan
                if limit and not abs(value) <= limit:
                    raise InputError(
                        f"{source}, line {element.sourceline or owner.sourceline}: "
                        f"the {name.lower()} of {station.get('code')} is {stated!r}"
                    )
                value = wrapped_longitude(value) if name == "Longitude" else value
                element.text = repr(value if math.isfinite(value) else 0.0)


def wrapped_longitude(longitude: float) -> float:
    """From 0 to 360 degrees, as some write it, into -180 to 180."""
    return (longitude + 180) % 360 - 180 if 180 < abs(longitude) <= 360 else longitude


def channels_of(inventory: Any) -> Iterator[tuple[str, Any, Any]]:
    """The id, the station and the channel of each epoch in an ObsPy inventory."""
    for network in inventory:
        for station in network:
            for channel in station:
                codes = network.code, station.code, channel.location_code, channel.code
                yield plain_id(".".join(code or "" for code in codes)), station, channel


def plain_id(channel_id: str) -> str:
    """A blank location code has several spellings."""
    return channel_id.replace(" ", "").replace(".--.", "..").replace(".??.", "..")


def epochs_of(inventory: Any, unit: str | None = None) -> list[Epoch]:
    """With a `unit`, for records that are in that unit of ground motion and not in counts."""
    return [_epoch(channel_id, channel, unit) for channel_id, _, channel in channels_of(inventory)]


def _epoch(channel_id: str, stated: Any, unit: str | None) -> Epoch:
    place = Place(float(stated.latitude), float(stated.longitude))
    start = stated.start_date.timestamp if stated.start_date else -math.inf
    end = stated.end_date.timestamp if stated.end_date else math.inf
    try:
        response = (
            in_ground_motion(unit, stated.response, stated.code)
            if unit
            else convert_response(stated.response)
        )
        channel = Channel(
            channel_id,
            place,
            float(stated.elevation or 0) / 1e3,
            *_orientation_deg(stated),
            float(stated.sample_rate or math.inf),
            response,
        )
    except UnusableError as error:
        return Epoch(channel_id, start, end, place, error.about(channel_id))
    return Epoch(channel_id, start, end, place, channel)


def _orientation_deg(stated: Any) -> tuple[float, float]:
    """The letters Z, N and E stand in only for what the metadata leave out."""
    azimuth, dip = _NOMINAL_ORIENTATIONS.get(stated.code[-1:], (None, 0.0))
    dip = dip if stated.dip is None else float(stated.dip)
    azimuth = azimuth if stated.azimuth is None else float(stated.azimuth)
    if azimuth is None and abs(dip) != 90:
        raise UnusableError(Reason.BAD_METADATA, "the channel has no azimuth")
    if stated.code.endswith("Z") and abs(dip) < 45:
        raise UnusableError(Reason.BAD_METADATA, f"a vertical channel has a dip of {dip:g}")
    return azimuth or 0.0, dip
