"""A SeedLink 3 and 4 server for a tape."""

import io
import json
import math
import re
import select
import socketserver
import struct
from collections import defaultdict
from dataclasses import dataclass, field
from datetime import UTC, datetime
from fnmatch import fnmatchcase

import numpy as np
import obspy
from lxml import etree

from service.clock import as_datetime, parse_time
from service.ingest.waveforms.miniseed import Header
from service.replay.loopback import LoopbackServer
from service.replay.tape import Tape
from solvers.records.channel import station_of

_SOFTWARE = "SeedLink v3.1 (quaketensor replay) :: SLPROTO:4.0 SLPROTO:3.1"
_ORGANIZATION = "quaketensor replay"
_CAPABILITIES = ("dialup", "multistation", "window-extraction", "info:id", "info:streams")
_SELECTOR = re.compile(r"(!?)([\w?-]{2})?([\w?]{3})(?:\.([A-Z?]))?")
_RECORD_BYTES = 512
_IDLE_S = 0.02


@dataclass(frozen=True)
class Quirks:
    """Ways of real servers. By default it accepts any station's name, as ringserver does."""

    refuses_times: bool = False
    refused_stations: frozenset[str] = frozenset()
    has_one_start: bool = False
    """The earliest start time of a connection holds for all its stations."""
    hides_streams: bool = False


@dataclass
class _Subscription:
    """What a client asked of one station."""

    station: str = "*"
    include: list[str] = field(default_factory=list)
    exclude: list[str] = field(default_factory=list)
    first: int | None = None
    start: float = -math.inf
    end: float = math.inf

    def covers(self, channel: str) -> bool:
        stream = channel.split(".", 2)[2]
        return (
            fnmatchcase(station_of(channel), self.station)
            and any(fnmatchcase(stream, pattern) for pattern in self.include or ["*"])
            and not any(fnmatchcase(stream, pattern) for pattern in self.exclude)
        )


def _time(text: str) -> float:
    year, month, day, hour, minute, second = text.split(",")
    whole = datetime(int(year), int(month), int(day), int(hour), int(minute), tzinfo=UTC)
    return whole.timestamp() + float(second)


class _Session(socketserver.BaseRequestHandler):
    server: "SeedLinkReplay"

    def setup(self) -> None:
        self.tape, self.quirks = self.server.tape, self.server.quirks
        self.subscriptions: list[_Subscription] = []
        self.is_multistation = self.is_dialup = self.is_v4 = self.is_closed = False
        self.cursor: int | None = None
        self.by_channel: dict[str, list[_Subscription]] = {}

    def handle(self) -> None:
        pending = b""
        while not self.is_closed:
            if select.select([self.request], [], [], _IDLE_S)[0]:
                received = self.request.recv(1024)
                if not received or len(pending) > 1024:
                    return
                *lines, pending = re.split(rb"[\r\n]", pending + received)
                for words in filter(
                    None, (line.decode("latin-1").upper().split() for line in lines)
                ):
                    try:
                        self.request.sendall(self._obey(words[0], words[1:]))
                    except (ValueError, IndexError):
                        self.request.sendall(b"ERROR\r\n")
            if self.cursor is not None:
                self._send_due(self.cursor)

    def _obey(self, command: str, arguments: list[str]) -> bytes:
        if command == "HELLO":
            return f"{_SOFTWARE}\r\n{_ORGANIZATION}\r\n".encode()
        if command in ("SLPROTO", "USERAGENT"):
            self.is_v4 |= arguments == ["4.0"]
            return b"OK\r\n"
        if command == "INFO" and self.is_v4:
            identity = {"software": _SOFTWARE, "organization": _ORGANIZATION}
            return _packet_v4(b"JI", 0, "", json.dumps(identity).encode())
        if command == "INFO":
            return _info_packets(self.tape, "ID" if self.quirks.hides_streams else arguments[0])
        if command == "BYE":
            self.is_closed = True
            return b""
        if command == "END":
            return self._begin()
        if command == "STATION":
            self.is_multistation = True
            arguments = arguments[0].split("_")[::-1] if self.is_v4 else arguments
            name = f"{(*arguments, '*')[1]}.{arguments[0]}"
            if name in self.quirks.refused_stations:
                return b"ERROR UNAUTHORIZED not for you\r\n" if self.is_v4 else b"ERROR\r\n"
            self.subscriptions.append(_Subscription(name))
            return b"OK\r\n"
        if self.quirks.refuses_times and (command == "TIME" or (self.is_v4 and arguments[1:])):
            return b"ERROR UNSUPPORTED start times\r\n" if self.is_v4 else b"ERROR\r\n"
        if not self.subscriptions:
            self.subscriptions.append(_Subscription())
        self._refine(self.subscriptions[-1], command, arguments)
        return b"OK\r\n" if self.is_multistation or command == "SELECT" else self._begin()

    def _refine(self, subscription: _Subscription, command: str, arguments: list[str]) -> None:
        if command == "SELECT" and self.is_v4:
            location, *letters = arguments[0].partition(".")[0].lstrip("!").split("_")
            patterns = (
                subscription.exclude if arguments[0].startswith("!") else subscription.include
            )
            patterns.append(f"{location}.{''.join(letters) or '*'}")
        elif command == "DATA" and self.is_v4 and arguments:
            times = [parse_time(text) for text in arguments[1:]]
            subscription.start, subscription.end = (*times, *(-math.inf, math.inf)[len(times) :])
            is_all = arguments[0] == "ALL"
            subscription.first = (
                self.tape.count_before(subscription.start - 1e-6) if is_all else int(arguments[0])
            )
        elif command == "SELECT":
            for selector in arguments:
                if not (match := _SELECTOR.fullmatch(selector)):
                    raise ValueError(selector)
                location = {None: "*", "??": "*", "--": ""}.get(match[2], match[2])
                (subscription.exclude if match[1] else subscription.include).append(
                    f"{location}.{match[3]}"
                )
        elif command in ("DATA", "FETCH"):
            self.is_dialup |= command == "FETCH"
            subscription.first = int(arguments[0], 16) if arguments else None
        elif command == "TIME":
            subscription.start = _time(arguments[0])
            subscription.end = _time(arguments[1]) if arguments[1:] else math.inf
            subscription.first = self.tape.count_before(subscription.start - 1e-6)
        else:
            raise ValueError(command)

    def _begin(self) -> bytes:
        live = self.tape.count_before(self.tape.clock())
        earliest = min(self.subscriptions, key=lambda each: each.start)
        for subscription in self.subscriptions:
            if self.quirks.has_one_start:
                subscription.start, subscription.first = earliest.start, earliest.first
            subscription.first = (
                live if subscription.first is None else min(subscription.first, live)
            )
        self.cursor = min(subscription.first or 0 for subscription in self.subscriptions)
        return b""

    def _send_due(self, first: int) -> None:
        now = self.tape.clock()
        self.cursor = max(self.tape.count_before(now), first)
        due = enumerate(self.tape.records[first : self.cursor], start=first)
        packets = (self._packet(n, h, record) for n, (h, record) in due if self._wants(n, h))
        self.request.sendall(b"".join(packets))
        last = max(subscription.end for subscription in self.subscriptions)
        is_over = last < now and not any(
            header.start <= last and self._wants(self.cursor, header)
            for header, _ in self.tape.records[self.cursor :]
        )
        if self.is_dialup or is_over:
            self.request.sendall(b"END")
            self.cursor = None

    def _packet(self, number: int, header: Header, record: bytes) -> bytes:
        if not self.is_v4:
            return b"SL%06X" % (number % 2**24) + record
        kind = b"3D" if record.startswith(b"MS\x03") else b"2D"
        return _packet_v4(kind, number, station_of(header.channel).replace(".", "_"), record)

    def _wants(self, number: int, header: Header) -> bool:
        if header.channel not in self.by_channel:
            self.by_channel[header.channel] = [
                s for s in self.subscriptions if s.covers(header.channel)
            ]
        return any(
            number >= (subscription.first or 0)
            and header.end >= subscription.start
            and header.start <= subscription.end
            for subscription in self.by_channel[header.channel]
        )


