"""When station services are asked, and when metadata files are read again."""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass

from service.clock import Clock
from service.config.sources import StationService, StationSettings
from service.ingest.fdsn import ServiceError
from service.ingest.stations.metadata import DOWNLOAD_ERRORS, StationMetadata
from service.pipeline.metrics import Metrics

log = logging.getLogger(__name__)

_FIRST_PAUSE_S = 30.0
_LONGEST_PAUSE_S = 3600.0
_LONGEST_PAUSE_WITHOUT_COPY_S = 300.0  # until it answers, its stations cannot be used
_REQUEST_IS_REFUSED = {400, 401, 403, 413, 414}  # the same request would get the same answer


@dataclass(frozen=True)
class _Failure:
    message: str
    pause_s: float
    retry_at: float


class MetadataUpkeep:
    """All is renewed every `refresh_hours`. In between, only a service that failed is asked again,
    after pauses that double. While a file is faulty, the files are read again when they change."""

    def __init__(
        self,
        metadata: StationMetadata,
        settings: StationSettings,
        metrics: Metrics,
        clock: Clock,
        on_load: Callable[[], object],
    ) -> None:
        self._metadata, self._settings = metadata, settings
        self._clock, self._on_load = clock, on_load
        self._count = metrics.failures.labels("metadata").inc
        self._refresh_at = self._reread_at = -math.inf
        self._failures: dict[StationService, _Failure] = {}
        self._faults: list[str] = []
        self._disk_state: list[object] = []

    def load(self) -> None:
        """Read what is on disk."""
        try:
            state, faults = self._metadata.disk_state(), self._metadata.load_copies()
        except OSError as error:
            state, faults = [], [str(error)]
        self._count(len(faults))
        for fault in (each for each in faults if each not in self._faults):
            log.warning("metadata: %s", fault)
        self._disk_state, self._faults = state, faults
        self._on_load()

    def tend(self, stopwatch_s: float) -> None:
        """Call it every few seconds."""
        was_faulty = bool(self._failures or self._faults)
        if is_full := stopwatch_s >= self._refresh_at:
            self._refresh_at = stopwatch_s + self._settings.refresh_hours * 3600
        for service in self._settings.services:
            failure = self._failures.get(service)
            if is_full or (failure and stopwatch_s >= failure.retry_at):
                self._download(service, stopwatch_s)
        if not (is_full or was_faulty):
            return
        is_due = is_full or (bool(self._faults) and stopwatch_s >= self._reread_at)
        if is_due or self._metadata.disk_state() != self._disk_state:
            self._reread_at = stopwatch_s + _LONGEST_PAUSE_S  # a disk can mend without a sign
            self.load()
        if not (self._failures or self._faults):
            self._metadata.refreshed_at = self._clock()
            if was_faulty:
                log.info("metadata: working again")

    def _download(self, service: StationService, stopwatch_s: float) -> None:
        last = self._failures.get(service)
        try:
            self._metadata.download(service)
        except DOWNLOAD_ERRORS as error:
            self._count()
            if last is None or last.message != str(error):
                log.warning("metadata: %s", error)
            has_copy = self._metadata.has_copy(service)
            longest_s = _LONGEST_PAUSE_S if has_copy else _LONGEST_PAUSE_WITHOUT_COPY_S
            pause_s = min(2 * last.pause_s if last else _FIRST_PAUSE_S, longest_s)
            is_lasting = isinstance(error, ServiceError) and error.status in _REQUEST_IS_REFUSED
            retry_at = math.inf if is_lasting else stopwatch_s + pause_s
            self._failures[service] = _Failure(str(error), pause_s, retry_at)
        else:
            self._failures.pop(service, None)
