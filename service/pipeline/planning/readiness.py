"""Whether a job's data are in."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median_high

from service.config.schema import PlanSettings
from service.ingest.waveforms.buffer import Buffer
from service.ingest.waveforms.seedlink.feed import SeedLinkFeed
from service.ingest.waveforms.segments import Request
from service.ingest.waveforms.sources import WaveformSources
from solvers.records.channel import station_of

_LAGGING_S = 15.0


@dataclass(frozen=True)
class Readiness:
    settings: PlanSettings
    buffer: Buffer | None
    feeds: Sequence[SeedLinkFeed]
    sources: WaveformSources
    started_at: float

    def is_ready(
        self, requests: Sequence[Request], due: float, now: float, waits_for_all: bool = False
    ) -> bool:
        """After a restart the backlog needs a moment, however old the job is."""
        if now >= max(due, self.started_at) + self.settings.deadline_s:
            return True
        if now < due:
            return False
        awaited = self._awaited_stations(requests, now)
        return not (awaited if waits_for_all else awaited - self._laggards(requests))

    def is_streamed(self, channel: str) -> bool:
        return any(feed.carries(channel) for feed in self.feeds)

    def _awaited_stations(self, requests: Sequence[Request], now: float) -> set[str]:
        """One sensor that is in will do, such as BH beside LH."""
        streamed = [r for r in requests if self.is_streamed(r.channel)]
        lagging = {r.channel[:-1] for r in requests if self.is_awaited(r, now)}
        missing = {r.channel[:-1] for r in streamed if self._latest(r.channel) < r.end}
        complete = {r.channel[:-1] for r in streamed} - missing
        return set(map(station_of, lagging)) - set(map(station_of, complete))

    def _laggards(self, requests: Sequence[Request]) -> set[str]:
        """The streamed stations that are well behind most others."""
        latest: dict[str, float] = {}
        for channel in filter(self.is_streamed, (request.channel for request in requests)):
            station = station_of(channel)
            latest[station] = max(latest.get(station, -math.inf), self._latest(channel))
        usual = median_high(latest.values()) if latest else -math.inf
        return {station for station, time in latest.items() if time < usual - _LAGGING_S}

    def _latest(self, channel: str) -> float:
        return self.buffer.latest(channel) if self.buffer else -math.inf

    def is_awaited(self, request: Request, now: float) -> bool:
        latest = self._latest(request.channel)
        if latest >= request.end:
            return False
        # A station that was already silent before the window is not worth waiting for, unless
        # the link itself is down or new.
        for feed in self.feeds:
            is_settled = feed.is_connected and now > feed.connected_at + self.settings.deadline_s
            is_alive = latest > request.start - self.settings.deadline_s
            if feed.carries(request.channel) and (is_alive or not is_settled):
                return True
        is_archived = self.sources.is_archived(request.channel)
        return is_archived and now < request.end + self.settings.archive_delay_s
