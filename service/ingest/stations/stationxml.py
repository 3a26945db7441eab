"""StationXML, read channel by channel so that a bad value costs no more than that."""

import io
import logging
import warnings
from typing import Any

from lxml import etree
from obspy import read_inventory
from obspy.core import inventory as described

# Private, but ObsPy has no public reader of less than a document. A test compares the two.
from obspy.io.stationxml.core import _read_channel, _read_response

from service.errors import InputError
from service.ingest.stations.described import (
    UNPLACED,
    check_epoch_count,
    faulty_channel,
    stated_azimuth_deg,
)
from service.ingest.stations.xml_values import (
    BadValueError,
    check_numbers,
    number_in,
    position_of,
    time_in,
)
from service.xml import Element, local_name, parse_xml

log = logging.getLogger(__name__)

_POSITION = ("Latitude", "Longitude", "Elevation")
_DATES = ("startDate", "endDate")
_IN_RESPONSES = (
    *("Real", "Imaginary", "Value", "Frequency", "NormalizationFactor", "NormalizationFrequency"),
    *("Amplitude", "Phase", "Numerator", "Denominator", "Coefficient", "InputSampleRate"),
)


def read_stationxml(data: bytes, source: str, keep_fir: bool = False) -> Any:
    """An ObsPy inventory. FIR coefficients are most of a file, and we never use them. Channels
    whose responses are the same share one."""
    check_epoch_count(data.count(b"<Channel "), source)
    root = parse_xml(data, source)
    if local_name(root) != "FDSNStationXML":
        raise InputError(f"{source} is not StationXML: its root element is <{local_name(root)}>")
    if not keep_fir:
        etree.strip_elements(root, "{*}NumeratorCoefficient")
        for stage in root.findall(".//{*}Coefficients"):
            if stage.find("{*}Denominator") is None:
                etree.strip_elements(stage, "{*}Numerator")
    reader = _Reader(source, root.tag.removesuffix("FDSNStationXML"))
    with warnings.catch_warnings(action="ignore"):
        stations = [
            [
                reader.station(network.get("code", ""), each)
                for each in network.findall("{*}Station")
            ]
            for network in root.iterfind("{*}Network")
        ]
        etree.strip_elements(root, "{*}Station")
        try:
            inventory = read_inventory(io.BytesIO(etree.tostring(root)), "STATIONXML")
        except Exception as error:  # ObsPy raises whatever a missing element happens to cause
            raise InputError(f"{source} is not valid StationXML: {error!r}") from None
    for network, own in zip(inventory, stations, strict=True):
        network.stations = own
    return inventory


def _errors(value: Element) -> dict[str, str]:
    stated = {} if value is None else value.attrib
    return {name: stated[name] for name in ("plusError", "minusError") if name in stated}


class _Reader:
    def __init__(self, source: str, namespace: str) -> None:
        self._source, self._namespace = source, namespace
        self._responses: dict[bytes, Any] = {}

    def _tag(self, name: str) -> str:
        return self._namespace + name

    def station(self, network: str, element: Element) -> Any:
        """What is wrong with a station does no harm to channels that say it themselves."""
        code, position, dates = element.get("code", ""), tuple[float, ...](UNPLACED), [None, None]
        try:
            position = position_of(element, _POSITION)
            dates = [time_in(element, name, element.get(name)) for name in _DATES]
        except BadValueError as error:
            log.warning("%s, %s; %s.%s is read without it", self._source, error, network, code)
        members = element.findall("{*}Channel")
        return described.Station(
            code,
            *position,
            channels=[self._channel(f"{network}.{code}", each, position) for each in members],
            site=described.Site(element.findtext("{*}Site/{*}Name", "")),
            start_date=dates[0],
            end_date=dates[1],
        )

    def _channel(self, station: str, element: Element, position: tuple[float, ...]) -> Any:
        name = f"{station}.{element.get('locationCode', '')}.{element.get('code', '')}"
        dates = [None, None]
        try:
            dates = [time_in(element, each, element.get(each)) for each in _DATES]
            position = position_of(element, _POSITION, position)
            return self._sound_channel(element, position)
        except BadValueError as error:
            fault = f"{self._source}, {error}"
        except Exception as error:  # as above
            fault = f"{self._source}, line {element.sourceline}: it cannot be read: {error!r}"
        channel = faulty_channel(name, fault, position)
        channel.start_date, channel.end_date = dates
        return channel

    def _sound_channel(self, element: Element, position: tuple[float, ...]) -> Any:
        """ObsPy drops a channel that lacks a coordinate, and refuses a negative azimuth."""
        values: dict[str, float | None] = dict(zip(_POSITION, position, strict=True))
        for name in "Depth", "Azimuth", "Dip", "SampleRate":
            values[name] = number_in(element.find(self._tag(name)))
        values["Depth"] = values["Depth"] or 0.0
        values["Azimuth"] = stated_azimuth_deg(values["Azimuth"])
        errors = {name: _errors(element.find(self._tag(name))) for name in values}
        etree.strip_elements(element, *map(self._tag, values))
        for name, value in values.items():
            if value is not None:
                etree.SubElement(element, self._tag(name), errors[name]).text = repr(value)
        element.set("locationCode", element.get("locationCode", ""))
        channel = _read_channel(element, self._tag, "channel")
        if (response := element.find(self._tag("Response"))) is not None:
            channel.response = self._response(response)
        return channel

    def _response(self, element: Element) -> Any:
        key = etree.tostring(element, with_tail=False)
        if key not in self._responses:
            check_numbers(element, _IN_RESPONSES)
            response = _read_response(element, self._tag)
            response._attempt_to_fix_units()
            self._responses[key] = response
        return self._responses[key]
