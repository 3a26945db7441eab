"""One SeedLink 3 session, negotiated by ObsPy's connection class.

As shipped, that class does not notice a closed socket, cannot be stopped while it reads, sends no
keepalive on a silent link, and takes every record for 512 bytes long. We keep its negotiation, and
replace its transport and its framing.
"""

import contextlib
import logging
import re
import socket
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from obspy import UTCDateTime
from obspy.clients.seedlink.client.seedlinkconnection import SeedLinkConnection
from obspy.clients.seedlink.seedlinkexception import SeedLinkException

from service.config.fields import split_address
from service.config.sources import SeedLinkServer
from service.errors import InputError
from service.ingest.stations.described import plain_id
from service.ingest.waveforms.miniseed import stated_length, text_of
from service.ingest.waveforms.seedlink.converting import as_miniseed_2
from service.ingest.waveforms.seedlink.liveness import Liveness, probe_when_idle
from service.xml import parse_xml

log = logging.getLogger(__name__)

DEFAULT_PORT = 18000
CONNECT_TIMEOUT_S = 3.0
NO_BACKFILL = "SeedLink %s refuses start times, so what is missed while disconnected stays missing"

_STOP_CHECK_S = 0.25
_PACKET = re.compile(rb"SL(?:[0-9A-Fa-f]{6}|INFO[ *]{2})")
_SIGNATURE_BYTES, _TELLING_BYTES = 8, 128  # no record is shorter
_LONGEST_RECORD_BYTES = 2**17
_CHUNK_BYTES = 2**16
_LONGEST_INFO_BYTES = 2**26


@dataclass(frozen=True)
class Subscription:
    """Resuming is by time: after a server has lost its ring, sequence numbers skip data."""

    network: str
    station: str
    selectors: tuple[str, ...]
    since: float


class _Ended(BaseException):
    """Not an Exception, so that it passes ObsPy's handlers, which would retry or swallow it."""


class _Connection(SeedLinkConnection):
    def __init__(self, server: SeedLinkServer, stop: threading.Event) -> None:
        super().__init__()
        self.sladdr, self.netto, self.netdly = server.address, 0, 0
        self.socket: Any = None
        self.since: dict[tuple[str, str], float] = {}
        self.accepted = 0
        self.liveness, self._refuses_times = Liveness(server.timeout_s), False
        self._silence_s, self._stop, self._unread = server.timeout_s, stop, bytearray()

    def connect(self) -> None:
        address = split_address(self.sladdr, DEFAULT_PORT)
        self.socket = socket.create_connection(address, CONNECT_TIMEOUT_S)
        self.socket.settimeout(_STOP_CHECK_S)
        probe_when_idle(self.socket, self._silence_s)
        self.say_hello()

    def is_connected(self, timeout: float = 1.0) -> bool:
        return self.socket is not None

    def negotiate_station(self, curstream: Any) -> None:
        self.begin_time = UTCDateTime(int(self.since[curstream.net, curstream.station]))
        super().negotiate_station(curstream)
        self.accepted += 1

    def send_data(self, sendbytes: bytes, code: str, resplen: int) -> bytes:
        try:
            self.socket.sendall(sendbytes)
        except OSError as error:
            raise _Ended(str(error)) from None
        lines = 0 if resplen <= 0 else 2 if sendbytes.startswith(b"HELLO") else 1
        answer = b""
        while answer.count(b"\r\n") < lines and len(answer) < resplen:
            answer += self.receive_data(resplen, code)
        if sendbytes.startswith(b"TIME") and answer.startswith(b"ERROR"):
            if not self._refuses_times:
                log.warning(NO_BACKFILL, self.sladdr)
            self._refuses_times = True
            return self.send_data(b"DATA\r", code, resplen)
        return b"ERROR\r\n" if answer.startswith(b"ERROR") else answer  # ObsPy knows no other form

    def receive_data(self, maxbytes: int, code: str) -> bytes:
        self.liveness.hear()  # the time since the last read was ours, not the server's
        while not self._stop.is_set():
            try:
                if data := self.socket.recv(maxbytes):
                    return bytes(data)
                raise _Ended("the server closed the connection")
            except TimeoutError as error:
                if error.errno or self.liveness.is_dead():  # with a number, TCP has given up
                    raise _Ended(f"no answer for {self._silence_s:g} s") from None
                if self.liveness.take_turn_to_ask():
                    self.send_data(b"INFO ID\r", code, 0)
            except OSError as error:
                raise _Ended(str(error)) from None
        raise _Ended("stopped")

    def _await(self, count: int) -> None:
        while len(self._unread) < count:
            if re.fullmatch(rb"END|ERROR.*\r\n", self._unread):
                raise _Ended("the server ended the transfer")
            self._unread += self.receive_data(_CHUNK_BYTES, self.sladdr)

    def packets(self) -> Iterator[tuple[bytes, bytes]]:
        """Each signature, with the record that follows at the length that it states. After a damaged
        one, the next signature is looked for."""
        unread, skipped = self._unread, 0
        while True:
            self._await(_SIGNATURE_BYTES + _TELLING_BYTES)
            if not _PACKET.match(unread):
                found = _PACKET.search(unread)
                step = found.start() if found else len(unread) - _SIGNATURE_BYTES
                del unread[:step]
                if (skipped := skipped + step) > _LONGEST_RECORD_BYTES:
                    raise _Ended("what the server sends are no SeedLink packets")
                continue
            length, skipped = stated_length(bytes(unread[_SIGNATURE_BYTES:512])), 0
            is_known = 0 < length <= _LONGEST_RECORD_BYTES
            end = _SIGNATURE_BYTES + (length if is_known else _TELLING_BYTES)
            self._await(end)
            packet = bytes(unread[:end])
            del unread[:end]
            yield packet[:_SIGNATURE_BYTES], packet[_SIGNATURE_BYTES:]


