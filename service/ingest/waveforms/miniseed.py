"""Raw miniSEED 2 records: what their headers say, without decoding their samples."""

import re
import struct
from collections.abc import Iterator
from datetime import date
from functools import lru_cache
from typing import NamedTuple

import numpy as np

_MIN_RECORD_BYTES = 128
_CODE = re.compile(r"[A-Z0-9]{1,2}\.[A-Z0-9]{1,5}\.[A-Z0-9-]{0,2}\.[A-Z0-9]{3}", re.IGNORECASE)
_TIME_APPLIED = 0x02
_TIME_FIELDS = np.dtype(
    {
        "names": ["quality", "year", "day", "hour", "minute", "second", "samples"],
        "formats": ["S1", ">u2", ">u2", "u1", "u1", "u1", ">u2"],
        "offsets": [6, 20, 22, 24, 25, 26, 30],
    }
)


class Header(NamedTuple):
    """`end` is the time of the last sample."""

    channel: str
    start: float
    end: float
    interval_s: float
    length: int


@lru_cache(maxsize=2**17)
def _channel(codes: bytes) -> str:
    text = codes.decode("latin-1")
    channel = ".".join(part.strip() for part in (text[10:12], text[:5], text[5:7], text[7:10]))
    if not _CODE.fullmatch(channel):  # the codes become file names
        raise ValueError(f"{channel!r} is not a channel code")
    return channel.replace(".--.", "..")


def read_header(data: bytes | memoryview, offset: int = 0) -> Header:
    """Raises ValueError unless a whole record starts at `offset`."""
    try:
        order = ">" if 1900 <= struct.unpack_from(">H", data, offset + 20)[0] <= 2100 else "<"
        (
            year,
            day,
            hour,
            minute,
            second,
            ticks,
            samples,
            factor,
            multiplier,
            flags,
            correction,
            at,
        ) = struct.unpack_from(order + "HHBBBxHHhhBxxxixxH", data, offset + 20)
        if data[offset + 6] not in b"DRQM" or not (1 <= day <= 366 and hour < 24 and minute < 60):
            raise ValueError("this is not a miniSEED 2 header")
        start = (date(year, 1, 1).toordinal() - 719164 + day) * 86400.0
        start += hour * 3600 + minute * 60 + second + ticks / 1e4
        start += 0 if flags & _TIME_APPLIED else correction / 1e4
        rate_hz = (factor if factor >= 0 else -1 / factor) * (
            (multiplier or 1) if multiplier >= 0 else -1 / multiplier
        )
        length = 0
        while at:
            kind, following = struct.unpack_from(order + "HH", data, offset + at)
            if kind == 1000:
                length = 1 << data[offset + at + 6]
            elif kind == 1001:
                start += struct.unpack_from("b", data, offset + at + 5)[0] / 1e6
            elif kind == 100:
                rate_hz = struct.unpack_from(order + "f", data, offset + at + 4)[0]
            at = following if following > at else 0
    except (struct.error, IndexError):
        raise ValueError("the record is cut short") from None
    if not _MIN_RECORD_BYTES <= length <= len(data) - offset:
        raise ValueError("the record is cut short, or states no length")
    interval_s = 1 / rate_hz if rate_hz > 0 else 0.0
    channel = _channel(bytes(data[offset + 8 : offset + 20]))
    return Header(channel, start, start + max(samples - 1, 0) * interval_s, interval_s, length)


def split_records(data: bytes | memoryview) -> Iterator[tuple[Header, bytes]]:
    """Every whole record; damaged stretches are stepped over."""
    offset = 0
    while offset + _MIN_RECORD_BYTES <= len(data):
        try:
            header = read_header(data, offset)
        except ValueError:
            offset += _MIN_RECORD_BYTES
            continue
        yield header, bytes(data[offset : offset + header.length])
        offset += header.length


def records_between(data: memoryview, start: float, end: float) -> bytes:
    """The records of one channel that reach into a time span, in any order on disk."""
    candidates = _narrowed(data, start, end)
    return b"".join(r for h, r in split_records(candidates) if h.start <= end and h.end >= start)


def _narrowed(data: memoryview, start: float, end: float) -> bytes | memoryview:
    """A day holds tens of thousands of records. If they are all of one size, as is usual, their
    times can be read at once."""
    try:
        first = read_header(data)
    except ValueError:
        return data
    rows = np.frombuffer(data, np.uint8, len(data) // first.length * first.length)
    rows = rows.reshape(-1, first.length)
    fields = np.ascontiguousarray(rows[:, : _TIME_FIELDS.itemsize]).view(_TIME_FIELDS)[:, 0]
    years = fields["year"].astype(int)
    if not (np.isin(fields["quality"], [b"D", b"R", b"Q", b"M"]) & (abs(years - 2000) < 100)).all():
        return data
    days = (years - 1970).astype("datetime64[Y]").astype("datetime64[D]").astype(int)
    starts = (days + fields["day"] - 1) * 86400.0 + fields["hour"] * 3600.0
    starts += fields["minute"] * 60.0 + fields["second"]
    slack_s = 60 + 10 * first.interval_s * fields["samples"]  # for corrections and changes of rate
    return rows[(starts - 60 <= end) & (starts + slack_s >= start)].tobytes()
