"""Waveforms for a job: from the buffer, then archives, then dataselect for what is still missing."""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from service.config.schema import Settings
from service.ingest.fdsn import FdsnService, ServiceError, fdsn_time
from service.ingest.stations.inventory import matches
from service.ingest.waveforms.decoding import decode_records
from service.ingest.waveforms.fillings import without_fillings
from service.ingest.waveforms.sds import read_sds
from service.ingest.waveforms.seedlink.feed import channel_patterns
from service.ingest.waveforms.segments import Request, Segment, still_missing, within
from solvers.records.channel import station_of

log = logging.getLogger(__name__)

_CHANNELS_PER_REQUEST = 150
_OVERLAP_S = 1.0
_FORBIDDEN, _TOO_LARGE = 403, 413
_NO_ANSWER, _PATIENCE = (0, 401, 429), 2


@dataclass
class Gathered:
    segments: list[Segment] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)


class WaveformSources:
    def __init__(self, settings: Settings) -> None:
        self._archives = settings.waveforms.archives
        self._folders = [settings.buffer_dir, *self._archives]
        self._services = settings.waveforms.dataselect
        self._streamed = [p for server in settings.seedlink for p in channel_patterns(server)]

    def is_archived(self, channel: str) -> bool:
        return bool(self._archives) or any(matches(channel, s.channels) for s in self._services)

    def has_source(self, channel: str) -> bool:
        return self.is_archived(channel) or matches(channel, self._streamed)

    def at_hand(self, requests: Sequence[Request], kept: Iterable[list[Segment]] = ()) -> Gathered:
        """Without asking any service. `kept` are the records of earlier jobs; they come first."""
        found = Gathered()
        for segments in kept:
            found.segments += within(segments, still_missing(requests, found.segments))
            if not still_missing(requests, found.segments):
                break
        for folder in self._folders:
            for request in still_missing(requests, found.segments):
                try:
                    pieces = within(read_sds(folder, request), [request])
                    found.segments += without_fillings(pieces, str(folder))
                except OSError as error:
                    found.failures.append(str(error))
        return found

    def gather(
        self,
        requests: Sequence[Request],
        kept: Iterable[list[Segment]] = (),
        is_early: bool = False,
    ) -> Gathered:
        """Early, no service is asked for what a stream has yet to bring."""
        found = self.at_hand(requests, kept)
        for service in self._services:
            missing = still_missing(requests, found.segments)
            missing = [request for request in missing if matches(request.channel, service.channels)]
            missing = [r for r in missing if not (is_early and matches(r.channel, self._streamed))]
            _download_all(FdsnService(service, "dataselect"), missing, found)
        for failure in dict.fromkeys(found.failures):
            log.warning("waveforms may be missing: %s", failure)
        return found


def _download_all(client: FdsnService, requests: Sequence[Request], found: Gathered) -> None:
    """A batch that fails costs only itself, but a service that gives no answer is not waited for
    again and again."""
    unanswered = 0
    for first in range(0, len(requests), _CHANNELS_PER_REQUEST):
        batch = requests[first : first + _CHANNELS_PER_REQUEST]
        try:
            found.segments += without_fillings(within(download(client, batch), batch), client.name)
            unanswered = 0
        except ServiceError as error:
            found.failures.append(str(error))
            unanswered = unanswered + 1 if error.status in _NO_ANSWER else 0
            if unanswered >= _PATIENCE:
                return


def download(client: FdsnService, requests: Sequence[Request]) -> list[Segment]:
    lines = [
        " ".join(code or "--" for code in request.channel.split("."))
        + f" {fdsn_time(request.start - _OVERLAP_S)} {fdsn_time(request.end + _OVERLAP_S)}\n"
        for request in requests
    ]
    try:
        return decode_records(client.request(body="".join(lines)), client.name, has_offsets=False)
    except ServiceError as error:
        parts = _parts(requests, error.status)
        if len(parts) < 2:
            raise
    segments, failures = [], []
    for part in parts:
        try:
            segments += download(client, part)
        except ServiceError as error:
            if error.status != _FORBIDDEN:
                raise
            failures.append(error)
    if len(failures) == len(parts):
        raise failures[0]
    for failure in failures:
        log.warning("waveforms may be missing: %s", failure)
    return segments


def _parts(requests: Sequence[Request], status: int) -> list[Sequence[Request]]:
    """Halves of what is too large; and of what is forbidden, since one restricted station is enough."""
    names = [station_of(r.channel) if status == _FORBIDDEN else r.channel for r in requests]
    distinct = list(dict.fromkeys(names))
    if status not in (_FORBIDDEN, _TOO_LARGE) or len(distinct) < 2:
        return []
    halves = distinct[: len(distinct) // 2], distinct[len(distinct) // 2 :]
    return [[r for r, name in zip(requests, names, strict=True) if name in half] for half in halves]
