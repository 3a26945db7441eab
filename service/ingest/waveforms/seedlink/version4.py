"""One session on the `seedlink-client` library: version 4 where the server has it, else 3; TLS;
records of any length; miniSEED 3."""

import logging
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from seedlink_client import SeedLink, SeedLinkError

from service import __version__
from service.clock import as_datetime
from service.config.fields import split_address
from service.config.sources import SeedLinkServer
from service.ingest.waveforms.seedlink.converting import as_miniseed_2
from service.ingest.waveforms.seedlink.liveness import Liveness, probe_when_idle
from service.ingest.waveforms.seedlink.version3 import DEFAULT_PORT, NO_BACKFILL, Subscription

log = logging.getLogger(__name__)

_TLS_PORT = 18500
_STOP_CHECK_S = 0.25


@dataclass(frozen=True)
class _Answer:
    message: str

    def __bool__(self) -> bool:
        return self.message.startswith("OK")


class _Link(SeedLink):
    """The library has one start time for all stations, sends keepalives by the clock, and takes a link
    that carries only those for dead. All that is changed through private names, hence its pin."""

    def __init__(self, server: SeedLinkServer, subscriptions: Sequence[Subscription]) -> None:
        super().__init__(
            *split_address(server.address, _TLS_PORT if server.tls else DEFAULT_PORT),
            timeout=server.timeout_s,
            tls=server.tls,
            keepalive=_STOP_CHECK_S,  # offers, of which few are sent
            idle_timeout=float("inf"),
            clientname="quaketensor",
            clientversion=__version__,
        )
        self._closing, self._address, self._refuses_times = threading.Lock(), server.address, False
        self.liveness, self.accepted = Liveness(server.timeout_s), 0
        self._silence_s = server.timeout_s
        self._since = {f"{each.network}_{each.station}": each.since for each in subscriptions}
        for each in subscriptions:
            self.add_stream(f"{each.network}_{each.station}", list(each.selectors))

    def connect(self) -> None:
        super().connect()
        probe_when_idle(self._sock, self._silence_s)

    def close(self) -> None:
        """The reader and the watcher may both close it at once."""
        with self._closing:
            super().close()

    def _send_command(self, command: Any) -> Any:
        """The library gives up at the first refusal of version 4. We go on without that station."""
        is_v4 = self.protocol is not None and self.protocol.value == "4"
        if command.text == "INFO ID" and not self.liveness.take_turn_to_ask():
            return None
        if command.role not in ("station", "select", "data"):
            return self._exchange(command)
        if command.role == "select" and is_v4:
            # In version 4 the suffix names a format, and any miniSEED will do.
            command = replace(command, text=command.text.removesuffix(".D"))
        command = replace(command, parse=command.parse and _Answer)
        if command.role != "data":
            return self._exchange(command)
        since = as_datetime(self._since[command.stream_id])
        timed = (
            f"DATA ALL {since:%Y-%m-%dT%H:%M:%SZ}" if is_v4 else f"TIME {since:%Y,%m,%d,%H,%M,%S}"
        )
        if not (answer := self._exchange(replace(command, text=timed))):
            if not self._refuses_times:
                log.warning(NO_BACKFILL, self._address)
            self._refuses_times, answer = True, self._exchange(replace(command, text="DATA"))
        self.accepted += bool(answer)
        return answer

    def _exchange(self, command: Any) -> Any:
        answer = super()._send_command(command)
        if answer is not None:
            self.liveness.hear()
        return answer

    def _recv_frame(self) -> Any:
        frame = super()._recv_frame()
        self.liveness.hear()
        return frame


def stream_records(
    server: SeedLinkServer,
    subscriptions: Sequence[Subscription],
    stop: threading.Event,
    on_connect: Callable[[int], None],
) -> Iterator[bytes]:
    """As `version3.stream_records`."""
    link, is_over = _Link(server, subscriptions), threading.Event()

    def hang_up_when_due() -> None:
        while not is_over.wait(_STOP_CHECK_S):
            if stop.is_set() or link.liveness.is_dead():
                link.close()

    watcher = threading.Thread(target=hang_up_when_due, daemon=True)
    watcher.start()
    try:
        link.connect()
        link.negotiate()
        if not link.accepted:
            raise SeedLinkError("no stations accepted")
        link.liveness.is_streaming = True
        on_connect(link.accepted)
        for packet in () if stop.is_set() else link.collect(reconnect=False):
            if packet.payload_format in ("2", "3"):
                yield from as_miniseed_2(packet.payload)
        if not stop.is_set():
            raise SeedLinkError("the server ended the transfer")
    except Exception as error:  # closing from another thread fails a read in several ways
        if not stop.is_set():
            silence = f"no answer for {server.timeout_s:g} s"
            raise OSError(silence if link.liveness.is_dead() else str(error)) from None
    finally:
        is_over.set()
        watcher.join()
        link.close()
