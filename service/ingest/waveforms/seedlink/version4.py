"""One session on the `seedlink-client` library: version 4 where the server has it, else 3; TLS;
records of any length; miniSEED 3."""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from pymseed import MS3Record, sourceid2nslc
from seedlink_client import SeedLink, SeedLinkError

from service import __version__
from service.clock import as_datetime
from service.config.fields import split_address
from service.config.sources import SeedLinkServer
from service.ingest.waveforms.miniseed import split_records
from service.ingest.waveforms.sds import LIBMSEED
from service.ingest.waveforms.seedlink.version3 import DEFAULT_PORT, Subscription
from service.ingest.waveforms.segments import Segment, encode_miniseed

_TLS_PORT = 18500
_STOP_CHECK_S = 0.25


class _Link(SeedLink):
    """The library has one start time for all stations, and takes a link that carries only
    keepalives for dead. Both are changed here through private methods, hence its pinned version."""

    def __init__(self, server: SeedLinkServer, subscriptions: Sequence[Subscription]) -> None:
        super().__init__(
            *split_address(server.address, _TLS_PORT if server.tls else DEFAULT_PORT),
            timeout=server.timeout_s,
            tls=server.tls,
            keepalive=server.timeout_s / 3,
            idle_timeout=float("inf"),
            clientname="quaketensor",
            clientversion=__version__,
        )
        self._closing = threading.Lock()
        self.heard_at, self.accepted = time.monotonic(), 0
        self._since = {f"{each.network}_{each.station}": each.since for each in subscriptions}
        for each in subscriptions:
            self.add_stream(f"{each.network}_{each.station}", list(each.selectors))

    def close(self) -> None:
        """The reader and the watcher may both close it at once."""
        with self._closing:
            super().close()

    def _send_command(self, command: Any) -> Any:
        if command.role == "data":
            since, is_v4 = as_datetime(self._since[command.stream_id]), self.protocol.value == "4"
            text = (
                f"DATA ALL {since:%Y-%m-%dT%H:%M:%SZ}"
                if is_v4
                else f"TIME {since:%Y,%m,%d,%H,%M,%S}"
            )
            command = replace(command, text=text)
            self.accepted += 1
        elif command.role == "select" and self.protocol.value == "4":
            # In version 4 the suffix names a format, and any miniSEED will do.
            command = replace(command, text=command.text.removesuffix(".D"))
        answer = super()._send_command(command)
        if answer is not None:
            self.heard_at = time.monotonic()
        return answer

    def _recv_frame(self) -> Any:
        frame = super()._recv_frame()
        self.heard_at = time.monotonic()
        return frame


def _as_miniseed_2(payload: bytes) -> list[bytes]:
    """The buffer holds version 2 only. What cannot be converted is passed on, to count as corrupt."""
    try:
        record = MS3Record.parse(payload, unpack_data=True)
        channel, counts = ".".join(sourceid2nslc(record.sourceid)), np.array(record.np_datasamples)
        segment = Segment(channel, record.starttime / 1e9, 1 / record.samprate, counts)
        lengths = [len(code) for code in channel.split(".")]
        if all(length <= most for length, most in zip(lengths, (2, 5, 2, 3), strict=True)):
            with LIBMSEED:
                return [each for _, each in split_records(encode_miniseed([segment]))]
    except Exception:  # two C libraries, each with errors of its own
        pass
    return [payload]


def stream_records(
    server: SeedLinkServer,
    subscriptions: Sequence[Subscription],
    stop: threading.Event,
    on_connect: Callable[[int], None],
) -> Iterator[bytes]:
    """As `version3.stream_records`."""
    link, is_over = _Link(server, subscriptions), threading.Event()

    def is_silent() -> bool:
        return time.monotonic() - link.heard_at > server.timeout_s

    def hang_up_when_due() -> None:
        while not is_over.wait(_STOP_CHECK_S):
            if stop.is_set() or is_silent():
                link.close()

    watcher = threading.Thread(target=hang_up_when_due, daemon=True)
    watcher.start()
    try:
        link.connect()
        link.negotiate()
        on_connect(link.accepted)
        for packet in () if stop.is_set() else link.collect(reconnect=False):
            if packet.payload_format == "3" or packet.payload.startswith(b"MS\x03"):
                yield from _as_miniseed_2(packet.payload)
            elif packet.payload_format == "2":
                yield packet.payload
        if not stop.is_set():
            raise SeedLinkError("the server ended the transfer")
    except Exception as error:  # closing from another thread fails a read in several ways
        if not stop.is_set():
            reason = f"no answer for {server.timeout_s:g} s" if is_silent() else str(error)
            raise OSError(reason) from None
    finally:
        is_over.set()
        watcher.join()
        link.close()
