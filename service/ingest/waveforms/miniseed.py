"""Raw miniSEED records: what their headers say, without decoding their samples."""

import contextlib
import re
import struct
from collections.abc import Iterator
from datetime import date
from functools import lru_cache
from typing import NamedTuple

import numpy as np

MINISEED_3_MARK = b"MS\x03"
RECORD_START = re.compile(rb"[\d \0]{6}[DRQM][ \0][\w \0?-]{12}|MS\x03")

_MIN_RECORD_BYTES = 128
_INTERVALS_S = (1e-7, 1e7)
_FIXED_HEADER_3 = struct.Struct("<3xBIHHBBBxdI5xBHI")
_CODE = re.compile(r"[A-Z0-9]{1,2}\.[A-Z0-9]{1,5}\.[A-Z0-9-]{0,2}\.[A-Z0-9]{3}", re.IGNORECASE)
_TIME_APPLIED = 0x02
_QUALITY_FLAGS_AT, _TIME_DOUBTED, _TIME_DOUBTED_3 = 38, 0x80, 0x02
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
    is_time_doubted: bool


@lru_cache(maxsize=2**17)
def _channel(codes: bytes) -> str:
    if not codes.isascii():
        raise ValueError("the record's codes are no text")
    text = codes.decode()
    parts = text[10:12], text[:5], text[5:7], text[7:10]
    return ".".join(part.strip(" \0") for part in parts).replace(".--.", "..")


def _day_start(year: int, day: int) -> float:
    return (date(year, 1, 1).toordinal() - 719164 + day) * 86400.0


def _checked_s(interval_s: float) -> float:
    """Records of text or events have none."""
    if interval_s and not _INTERVALS_S[0] <= interval_s <= _INTERVALS_S[1]:
        raise ValueError(f"the record's samples are {interval_s:g} s apart")
    return interval_s


def read_header(data: bytes | memoryview, offset: int = 0) -> Header:
    """Raises ValueError unless a whole version 2 record that a buffer could file starts there."""
    header = _header_2(data, offset)
    if not _CODE.fullmatch(header.channel):  # the codes become file names
        raise ValueError(f"{header.channel!r} is not a channel code")
    return header


def _header_3(data: bytes | memoryview, offset: int) -> Header:
    try:
        flags, nanoseconds, year, day, hour, minute, second, rate, samples, *lengths = (
            _FIXED_HEADER_3.unpack_from(data, offset)
        )
    except struct.error:
        raise ValueError("the record is cut short") from None
    length, name_at = _FIXED_HEADER_3.size + sum(lengths), offset + _FIXED_HEADER_3.size
    if length > len(data) - offset or not (1 <= day <= 366 and hour < 24 and minute < 60):
        raise ValueError("this is no whole miniSEED 3 record")
    codes = bytes(data[name_at : name_at + lengths[0]]).decode("latin-1").removeprefix("FDSN:")
    start = _day_start(year, day) + hour * 3600 + minute * 60 + second + nanoseconds / 1e9
    interval_s = _checked_s(1 / rate if rate > 0 else -rate)
    channel = codes.replace("_", ".", 3).replace("_", "")
    end = start + max(samples - 1, 0) * interval_s
    return Header(channel, start, end, interval_s, length, bool(flags & _TIME_DOUBTED_3))


def _header_2(data: bytes | memoryview, offset: int) -> Header:
    try:
        order = _byte_order(data, offset)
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
        start = _day_start(year, day)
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
    interval_s = _checked_s(0.0 if rate_hz <= 0 else 1 / rate_hz)
    channel = _channel(bytes(data[offset + 8 : offset + 20]))
    end = start + max(samples - 1, 0) * interval_s
    is_time_doubted = bool(data[offset + _QUALITY_FLAGS_AT] & _TIME_DOUBTED)
    return Header(channel, start, end, interval_s, length, is_time_doubted)


def with_time_doubted(records: bytes) -> bytes:
    """Version 2 records with the flag "time tag is questionable" set."""
    flagged = bytearray(records)
    for offset, _ in find_records(records):
        flagged[offset + _QUALITY_FLAGS_AT] |= _TIME_DOUBTED
    return bytes(flagged)


def stated_length(start: bytes) -> int:
    """Of the record that begins so, or 0 if it does not say."""
    with contextlib.suppress(struct.error, IndexError):
        if start.startswith(MINISEED_3_MARK):
            return _FIXED_HEADER_3.size + int(sum(_FIXED_HEADER_3.unpack_from(start)[-3:]))
        order = _byte_order(start, 0)
        (at,) = struct.unpack_from(order + "H", start, 46)
        while at:
            kind, following = struct.unpack_from(order + "HH", start, at)
            if kind == 1000:
                return 1 << start[at + 6]
            at = following if following > at else 0
    return 0


def text_of(record: bytes) -> bytes:
    """Of a version 2 record that holds text. A damaged one holds none."""
    if len(record) < _MIN_RECORD_BYTES:
        return b""
    count, first = struct.unpack_from(_byte_order(record, 0) + "H12xH", record, 30)
    return record[first : first + count]


def _byte_order(data: bytes | memoryview, offset: int) -> str:
    return ">" if 1900 <= struct.unpack_from(">H", data, offset + 20)[0] <= 2100 else "<"


def _any_header(data: bytes | memoryview, offset: int) -> Header | None:
    try:
        is_3 = data[offset : offset + 3] == MINISEED_3_MARK
        return _header_3(data, offset) if is_3 else _header_2(data, offset)
    except ValueError:
        return None


def _next_record(data: bytes | memoryview, first: int, last: int) -> int | None:
    """The first offset from `first` and before `last` at which a record starts."""
    while (match := RECORD_START.search(data, first, last + 20)) and match.start() < last:
        if _any_header(data, match.start()):
            return match.start()
        first = match.start() + 1
    return None


def first_record_at(data: bytes) -> int | None:
    return _next_record(data, 0, len(data))


def find_records(data: bytes | memoryview) -> Iterator[tuple[int, Header]]:
    """Every whole record of either version, with its offset. Damaged stretches are stepped over,
    and so is a record that another one starts inside of."""
    offset: int | None = 0
    while offset is not None and offset < len(data):
        if (header := _any_header(data, offset)) is None:
            offset = _next_record(data, offset + 1, len(data))
            continue
        end = offset + header.length
        is_followed = end == len(data) or RECORD_START.match(data, end)
        if not is_followed and (inside := _next_record(data, offset + 1, end)):
            offset = inside
            continue
        yield offset, header
        offset = end


def split_records(data: bytes | memoryview) -> Iterator[tuple[Header, bytes]]:
    for offset, header in find_records(data):
        yield header, bytes(data[offset : offset + header.length])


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
