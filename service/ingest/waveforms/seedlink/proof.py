"""Which stations a server really has. Some accept any name, so that proves nothing."""

import contextlib
import threading
from collections.abc import Mapping
from dataclasses import dataclass

from service.config.sources import SeedLinkServer
from service.ingest.stations.inventory import matches
from service.ingest.waveforms.miniseed import read_header
from service.ingest.waveforms.seedlink.feed import channel_patterns, record_stream, subscriptions
from service.ingest.waveforms.seedlink.version3 import listed_channels
from solvers.records.channel import station_of

_LISTENING_S = 10.0


@dataclass(frozen=True)
class Proof:
    accepted: int
    found: frozenset[str]


def prove(server: SeedLinkServer, selectors: Mapping[str, set[str]], now: float) -> Proof:
    """By the server's list, and by listening for those that are not on it. Raises OSError."""
    patterns, listed = channel_patterns(server), set[str]()
    with contextlib.suppress(OSError):  # a server need not list, and listening tells why it fails
        brief = server.model_copy(update={"timeout_s": min(server.timeout_s, _LISTENING_S)})
        listed = set() if server.tls else listed_channels(brief)
    found = {station_of(channel) for channel in listed if matches(channel, patterns)}
    accepted, hang_up = list[int](), threading.Event()
    timer = threading.Timer(min(server.timeout_s, _LISTENING_S), hang_up.set)

    def on_connect(stations: int) -> None:
        accepted.append(stations)
        timer.start()
        if found >= selectors.keys():
            hang_up.set()

    wanted = subscriptions(server, selectors, {}, now)
    try:
        for record in record_stream(server)(server, wanted, hang_up, on_connect):
            with contextlib.suppress(ValueError):
                found.add(station_of(read_header(record).channel))
            if found >= selectors.keys():
                hang_up.set()
    finally:
        timer.cancel()
    return Proof(sum(accepted), frozenset(found & selectors.keys()))
