"""The SeisComP Data Structure: one file of records for each channel and day."""

import mmap
from pathlib import Path

from service.clock import as_datetime
from service.ingest.waveforms.decoding import decode_records
from service.ingest.waveforms.miniseed import records_between
from service.ingest.waveforms.segments import Request, Segment

DAY_S = 86400
_LONGEST_RECORD_S = 3600  # a record is filed under the day on which it starts


def day_file(root: Path, channel: str, time: float) -> Path:
    network, station, _, code = channel.split(".")
    year, day = as_datetime(time).strftime("%Y %j").split()
    return root / year / network / station / f"{code}.D" / f"{channel}.D.{year}.{day}"


def read_sds(root: Path, request: Request) -> list[Segment]:
    days = range(int((request.start - _LONGEST_RECORD_S) // DAY_S), int(request.end // DAY_S) + 1)
    paths = [day_file(root, request.channel, day * DAY_S) for day in days]
    records = b"".join(read_day_file(path, request.start, request.end) for path in paths)
    return decode_records(records, str(paths[-1].parent), has_offsets=False)


def read_day_file(path: Path, start: float, end: float) -> bytes:
    """Its records that reach into that time."""
    try:
        with (
            path.open("rb") as file,
            mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as mapped,
            memoryview(mapped) as view,
        ):
            return records_between(view, start - 1, end + 1)
    except (FileNotFoundError, ValueError):  # an empty file cannot be mapped
        return b""
