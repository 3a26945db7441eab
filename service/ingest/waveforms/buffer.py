"""The buffer of streamed records on disk."""

import contextlib
import logging
import math
import os
import re
import threading
from array import array
from collections import Counter
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path

from service.ingest.waveforms.miniseed import Header, split_records
from service.ingest.waveforms.sds import DAY_S, day_file, read_day_file
from solvers.records.channel import station_of

log = logging.getLogger(__name__)

_REMEMBERED_RECORDS = 256
_LOOKED_AHEAD_S = 900.0
_BLOCK_BYTES = 512
_DAY_FILE = re.compile(r"(.+\..+\..*\..+)\.D\.(\d{4}\.\d{3})")


@dataclass
class _Stream:
    latest: float = -math.inf
    span_s: float = 0.0
    recent_starts: "array[float]" = field(default_factory=lambda: array("d"))
    day: float = math.nan
    path: Path = Path()
    filed: tuple[float, float, set[float]] | None = None
    """While old records come: the starts of those on disk from one time to another."""


class Buffer:
    """Records are appended as they come; readers sort them. No file is held open."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self.gaps: Counter[str] = Counter()
        self.gap_s: dict[str, float] = {}
        self._streams: dict[str, _Stream] = {}
        self._lock = threading.Lock()
        for path, channel, _ in sorted(self._day_files(), key=lambda entry: entry[2]):
            self._recover(channel, path)

    def append(self, header: Header, record: bytes) -> bool:
        """False for a record that is already there. Raises OSError if the disk refuses it."""
        with self._lock:
            stream = self._streams.get(header.channel) or _Stream()
            if header.start > stream.latest:
                stream.filed = None
            elif header.start in stream.recent_starts or self._is_filed(stream, header):
                return False
            if stream.day != header.start // DAY_S:
                stream.path = day_file(self.root, header.channel, header.start)
                stream.day = header.start // DAY_S
            _append(stream.path, record)
            missed_s = header.start - stream.latest - header.interval_s
            if header.interval_s / 2 < missed_s < math.inf:
                station = station_of(header.channel)
                self.gaps[station] += 1
                self.gap_s[station] = self.gap_s.get(station, 0) + missed_s
            self._remember(stream, header)
            return True

    def _is_filed(self, stream: _Stream, header: Header) -> bool:
        """A server may go back further than we asked or remember, as when it takes the earliest time
        of all stations for each."""
        if stream.filed is None or not stream.filed[0] <= header.start < stream.filed[1]:
            end = min(header.start + _LOOKED_AHEAD_S, (header.start // DAY_S + 1) * DAY_S)
            records = read_day_file(
                day_file(self.root, header.channel, header.start), header.start, end
            )
            stream.filed = header.start, end, {each.start for each, _ in split_records(records)}
        return header.start in stream.filed[2]

    def latest(self, channel: str) -> float:
        """The time of the channel's newest sample, or minus infinity."""
        stream = self._streams.get(channel)
        return stream.latest if stream else -math.inf

    def latest_by_channel(self) -> dict[str, float]:
        with self._lock:
            return {channel: stream.latest for channel, stream in self._streams.items()}

    def last_records(self) -> dict[str, tuple[float, float]]:
        """For each channel, the end of its newest record and that record's length in s."""
        with self._lock:
            return {name: (each.latest, each.span_s) for name, each in self._streams.items()}

    def prune(self, before: float) -> None:
        for path, _, day_start in self._day_files():
            if day_start + DAY_S < before:
                with self._lock:
                    path.unlink(missing_ok=True)
                    with contextlib.suppress(OSError):  # stops at the first folder still in use
                        for folder in path.parents[:4]:
                            folder.rmdir()

    def _remember(self, stream: _Stream, header: Header) -> None:
        self._streams[header.channel] = stream
        if header.end > stream.latest:
            stream.latest, stream.span_s = header.end, header.end - header.start
        stream.recent_starts.append(header.start)
        if stream.filed:
            stream.filed[2].add(header.start)
        del stream.recent_starts[:-_REMEMBERED_RECORDS]

    def _day_files(self) -> list[tuple[Path, str, float]]:
        found = []
        for path in self.root.glob("*/*/*/*.D/*"):
            if match := _DAY_FILE.fullmatch(path.name):
                day = datetime.strptime(match[2], "%Y.%j").replace(tzinfo=UTC)
                found.append((path, match[1], day.timestamp()))
        return found

    def _recover(self, channel: str, path: Path) -> None:
        """Learn where the stream stopped, and realign a file whose last write was cut short."""
        size = path.stat().st_size
        with path.open("r+b") as file:
            file.seek(max(size // _BLOCK_BYTES - 16, 0) * _BLOCK_BYTES)
            records = list(split_records(file.read()))
            if records and (torn := size % min(header.length for header, _ in records)):
                file.truncate(size - torn)
            elif not records and size < _BLOCK_BYTES:
                file.truncate(0)
        for header, _ in records:
            if header.channel == channel:
                self._remember(self._streams.get(channel) or _Stream(), header)


def _append(path: Path, record: bytes) -> None:
    flags = os.O_WRONLY | os.O_APPEND | os.O_CREAT
    try:
        descriptor = os.open(path, flags, 0o644)
    except FileNotFoundError:
        path.parent.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(path, flags, 0o644)
    try:
        written = os.write(descriptor, record)
        if written < len(record):
            os.ftruncate(descriptor, os.fstat(descriptor).st_size - written)
            raise OSError(f"no room for a record in {path}")
    finally:
        os.close(descriptor)
