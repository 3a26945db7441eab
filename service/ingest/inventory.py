"""Channels by epoch, read from StationXML."""

import io
import math
import warnings
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import Any

from lxml import etree
from obspy.io.stationxml.core import _read_stationxml

from service.errors import InputError
from service.ingest.responses import convert_response
from service.xml import local_name, parse_xml
from solvers.earth.geometry import Place
from solvers.records.channel import Channel, Exclusion, Reason, UnusableError

MAX_METADATA_BYTES = 2**30

_NOMINAL_ORIENTATIONS = {"Z": (0.0, -90.0), "N": (0.0, 0.0), "E": (90.0, 0.0)}


@dataclass(frozen=True)
class Epoch:
    """`channel` is an exclusion if the metadata cannot be used."""

    id: str
    start: float
    end: float
    place: Place
    channel: Channel | Exclusion


@dataclass
class Inventory:
    """Sources in order of precedence. Within one, the latest of overlapping epochs holds."""

    sources: Sequence[Sequence[Epoch]] = ()
    _epochs: dict[str, list[Epoch]] = field(init=False)

    def __post_init__(self) -> None:
        self._epochs = defaultdict(list)
        for source in self.sources:
            for epoch in sorted(source, key=lambda each: -each.start):
                self._epochs[epoch.id].append(epoch)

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
    root = parse_xml(data, source)
    if local_name(root) != "FDSNStationXML":
        raise InputError(f"{source} is not StationXML: its root element is <{local_name(root)}>")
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


def epochs_of(inventory: Any) -> list[Epoch]:
    return [
        _epoch(f"{network.code}.{station.code}.{channel.location_code}.{channel.code}", channel)
        for network in inventory
        for station in network
        for channel in station
    ]


def _epoch(channel_id: str, stated: Any) -> Epoch:
    channel_id = channel_id.replace(".--.", "..").replace(" ", "")
    place = Place(float(stated.latitude), float(stated.longitude))
    start = stated.start_date.timestamp if stated.start_date else -math.inf
    end = stated.end_date.timestamp if stated.end_date else math.inf
    try:
        channel = Channel(
            channel_id,
            place,
            float(stated.elevation or 0) / 1e3,
            *_orientation_deg(stated),
            float(stated.sample_rate or math.inf),
            convert_response(stated.response),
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
