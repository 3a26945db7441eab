"""What a replay serves: records, triggers and metadata, each visible from its time on."""

import bisect
import math
import threading
import time
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from service.clock import Clock
from service.ingest.catalogs.triggers import Trigger
from service.ingest.waveforms.miniseed import Header, split_records

_CATALOG_DELAY_S = 10.0


class ReplayClock:
    """Runs `speed` times as fast as real time, and can be set."""

    def __init__(self, start: float, speed: float) -> None:
        self.set(start, speed)

    def set(self, now: float, speed: float) -> None:
        self._setting = now, time.monotonic(), speed

    def __call__(self) -> float:
        then, since, speed = self._setting
        return then + (time.monotonic() - since) * speed


@dataclass
class Tape:
    """Records are in the order in which they are completed; the index is the sequence number."""

    clock: Clock
    records: list[tuple[Header, bytes]] = field(default_factory=list)
    triggers: dict[str, Trigger] = field(default_factory=dict)
    inventories: list[Any] = field(default_factory=list)
    _lock: threading.Lock = field(default_factory=threading.Lock)

    def add_records(self, miniseed: bytes) -> None:
        with self._lock:
            merged = [*self.records, *split_records(miniseed)]
            self.records = sorted(merged, key=lambda entry: entry[0].end)

    def count_before(self, time: float) -> int:
        return bisect.bisect_right(self.records, time, key=lambda entry: entry[0].end)

    def next_start(self, time: float) -> float:
        """Of the next record to be completed."""
        index = self.count_before(time)
        return self.records[index][0].start if index < len(self.records) else math.inf

    def recorded_since(self, start: float) -> list[tuple[Header, bytes]]:
        return self.records[self.count_before(start - 1e-6) : self.count_before(self.clock())]

    def announced(self) -> Iterable[Trigger]:
        now = self.clock()
        return [t for t in list(self.triggers.values()) if t.time + _CATALOG_DELAY_S <= now]
