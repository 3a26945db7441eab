"""One SeedLink 3 session, on ObsPy's connection class.

As shipped, that class does not notice a closed socket, cannot be stopped while it reads, sends no
keepalive on a silent link and decodes every packet. We keep its negotiation and framing and replace
its transport.
"""

import socket
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from obspy import UTCDateTime
from obspy.clients.seedlink.client.seedlinkconnection import SeedLinkConnection
from obspy.clients.seedlink.client.slstate import SLState
from obspy.clients.seedlink.seedlinkexception import SeedLinkException
from obspy.clients.seedlink.slpacket import SLPacket

from service.config.fields import split_address
from service.config.sources import SeedLinkServer

DEFAULT_PORT = 18000
CONNECT_TIMEOUT_S = 3.0
_STOP_CHECK_S = 0.25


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
        self._silence_s, self._stop = server.timeout_s, stop

    def connect(self) -> None:
        address = split_address(self.sladdr, DEFAULT_PORT)
        self.socket = socket.create_connection(address, CONNECT_TIMEOUT_S)
        self.socket.settimeout(_STOP_CHECK_S)
        self.say_hello()

    def is_connected(self, timeout: float = 1.0) -> bool:
        return self.socket is not None

    def negotiate_station(self, curstream: Any) -> None:
        self.begin_time = UTCDateTime(int(self.since[curstream.net, curstream.station]))
        super().negotiate_station(curstream)
        self.accepted += 1

    def update_stream(self, slpacket: Any) -> None:
        if slpacket.get_sequence_number() == -1:
            raise _Ended("lost the packet boundaries; are the records longer than 512 bytes?")

    def send_data(self, sendbytes: bytes, code: str, resplen: int) -> bytes:
        try:
            self.socket.sendall(sendbytes)
        except OSError as error:
            raise _Ended(str(error)) from None
        lines = 0 if resplen <= 0 else 2 if sendbytes.startswith(b"HELLO") else 1
        answer = b""
        while answer.count(b"\r\n") < lines and len(answer) < resplen:
            answer += self.receive_data(resplen, code)
        return answer

    def receive_data(self, maxbytes: int, code: str) -> bytes:
        started = time.monotonic()
        while not self._stop.is_set():
            try:
                if data := self.socket.recv(maxbytes):
                    return bytes(data)
                raise _Ended("the server closed the connection")
            except TimeoutError:
                self._on_silence(time.monotonic() - started)
            except OSError as error:
                raise _Ended(str(error)) from None
        raise _Ended("stopped")

    def _on_silence(self, silent_s: float) -> None:
        if silent_s > self._silence_s:
            raise _Ended(f"no answer for {self._silence_s:g} s")
        is_streaming = self.state.state == SLState.SL_DATA
        if silent_s > self._silence_s / 3 and is_streaming and not self.state.expect_info:
            self.send_data(b"INFO ID\r", self.sladdr, 0)
            self.state.expect_info, self.state.query_mode = True, SLState.KEEP_ALIVE_QUERY


def stream_records(
    server: SeedLinkServer,
    subscriptions: Sequence[Subscription],
    stop: threading.Event,
    on_connect: Callable[[int], None],
) -> Iterator[bytes]:
    """Raw records, until OSError says why the session ended. `on_connect` is told how many
    stations the server accepted."""
    connection = _Connection(server, stop)
    for each in subscriptions:
        connection.add_stream(each.network, each.station, " ".join(each.selectors), -1, None)
        connection.since[each.network, each.station] = each.since
    try:
        connection.connect()
        connection.config_link()
        connection.state.state = SLState.SL_DATA
        on_connect(connection.accepted)
        while not stop.is_set():
            packet = connection.collect()
            if isinstance(packet, SLPacket):
                yield bytes(packet.msrecord)
            elif packet is not None:
                raise _Ended("the server ended the transfer")
    except _Ended as reason:
        raise OSError(str(reason)) from None
    except SeedLinkException as error:
        raise OSError(error.value) from None
    finally:
        connection.disconnect()
