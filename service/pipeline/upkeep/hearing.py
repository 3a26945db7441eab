"""Whether enough of the network is heard to solve an event."""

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


def _stream(records: Sequence[tuple[float, float]], patience_s: float, now: float) -> Stream:
    """From the end and the length of each channel's last record, which at 1 Hz takes minutes to fill.
    A station is live until its quickest channel is overdue, unless that one has died alone."""
    if not records:
        return Stream()
    newest = max(end for end, _ in records)
    deadlines = (end + _RECORD_SPANS * span_s + patience_s for end, span_s in records)
    return Stream(newest, now <= min(each for each in deadlines if each >= newest))


def hearing(
    buffer: Buffer, feeds: Sequence[SeedLinkFeed], settings: Settings, now: float
) -> Hearing:
    records: dict[str, list[tuple[float, float]]] = {s: [] for feed in feeds for s in feed.stations}
    for channel, record in buffer.last_records().items():
        records.get(station_of(channel), []).append(record)
    patience_s = max(settings.plan.deadline_s, _PATIENCE_S)
    streams = {name: _stream(own, patience_s, now) for name, own in records.items()}
    least = settings.health.min_live_stations
    dead = {}
    for feed in feeds if least else ():
        is_heard = any(streams.get(name, Stream()).is_live for name in feed.stations)
        if not feed.is_connected and now > feed.lost_at + _PATIENCE_S:
            dead[feed.server.address] = "does not answer"
        elif not is_heard and now > feed.started_at + _PATIENCE_S:
            dead[feed.server.address] = "sends nothing on time"
    return Hearing(streams, min(least, len(streams)), dead)
