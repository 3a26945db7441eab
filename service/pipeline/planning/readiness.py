"""Whether a job's data are in."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from service.config.schema import PlanSettings
from service.ingest.waveforms.buffer import Buffer
from service.ingest.waveforms.seedlink.feed import SeedLinkFeed
from service.ingest.waveforms.segments import Request
from service.ingest.waveforms.sources import WaveformSources


@dataclass(frozen=True)
class Readiness:
    settings: PlanSettings
    buffer: Buffer | None
    feeds: Sequence[SeedLinkFeed]
    sources: WaveformSources
    started_at: float

    def is_ready(self, requests: Sequence[Request], due: float, now: float) -> bool:
        """After a restart the backlog needs a moment, however old the job is."""
        if now >= max(due, self.started_at) + self.settings.deadline_s:
            return True
        return now >= due and not any(self.is_awaited(request, now) for request in requests)

    def is_awaited(self, request: Request, now: float) -> bool:
        latest = self.buffer.latest(request.channel) if self.buffer else -math.inf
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