@contextlib.contextmanager
def _connected(server: SeedLinkServer, stop: threading.Event) -> Iterator[_Connection]:
    connection = _Connection(server, stop)
    try:
        connection.connect()
        yield connection
    except _Ended as reason:
        if not stop.is_set():
            raise OSError(str(reason)) from None
    except SeedLinkException as error:
        raise OSError(error.value) from None
    finally:
        connection.disconnect()


def stream_records(
    server: SeedLinkServer,
    subscriptions: Sequence[Subscription],
    stop: threading.Event,
    on_connect: Callable[[int], None],
) -> Iterator[bytes]:
    """Raw records, until OSError says why the session ended. `on_connect` is told how many
    stations the server accepted."""
    with _connected(server, stop) as connection:
        for each in subscriptions:
            connection.add_stream(each.network, each.station, " ".join(each.selectors), -1, None)
            connection.since[each.network, each.station] = each.since
        connection.config_link()
        connection.liveness.is_streaming = True
        on_connect(connection.accepted)
        for signature, record in connection.packets():
            if not signature.startswith(b"SLINFO"):
                yield from as_miniseed_2(record)
            if stop.is_set():
                return


def listed_channels(server: SeedLinkServer) -> set[str]:
    """What the server says that it holds. Raises OSError if it does not say."""
    text = bytearray()
    with _connected(server, threading.Event()) as connection:
        connection.send_data(b"INFO STREAMS\r", server.address, 0)
        for signature, record in connection.packets():
            text += text_of(record)
            if not signature.endswith(b"*") or len(text) > _LONGEST_INFO_BYTES:
                break
    try:
        stations = parse_xml(bytes(text), "INFO STREAMS").iterfind("station")
    except InputError as error:
        raise OSError(str(error)) from None
    return {
        plain_id(f"{s.get('network')}.{s.get('name')}.{c.get('location', '')}.{c.get('seedname')}")
        for s in stations
        for c in s.iterfind("stream")
    }
