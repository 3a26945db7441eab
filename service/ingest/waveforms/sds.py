"""The SeisComP Data Structure: one file of records for each channel and day."""

import logging
import mmap
import threading
from pathlib import Path

from service.clock import as_datetime
from service.errors import InputError
from service.ingest.waveforms.miniseed import records_between, split_records
from service.ingest.waveforms.segments import Request, Segment, decode_miniseed

log = logging.getLogger(__name__)

DAY_S = 86400
_LONGEST_RECORD_S = 3600  # a record is filed under the day on which it starts

# ObsPy points libmseed's one global log callback at an object that lives for a single call.
LIBMSEED = threading.Lock()


def day_file(root: Path, channel: str, time: float) -> Path:
    network, station, _, code = channel.split(".")
    year, day = as_datetime(time).strftime("%Y %j").split()
    return root / year / network / station / f"{code}.D" / f"{channel}.D.{year}.{day}"


def read_sds(root: Path, request: Request) -> list[Segment]:
    days = range(int((request.start - _LONGEST_RECORD_S) // DAY_S), int(request.end // DAY_S) + 1)
    paths = [day_file(root, request.channel, day * DAY_S) for day in days]
    return decode_records(b"".join(_read(path, request) for path in paths), request.channel)


def _read(path: Path, request: Request) -> bytes:
    try:
        with (
            path.open("rb") as file,
            mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as mapped,
            memoryview(mapped) as view,
        ):
            return records_between(view, request.start - 1, request.end + 1)
    except (FileNotFoundError, ValueError):  # an empty file cannot be mapped
        return b""


def decode_records(data: bytes, source: str) -> list[Segment]:
    """A record whose samples are corrupt becomes a gap."""
    try:
        with LIBMSEED:
            return decode_miniseed(data, source)
    except InputError:
        records = [record for _, record in split_records(data)]
    if len(records) <= 1:
        log.warning("skipping a corrupt record of %s", source)
        return []
    halves = records[: len(records) // 2], records[len(records) // 2 :]
    return [segment for half in halves for segment in decode_records(b"".join(half), source)]