def _packet_v4(kind: bytes, number: int, station: str, payload: bytes) -> bytes:
    sizes = struct.pack("<IQB", len(payload), number, len(station))
    return b"SE" + kind + sizes + station.encode() + payload


def _info_packets(tape: Tape, level: str) -> bytes:
    """XML, carried as text in miniSEED log records."""
    root = etree.Element("seedlink", software=_SOFTWARE, organization=_ORGANIZATION)
    if level == "CAPABILITIES":
        root.extend(etree.Element("capability", name=name) for name in _CAPABILITIES)
    elif level in ("STATIONS", "STREAMS"):
        stations: dict[str, dict[str, list[Header]]] = defaultdict(lambda: defaultdict(list))
        for header, _ in tape.recorded_since(-math.inf):
            stations[station_of(header.channel)][header.channel].append(header)
        for name, channels in sorted(stations.items()):
            network, code = name.split(".")
            station = etree.SubElement(root, "station", name=code, network=network, description="")
            for channel, headers in sorted(channels.items()) if level == "STREAMS" else ():
                location, code = channel.split(".")[2:]
                stream = etree.SubElement(
                    station, "stream", location=location, seedname=code, type="D"
                )
                for attribute, time in (
                    ("begin_time", headers[0].start),
                    ("end_time", headers[-1].end),
                ):
                    stream.set(attribute, f"{as_datetime(time):%Y/%m/%d %H:%M:%S}")
    text = np.frombuffer(etree.tostring(root, xml_declaration=True), "S1")
    output = io.BytesIO()
    trace = obspy.Trace(text.copy(), {"network": "SL", "station": "INFO", "channel": "INF"})
    trace.write(output, "MSEED", encoding="ASCII", reclen=_RECORD_BYTES)
    data = output.getvalue()
    return b"".join(
        (b"SLINFO *" if end < len(data) else b"SLINFO  ") + data[end - _RECORD_BYTES : end]
        for end in range(_RECORD_BYTES, len(data) + 1, _RECORD_BYTES)
    )


class SeedLinkReplay(LoopbackServer):
    def __init__(self, tape: Tape, port: int = 0, quirks: Quirks | None = None) -> None:
        super().__init__(tape, _Session, port)
        self.quirks = quirks or Quirks()
