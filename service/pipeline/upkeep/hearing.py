"""Whether enough of the network is heard to solve an event."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from service.config.schema import Settings
from service.ingest.waveforms.buffer import Buffer
from service.ingest.waveforms.seedlink.feed import SeedLinkFeed
from solvers.records.channel import station_of

_PATIENCE_S = 60.0  # so that a short restart of a server rings nothing
_RECORD_SPANS = 1.5  # the next record may hold more samples than the last


@dataclass(frozen=True)
class Stream:
    """`newest` is the time of the station's newest sample."""

    newest: float | None = None
    is_live: bool = False


@dataclass(frozen=True)
class Hearing:
    streams: dict[str, Stream]
    """By station."""
    needed: int
    dead_servers: dict[str, str]
    """What is wrong, by address."""

    @property
    def live(self) -> list[str]:
        return [name for name, stream in self.streams.items() if stream.is_live]

    @property
    def problems(self) -> list[str]:
        live = len(self.live)
        few = f"{live} of {len(self.streams)} stations are live, and an event needs {self.needed}"
        dead = (f"the SeedLink server {name} {fault}" for name, fault in self.dead_servers.items())
        return [*[few] * (live < self.needed), *dead]


def hearing(
    buffer: Buffer, feeds: Sequence[SeedLinkFeed], settings: Settings, now: float
) -> Hearing:
    """A station is live until its next record is overdue. At 1 Hz, one takes minutes to fill."""
    streams = {name: Stream() for feed in feeds for name in feed.stations}
    patience_s, least = (
        max(settings.plan.deadline_s, _PATIENCE_S),
        settings.health.min_live_stations,
    )
    overdue: dict[str, tuple[float, float]] = {}
    for channel, (latest, span_s) in buffer.last_records().items():
        if (station := station_of(channel)) in streams:
            known = overdue.get(station, (-math.inf, -math.inf))
            overdue[station] = max(known[0], latest), max(known[1], latest + _RECORD_SPANS * span_s)
    streams |= {name: Stream(at, now <= due + patience_s) for name, (at, due) in overdue.items()}
    dead = {}
    for feed in feeds if least else ():
        is_heard = any(streams.get(name, Stream()).is_live for name in feed.stations)
        if not feed.is_connected and now > feed.lost_at + _PATIENCE_S:
            dead[feed.server.address] = "does not answer"
        elif not is_heard and now > feed.started_at + _PATIENCE_S:
            dead[feed.server.address] = "sends nothing on time"
    return Hearing(streams, min(least, len(streams)), dead)
