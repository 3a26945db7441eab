"""SeisComP inventories, in which nearly every field is optional."""

import logging
import re
import warnings
from typing import Any

from lxml import etree
from obspy.core import inventory as described

# Private, but ObsPy has no public reader of less than a document. A test compares the two.
from obspy.io.seiscomp.inventory import _read_channel

from service.ingest.stations.described import UNPLACED, faulty_channel
from service.ingest.stations.xml_values import BadValueError, number_in, position_of, time_in
from service.xml import Element, local_name, parse_xml

log = logging.getLogger(__name__)

_POSITION = ("latitude", "longitude", "elevation")
_REPEATED = re.compile(r"(?<![\w.])(\d{1,2})\s*(\([^()]*\))")
_NUMBERS = ("depth", "azimuth", "dip", "gain", "gainFrequency")
_STREAM_DEFAULTS = {"sampleRateNumerator": "0", "sampleRateDenominator": "1"}


def read_seiscomp(data: bytes, source: str) -> Any:
    root = parse_xml(data, source)
    reader = _Reader(source, root)
    with warnings.catch_warnings(action="ignore"):
        networks = [
            described.Network(
                network.get("code", ""),
                [reader.station(network, each) for each in network.iterfind("{*}station")],
            )
            for network in root.iterfind("{*}Inventory/{*}network")
        ]
    return described.Inventory(networks, source="SeisComP inventory")


class _Reader:
    def __init__(self, source: str, root: Element) -> None:
        self._source, self._namespace = source, root.tag.removesuffix("seiscomp")
        self._register: dict[str, dict[str, Element]] = {
            "sensors": {},
            "dataloggers": {},
            "responses": {},
        }
        for element in root.iterfind("{*}Inventory/{*}*"):
            kind = "response" if local_name(element).startswith("response") else local_name(element)
            self._register.get(f"{kind}s", {})[element.get("publicID")] = element
        for element in root.iterfind("{*}Inventory/{*}responsePAZ"):
            self._spell_out(element)

    def _tag(self, name: str) -> str:
        return self._namespace + name

    def _fill(self, owner: Element, defaults: dict[str, str]) -> None:
        for name, text in defaults.items():
            if not owner.findtext(self._tag(name), "").strip():
                etree.strip_elements(owner, self._tag(name))
                etree.SubElement(owner, self._tag(name)).text = text

    def _spell_out(self, paz: Element) -> None:
        """`2(0,0)` is two roots. Without a normalisation, the gain holds at its own frequency."""
        for kind in "zeros", "poles":
            for roots in paz.iterfind(self._tag(kind)):
                roots.text = _REPEATED.sub(
                    lambda m: f"{m[2]} " * int(m[1]), roots.text or ""
                ).strip()
            count = paz.findtext(self._tag(kind), "").count("(")
            self._fill(paz, {f"numberOf{kind.title()}": str(count)})
        gain_hz = paz.findtext(self._tag("gainFrequency"), "").strip() or "1"
        self._fill(
            paz, {"type": "A", "normalizationFactor": "1", "normalizationFrequency": gain_hz}
        )

    def station(self, network: Element, element: Element) -> Any:
        name, position = f"{network.get('code')}.{element.get('code')}", tuple[float, ...](UNPLACED)
        dates = [None, None]
        try:
            position, dates = position_of(element, _POSITION), self._dates(element)
        except BadValueError as error:
            log.warning("%s, %s; %s is read without it", self._source, error, name)
        streams = element.iterfind("{*}sensorLocation/{*}stream")
        return described.Station(
            element.get("code", ""),
            *position,
            channels=[self._channel(name, each, position) for each in streams],
            start_date=dates[0],
            end_date=dates[1],
        )

    def _dates(self, element: Element) -> list[Any]:
        return [
            time_in(element, name, element.findtext(self._tag(name))) for name in ("start", "end")
        ]

    def _channel(self, station: str, stream: Element, position: tuple[float, ...]) -> Any:
        location, dates = stream.getparent(), [None, None]
        location.set("code", location.get("code", ""))
        try:
            dates, position = self._dates(stream), position_of(location, _POSITION, position)
            for name in _NUMBERS:
                number_in(stream.find(self._tag(name)))
            self._fill(stream, _STREAM_DEFAULTS)
            for longitude in location.iterfind(self._tag("longitude")):
                longitude.text = repr(position[1])
            channel = _read_channel(self._register, stream, self._tag)
            channel.latitude, channel.longitude, channel.elevation = position
            if (overall := channel.response.instrument_sensitivity) and not overall.input_units:
                overall.input_units = stream.findtext(self._tag("gainUnit"))
            return channel
        except BadValueError as error:
            fault = f"{self._source}, {error}"
        except Exception as error:  # ObsPy raises whatever a missing field happens to cause
            fault = f"{self._source}, line {stream.sourceline}: it cannot be read: {error!r}"
        name = f"{station}.{location.get('code')}.{stream.get('code', '')}"
        channel = faulty_channel(name, fault, position)
        channel.start_date, channel.end_date = dates
        return channel
