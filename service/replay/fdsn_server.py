"""FDSN event, station and dataselect services for a tape."""

import math
import re
from collections.abc import Mapping
from fnmatch import fnmatchcase
from functools import cache
from http.server import BaseHTTPRequestHandler
from typing import Any
from urllib.parse import parse_qsl, urlsplit

from obspy import Inventory, UTCDateTime

from service.clock import parse_time
from service.config.schema import PublisherSettings
from service.ingest.catalogs.event_service import query_ids
from service.ingest.catalogs.triggers import Trigger, event_id_of
from service.publish.formats.quakeml.feed import event_element, merged_quakeml
from service.publish.formats.quakeml.solution import Identity, trigger_quakeml
from service.publish.formats.stationxml import written
from service.replay.loopback import LoopbackServer
from service.replay.tape import Tape
from service.web.routes.wadl import BOX_PARAMETERS, EVENT_PARAMETERS, TIME_PARAMETERS, wadl
from solvers.earth.geometry import KM_PER_DEGREE, Place, path_between

Query = Mapping[str, str]

_CODES = ("network", "station", "location", "channel")
_STREAM_PARAMETERS = {**TIME_PARAMETERS, **dict.fromkeys(_CODES, "string")}
_PARAMETERS = {
    "event": EVENT_PARAMETERS,
    "station": {**_STREAM_PARAMETERS, **BOX_PARAMETERS, "level": "string"},
    "dataselect": _STREAM_PARAMETERS,
}
_SHORT_NAMES = {"net": "network", "sta": "station", "loc": "location", "cha": "channel"}
_SHORT_NAMES |= {"start": "starttime", "end": "endtime"}


def _span(query: Query) -> tuple[float, float]:
    start, end = query.get("starttime"), query.get("endtime")
    return parse_time(start) if start else -math.inf, parse_time(end) if end else math.inf


def _within(query: Query, name: str, value: float | None) -> bool:
    low, high = float(query.get(f"min{name}", "-inf")), float(query.get(f"max{name}", "inf"))
    return math.isinf(low) and math.isinf(high) if value is None else low <= value <= high


def _is_in_area(query: Query, place: Place) -> bool:
    centre = Place(float(query.get("latitude", 0)), float(query.get("longitude", 0)))
    return (
        _within(query, "latitude", place.latitude)
        and _within(query, "longitude", place.longitude)
        and _within(query, "radius", path_between(centre, place).distance_km / KM_PER_DEGREE)
    )


def _has_codes(query: Query, codes: list[str]) -> bool:
    return all(
        any(fnmatchcase(code, pattern.strip("-")) for pattern in query.get(name, "*").split(","))
        for name, code in zip(_CODES, codes, strict=True)
    )


def _events(tape: Tape, query: Query) -> bytes:
    start, end = _span(query)

    def is_wanted(trigger: Trigger) -> bool:
        return (
            query.get("eventid") in (None, trigger.public_id, query_ids(trigger.public_id)[0])
            and start <= trigger.time <= end
            and _is_in_area(query, trigger.place)
            and _within(query, "depth", trigger.depth_km)
            and _within(query, "magnitude", trigger.magnitude)
        )

    order = query.get("orderby", "time")
    triggers = sorted(
        filter(is_wanted, tape.announced()),
        key=lambda t: t.time if order.startswith("time") else t.magnitude or 0,
        reverse=not order.endswith("-asc"),
    )
    publisher = PublisherSettings()
    documents = [trigger_quakeml(t, Identity(publisher, event_id_of(t), 0, 0)) for t in triggers]
    elements = [event_element(document.decode()) for document in documents]
    return merged_quakeml(elements, publisher) if elements else b""


def _stations(tape: Tape, query: Query) -> bytes:
    start, end = (UTCDateTime(time) if math.isfinite(time) else None for time in _span(query))
    networks = []
    for inventory in tape.inventories:
        for network in inventory.select(starttime=start, endtime=end):  # a shallow copy
            for station in network:
                station.channels = [c for c in station if _is_wanted(query, network, station, c)]
            network.stations = [station for station in network if station.channels]
            networks += [network] if network.stations else []
    selected = Inventory(networks, source="quaketensor replay")
    return written(selected, query.get("level", "station")) if networks else b""


def _is_wanted(query: Query, network: Any, station: Any, channel: Any) -> bool:
    codes = [network.code, station.code, channel.location_code, channel.code]
    return _has_codes(query, codes) and _is_in_area(
        query, Place(channel.latitude, channel.longitude)
    )


def _waveforms(tape: Tape, queries: list[Query]) -> bytes:
    spans = [_span(query) for query in queries]

    @cache
    def spans_of(channel: str) -> list[tuple[float, float]]:
        return [s for s, q in zip(spans, queries, strict=True) if _has_codes(q, channel.split("."))]

    chosen = [
        (header, record)
        for header, record in tape.recorded_since(min(start for start, _ in spans))
        if any(
            header.end >= start and header.start <= end for start, end in spans_of(header.channel)
        )
    ]
    return b"".join(record for _, record in sorted(chosen))


class FdsnHandler(BaseHTTPRequestHandler):
    server: "FdsnReplay"

    def do_GET(self) -> None:
        parts = urlsplit(self.path)
        pairs = parse_qsl(parts.query, keep_blank_values=True)
        self._answer(parts.path, [{_SHORT_NAMES.get(key, key): value for key, value in pairs}])

    def do_POST(self) -> None:
        body = self.rfile.read(int(self.headers.get("Content-Length", 0))).decode("latin-1")
        rows = [line.split() for line in body.splitlines() if line.strip() and "=" not in line]
        if "/dataselect/" not in self.path or not rows or any(len(row) != 6 for row in rows):
            self.reply(400, b"only dataselect takes a POST, of lines: NET STA LOC CHA START END")
            return
        names = [*_CODES, *TIME_PARAMETERS]
        self._answer(self.path, [dict(zip(names, row, strict=True)) for row in rows])

    def _answer(self, path: str, queries: list[Query]) -> None:
        match = re.fullmatch(r"/fdsnws/(event|station|dataselect)/1/(query|version|.*\.wadl)", path)
        if match is None:
            self.reply(404, b"not found")
        elif match[2] == "version":
            self.reply(200, b"1.1.0")
        elif match[2] != "query":
            base_url = f"{self.server.url}/fdsnws/{match[1]}/1/"
            self.reply(200, wadl(base_url, _PARAMETERS[match[1]]), "application/xml")
        else:
            try:
                self._query(match[1], queries)
            except ValueError as error:
                self.reply(400, str(error).encode())

    def _query(self, service: str, queries: list[Query]) -> None:
        tape = self.server.tape
        if service == "dataselect":
            content, kind = _waveforms(tape, queries), "application/vnd.fdsn.mseed"
        else:
            content = (_events if service == "event" else _stations)(tape, queries[0])
            kind = "application/xml"
        self.reply(200 if content else 204, content, kind)

    def reply(self, status: int, content: bytes, kind: str = "text/plain") -> None:
        self.send_response(status)
        self.send_header("Content-Type", kind)
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        self.wfile.write(content)

    def log_message(self, format: str, *args: Any) -> None:
        """Requests are not worth a line each."""


class FdsnReplay(LoopbackServer):
    def __init__(self, tape: Tape, port: int = 0, handler: type[FdsnHandler] = FdsnHandler) -> None:
        super().__init__(tape, handler, port)
        self.url = f"http://{self.address}"
